"""Keeps each family's weight at or above its propensity, as Thanh, Priami and Zunino (2014) do.

Every slot has a range, and a weight holds while the slots that it reads stay in theirs. A count that leaves its range
gets a new one, and the families that read it are weighed again. We add two things. The more families read a count, the
wider its range. And under mass action a falling count keeps its range until the trials wasted on it have cost as much
as weighing again would, so a rare species that thousands of reactions read can come and go for free.

The time is a slot too. Its range is a window that doubles when it runs out, and halves when trials are wasted.
"""

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function, Variable
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import INFINITY, NAN, at_least, at_most, floor, is_nan, sqrt, where
from jumpchain.engine.codegen.values import INT, REAL, Operand, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.kernel.memory import Arrays
from jumpchain.engine.simulate.methods.sparse.layout import Extra, Family, General, family_record, general_record
from jumpchain.engine.simulate.methods.sparse.rates import Enclosure, Rates
from jumpchain.engine.simulate.methods.sparse.sampler import Sampler
from jumpchain.engine.simulate.methods.sparse.tables import Tables

_HEAVIEST = 1e300  # the sum of all weights must stay finite
_NEAR_OVERFLOW = 2.0**52

# Tuned on published networks. A count x has a range of x·SHARE + √(x·SPREAD·patience) each way, and at most x.
# Its patience is the blame that costs as much as weighing its readers.
_SHARE, _SPREAD = 0.05, 2.0
_LEAST_PATIENCE, _PATIENCE_PER_READER = 0.1, 1 / 16


