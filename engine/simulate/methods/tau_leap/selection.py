"""Which reactions may leap, and how far, after Cao, Gillespie and Petzold (2006).

Their rule bounds the change in each count, which bounds the change in rates under mass action. Three checks are added:
that a leap is short beside the time in which a species turns over, or it would be unstable at a steady state; and, by
interval arithmetic, that no other kind of rate changes much in it, and that no event can be triggered within it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, next_up, sqrt, where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.pdmp.channels import Channels
from jumpchain.engine.simulate.methods.pdmp.laws import Reader
from jumpchain.engine.simulate.methods.pdmp.tables import Rows, Workspace
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.language.expression import Expression

_FEW_FIRINGS = 10
_UNHEEDED_FIRINGS = 1e-4
_CHANGE_WITH_TIME_IN_FIXED_LEAPS = 0.1
_STABLE_TURNOVER = 0.75


class Selection:
    def __init__(self, setup: Setup, channels: Channels, steering: set[int]) -> None:
        """`steering` holds the slots that the variables read."""
        self.program, self.channels, self.epsilon = setup.program, channels, None if setup.dt else setup.epsilon
        program, reactions = setup.program, setup.model.reactions
        triggers = [event.when for event in program.events]
        felt = steering | channels.laws.slots_read | set(slots_read(triggers, program.definitions))
        orders = [1] * program.species
        for reaction in reactions:
            order = sum(count for _, count in reaction.factors)
            for slot, _ in reaction.needs:
                felt.add(slot)
                orders[slot] = max(orders[slot], order)
        reserves = [[(slot, _FEW_FIRINGS * abs(by)) for slot, by in row if slot in felt] for row in channels.changed]
        self._reserves = Rows("reserves", reserves)
        self._orders = np.array(orders, np.float64)
        self._assigns = np.array([not reaction.is_plain for reaction in reactions], np.int64)
        self._laws_read_counts = any(slot < program.species for slot in channels.laws.slots_read)
        self._counting_events = [index for index, trigger in enumerate(triggers) if self._reads_counts(trigger)]
        self.has_checks = channels.moving or bool(self.epsilon and (self._laws_read_counts or self._counting_events))
        self.structure = (self._reserves.structure, bool(self.epsilon), self._laws_read_counts)

    def _reads_counts(self, expression: Expression) -> bool:
        return any(slot < self.program.species for slot in slots_read([expression], self.program.definitions))

    def tables(self) -> dict[str, Any]:
        epsilon = self.epsilon or 0.0
        return {
            **self._reserves.tables,
            "orders": self._orders,
            "assigns": self._assigns,
            "epsilon": epsilon,
            # The variance of a steady state is off by about the cube of this, over 5.
            "turnover": min(1.5 * math.sqrt(epsilon or 1.0), _STABLE_TURNOVER),
            "change_with_time": 2 * epsilon or _CHANGE_WITH_TIME_IN_FIXED_LEAPS,
        }

    def memory(self) -> Arrays:
        moments = {name: np.zeros(self.program.slots) for name in ("net_flux", "variance_flux", "outflux")}
        return moments | {"leaping_rates": np.zeros(self.channels.count), "critical": np.zeros_like(self._assigns)}

    def scratch(self) -> Arrays:
        return {name: np.zeros(self.program.slots) for name in ("likely_fall", "likely_rise")}

    def classify(self, lane: Lane) -> Value:
        """Marks as `critical` what must fire singly, copies the other `rates`, and returns the sum of the critical.

        Those are the reactions that are not plain, and those that change a low count on which anything depends.
        """
        f, total = lane.f, lane.f.variable(0.0)
        for reaction in self.channels.each(f):
            critical, rate = f.variable(f.array("assigns", INT)[reaction] > 0), lane.get("rates", reaction)
            for slot, reserve in self._reserves.of(f, reaction):
                critical.set(critical | (lane.get("state", slot) < reserve))
            Workspace(lane, "critical", INT)[reaction] = critical.get().to_int()
            Workspace(lane, "leaping_rates")[reaction] = where(critical, 0.0, rate)
            total.set(total + where(critical, rate, 0.0))
        return total.get()

    def longest(self, lane: Lane) -> Value:
        """The longest leap that is stable and, unless leaps are fixed, of which each half meets the leap condition."""
        f, net, variance, out = lane.f, *(Workspace(lane, it) for it in ("net_flux", "variance_flux", "outflux"))
        for slot in f.each(self.program.species):
            net[slot], variance[slot], out[slot] = 0.0, 0.0, 0.0
        for reaction in self.channels.each(f):
            rate = lane.get("leaping_rates", reaction)
            for slot, change in self.channels.changes.of(f, reaction):
                net[slot] = net[slot] + change * rate
                variance[slot] = variance[slot] + change * change * rate
                out[slot] = out[slot] + at_least(-change, 0.0) * rate
        longest = f.variable(INFINITY)
        for slot in f.each(self.program.species):
            share = lane.get("state", slot) / f.array("orders")[slot]
            longest.set(at_most(longest.get(), f.real("turnover") * share / out[slot]))
            if self.epsilon:
                allowed = at_least(f.real("epsilon") * share, 1.0)
                half = allowed * allowed / at_least(abs(net[slot]) * allowed, variance[slot])
                longest.set(at_most(longest.get(), 2.0 * half))
        return longest.get()

    def is_too_long(self, lane: Lane, length: Value, end: Value) -> Operand:
        """A function's body: whether a leap fails one of the checks by interval arithmetic."""
        f, channels, now = lane.f, self.channels, lane.time
        if channels.moving:
            for _, rate in channels.bounded(lane, Interval(at_most(next_up(now), end), end)):
                f.finish_if(~_is_steady(rate, length, f.real("change_with_time")), True)
        if self.epsilon and (self._laws_read_counts or self._counting_events):
            _note_likely_moves(lane, length)
        if self.epsilon and self._laws_read_counts:
            for reaction, rate in channels.bounded(lane, next_up(now), _box(lane, partial(_likely_moves, lane))):
                f.finish_if(~_is_steady(rate, length, 6.0 * f.real("epsilon")), True)
                with f.when(lane.get("leaping_rates", reaction) > 0.0):
                    self._check_feedback(lane, reaction, (rate.high - rate.low) * length)
        if self.epsilon and self._counting_events:
            box, plain = _box(lane, partial(_possible_moves, lane, length)), lane.scope(now)
            scope = lane.scope(now, lambda slot: box(slot) if slot < self.program.species else plain.slot(slot))
            return conditions.may_change(self.program, scope, conditions.truths(lane), self._counting_events)
        return False

    def _check_feedback(self, lane: Lane, reaction: Operand, doubtful_firings: Value) -> None:
        """A steep law acts as a fast turnover: the doubt that it adds to a count must be less than what fed it."""
        f = lane.f
        for slot, change in self.channels.changes.of(f, reaction):
            moves = _likely_moves(lane, slot)
            f.finish_if(abs(change) * doubtful_firings > f.real("turnover") * (moves.high - moves.low), True)