class Bounds:
    """Slots whose range has moved are listed in `stale`, until `reweigh` has seen to their readers."""

    def __init__(self, program: Program, tables: Tables, sampler: Sampler, loose: bool) -> None:
        """Unless `loose`, a range is a single count, and weights are the propensities themselves."""
        self._program, self._tables, self._sampler, self._loose = program, tables, sampler, loose
        self._layout, self._clock = tables.layout, program.slots + Extra.CLOCK
        self._two_sided = bool(self._layout.forms) or not loose
        self.rates = Rates(program, tables.layout, ranged=loose)

    def tables(self) -> Arrays:
        """A slot's range reaches this much further down: without end, for a count that only mass action reads."""
        ranged = (np.arange(self._tables.slots) < self._program.species) & self._loose
        ranged[list(self._tables.laws.slots_read)] = False
        return {"depths": np.where(ranged, np.inf, 0.0)}

    def memory(self) -> Arrays:
        lows, highs, blame = np.zeros(self._tables.slots), self._tables.blank_slots(), np.zeros(self._tables.slots)
        stale = np.zeros(2 * self._tables.slots, np.int32)
        scalars = {"window": np.zeros(1), "enclosure": np.zeros(2), "careless": np.zeros(1, np.int64)}
        return {"lows": lows, "highs": highs, "blame": blame, "stale": stale, **scalars}

    def start(self, f: Function) -> Value:
        """Returns the total, as `reweigh` does."""
        f.array("careless", INT)[0] = int(not self._program.tracing)
        self._open_window(f, thinning.FIRST_WINDOW)
        with f.range(0, self._program.slots) as slot:
            self._widen(f, slot)
        self.rates.refresh(f)
        self._sampler.clear(f)
        valid = f.variable(True)
        with f.range(0, f.integer("family_count")) as family:
            self._weigh(f, family, valid)
        return self._total(f, valid)

    def has_left(self, f: Function, slot: Operand, value: Value) -> Value:
        left: Value = value > f.array("highs")[slot]
        return left | (value < f.array("lows")[slot]) if self._two_sided else left

    def list_if(self, f: Function, left: Operand, slot: Operand, listed: Variable) -> None:
        f.array("stale", INT32)[listed] = slot
        listed.set(listed + left.to_int())

    def check(self, f: Function, slot: Value, listed: Variable) -> None:
        self.list_if(f, self.has_left(f, slot, f.array("state")[slot]), slot, listed)

    def check_after_events(self, f: Function, listed: Variable) -> None:
        with f.range(0, f.integer("event_slot_count")) as at:
            self.check(f, f.array("event_slots", INT32)[at], listed)

    def widen(self, f: Function, listed: Value) -> None:
        """Gives the listed slots new ranges."""
        with f.range(0, listed) as at:
            self._widen(f, f.array("stale", INT32)[at])

    def window_end(self, f: Function) -> Operand:
        return f.array("highs")[self._clock] if self._layout.timed else INFINITY

    def renew_window(self, f: Function, factor: float, listed: Variable) -> None:
        """Opens a window of time from the lane's own, `factor` times as long as the last."""
        self._open_window(f, f.array("window")[0] * factor)
        self.list_if(f, f.literal(True), self._clock, listed)

    def blame(self, f: Function, family: Value, listed: Variable) -> None:
        """Charges a wasted trial to a family's slots. Those blamed enough shrink to their values, and are listed."""
        record, one = family_record(f, family), self._program.slots + Extra.ONE
        has_law = bool(self._layout.forms) and record[Family.COEFFICIENT] != one
        if not self._layout.general:
            # Seeds rest on this: a pair is blamed twice, but only once in a network with laws.
            second = where(record[Family.PAIRED] < (1 if self._layout.forms else 2), record[Family.SECOND], one)
            for slot in (record[Family.FIRST], second):
                self._blame_slot(f, slot, has_law, listed)
            return
        starts = f.array("input_starts", INT32)
        with f.range(starts[family], starts[family + 1]) as at:
            slot = f.array("inputs", INT32)[at]
            with f.branch(slot == self._clock) as (clock, other):
                with clock:
                    self.renew_window(f, 0.5, listed)
                with other:
                    self._blame_slot(f, slot, has_law, listed)

    def _blame_slot(self, f: Function, slot: Value, general: Operand, listed: Variable) -> None:
        """Mass action blames a count by how far it is below its bound. Under a law, any range may be at fault."""
        value, high, blame = f.array("state")[slot], f.array("highs")[slot], f.array("blame")
        share = where(high > value, 1.0 - value / high, 0.0)
        if general is not False:
            low = f.array("lows")[slot]
            share = where(general & ((high > value) | ((low < value) & (low > -INFINITY))), 1.0, share)
        blame[slot] = blame[slot] + share
        with f.when(blame[slot] >= self._patience(f, slot)):
            self._set_range(f, slot, value, 0.0)
            self.list_if(f, f.literal(True), slot, listed)

    def reweigh(self, f: Function, listed: Value) -> Value:
        """Weighs the readers of the listed slots at the lane's time. Returns the total, or NaN for a bad propensity."""
        starts, valid = f.array("reader_starts", INT32), f.variable(True)
        if self._layout.coefficients:
            with f.range(0, listed) as place:
                slot = f.array("stale", INT32)[place]
                with f.when(slot >= self._program.species, rare=True):
                    self.rates.refresh(f, slot)
        with f.range(0, listed) as place:
            slot = f.array("stale", INT32)[place]
            with f.range(starts[slot], starts[slot + 1]) as at:
                self._weigh(f, f.array("readers", INT32)[at], valid)
        return self._total(f, valid)

    def _total(self, f: Function, valid: Value) -> Value:
        total: Value = where(valid, self._sampler.close(f), NAN)
        return total

    @staticmethod
    def _patience(f: Function, slot: Value) -> Value:
        starts = f.array("reader_starts", INT32)
        patience: Value = (starts[slot + 1] - starts[slot]).to_real() * _PATIENCE_PER_READER + _LEAST_PATIENCE
        return patience

    def _set_range(self, f: Function, slot: Value, value: Value, reach: Operand) -> None:
        f.array("highs")[slot], f.array("blame")[slot] = value + reach, 0.0
        if self._two_sided:
            f.array("lows")[slot] = value - reach - f.array("depths")[slot]

    def _widen(self, f: Function, slot: Value) -> None:
        value, reach = f.array("state")[slot], 0.0
        if self._loose:
            reach = floor(at_most(value * _SHARE + sqrt(value * (_SPREAD * self._patience(f, slot))), value))
            if self._program.slots > self._program.species:
                reach = where(slot < self._program.species, reach, 0.0)
        self._set_range(f, slot, value, reach)
        with f.when((value + reach > _NEAR_OVERFLOW) & (slot < self._program.species), rare=True):
            f.array("careless", INT)[0] = 0  # from here on every jump is checked

    def _open_window(self, f: Function, length: Operand) -> None:
        if self._layout.timed:
            window = f.array("window")
            window[0] = at_most(at_least(length, thinning.SHORTEST_WINDOW), _HEAVIEST)
            f.array("highs")[self._clock] = f.array("time")[0] + window[0]

    def _weigh(self, f: Function, family: Value, valid: Variable) -> None:
        def general() -> Value:
            weight = f.call(self._general_weight, family, returns=REAL)
            valid.set(valid & ~is_nan(weight))
            usable: Value = where(valid, weight, 0.0)
            return usable

        weight = self.rates.mass_action(f, family, f.array("highs" if self._loose else "state"), general)
        self._sampler.weigh(f, family, abs(weight))

    def _enclose(self, f: Function, family: Value) -> Enclosure:
        now = f.array("time")[0]
        return self.rates.enclose(f, family, Interval(now, self.window_end(f) if self._layout.timed else now))

    def _general_weight(self, f: Function, family: Value) -> Operand:
        """Where the law could turn bad within the ranges, they shrink to the present state, so that it is seen to."""
        now, timed = f.array("time")[0], general_record(f, family)[General.TIMED] != 0
        if self._loose:
            ends = self._enclose(f, family)
            f.finish_if(ends.defined & (ends.low >= 0.0) & (ends.high < _HEAVIEST), ends.high)
        starts = f.array("input_starts", INT32)
        with f.range(starts[family], starts[family + 1] - timed.to_int()) as at:
            slot = f.array("inputs", INT32)[at]
            f.array("lows")[slot] = f.array("highs")[slot] = f.array("state")[slot]
        rate = self.rates.general(f, family, now)
        f.finish_if(~((rate >= 0.0) & (rate < _HEAVIEST)), NAN)
        if self._layout.timed:
            with f.when(timed), f.loop():
                length, ends = self.window_end(f) - now, self._enclose(f, family)
                f.finish_if(length <= thinning.SHORTEST_WINDOW, rate)
                usable = (ends.high < _HEAVIEST) & (ends.low * length > -thinning.HIDDEN_NEGATIVE_FIRINGS)
                f.finish_if(usable, at_least(ends.high, 0.0))
                self._open_window(f, 0.5 * at_most(length, f.array("window")[0]))
        return rate