def _box(lane: Lane, moves_of: Callable[[Operand], Interval]) -> Reader:
    def read(slot: Operand) -> Interval:
        value, moves = lane.get("state", slot), moves_of(slot)
        return Interval(at_least(value + moves.low, at_most(value, 0.0)), value + moves.high)

    return read


def _note_likely_moves(lane: Lane, length: Value) -> None:
    """How far each count is likely to move within a leap: its drift, and two standard deviations."""
    for slot in lane.f.each(lane.program.species):
        shift, spread = lane.get("net_flux", slot) * length, 2.0 * sqrt(lane.get("variance_flux", slot) * length)
        Workspace(lane, "likely_fall")[slot] = at_most(shift, 0.0) - spread
        Workspace(lane, "likely_rise")[slot] = at_least(shift, 0.0) + spread


def _likely_moves(lane: Lane, slot: Operand) -> Interval:
    return Interval(lane.get("likely_fall", slot), lane.get("likely_rise", slot))


def _possible_moves(lane: Lane, length: Value, slot: Operand) -> Interval:
    """Three times as far, and as far again as rates that change within the leap can take it."""
    likely, gross = _likely_moves(lane, slot), lane.get("net_flux", slot) + 2.0 * lane.get("outflux", slot)
    margin = 2.0 * lane.f.real("epsilon") * gross * length
    return Interval(3.0 * likely.low - margin, 3.0 * likely.high + margin)


def _is_steady(rate: Interval, length: Value, share: Value) -> Value:
    width = rate.high - rate.low
    steady: Value = (width < share * rate.high) | (width * length <= _UNHEEDED_FIRINGS)
    return steady
