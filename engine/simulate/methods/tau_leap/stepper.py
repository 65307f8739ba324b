"""Tau-leaping (Gillespie, 2001), in the weak trapezoidal form of Anderson and Koyama (2012).

The first half of a leap is drawn at the starting rates a, which gives a midpoint and its rates b. The second half is
drawn at 2b − a. Means and variances are then both right to second order, and the midpoint is a real state, with whole
counts. Critical reactions fire singly, each ending a leap; where leaping would gain little, steps are exact.
"""

from functools import partial
from typing import Any

import numpy as np

from jumpchain.engine.codegen.functions import Variable
from jumpchain.engine.codegen.jit import vector_width
from jumpchain.engine.codegen.lanes import INFINITY, at_least, at_most, is_nan, next_up, where
from jumpchain.engine.codegen.masks import MaskedFunction
from jumpchain.engine.codegen.values import INT, Operand, Value
from jumpchain.engine.model.draws.poisson import poisson
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.simulate.kernel import conditions
from jumpchain.engine.simulate.kernel.control import ENDED, PROCEED, TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.kernel.recording import UNCAUSED
from jumpchain.engine.simulate.methods.pdmp import dense_output, zeno
from jumpchain.engine.simulate.methods.pdmp.clock import coming_grid_time, toward_grid
from jumpchain.engine.simulate.methods.pdmp.step_limits import StepLimits
from jumpchain.engine.simulate.methods.pdmp.stepper import Pdmp
from jumpchain.engine.simulate.methods.pdmp.tables import Workspace
from jumpchain.engine.simulate.methods.tau_leap.passages import note_passages
from jumpchain.engine.simulate.methods.tau_leap.selection import Selection
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.language.size import Size

_FEWEST_FIRINGS_WORTH_A_LEAP = 10.0
_EXACT_STEPS_IN_A_ROW = 100
_REGISTERS = 4
"""Of lanes. A draw is one long chain of dependent instructions, which leaves room for several."""
_MOST_TERMS_IN_LANES = 5000
"""Code for lanes takes several times as long to compile."""
_LEAPERS_FOR_A_STEPPER = 3
_HEADROOM = 1.25
"""Critical reactions are thinned from this multiple of their starting rate, so that they follow it through a leap."""
_MOST_MOVED = 2.0**51
"""In a half leap, so that the sums of its changes are exact."""


class TauLeap(Pdmp):
    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        program, self.adaptive = self.program, setup.dt is None
        self._steering = self.integrator.slots_read if self.integrator else set()
        self.selection = Selection(setup, self.channels, self._steering)
        self.step_limits = StepLimits(program, self.channels.laws.moving)
        self.structure = (self.structure, self.selection.structure, self.step_limits.structure)
        self._largest_change = max((abs(by) for row in self.channels.changed for _, by in row), default=1.0)
        # A passage is left out: what is observed must not change the path.
        passages = range(len(program.events), len(program.events) + len(program.passages))
        self._interrupting = tuple(index for index in conditions.timed_conditions(program) if index not in passages)

    @classmethod
    def most_lanes(cls, setup: Setup) -> int:
        program = setup.program
        alone = program.flows or program.delays or program.tracing
        return 1 if alone or Size(setup.model.network).compiled > _MOST_TERMS_IN_LANES else _REGISTERS * vector_width()

    def tables(self) -> dict[str, Any]:
        controls = {"dt": self.setup.dt or INFINITY, "most_firings": _MOST_MOVED / self._largest_change}
        return super().tables() | self.selection.tables() | controls

    def memory_of_a_lane(self) -> Arrays:
        species = self.program.species
        reals = {"leapt": self.channels.count, "before": species, "moved": species, "reach": 1, "leap_end": 1}
        own = {name: np.zeros(size) for name, size in reals.items()} | {"exact_steps": np.zeros(1, np.int64)}
        return super().memory_of_a_lane() | self.selection.memory() | own

    def scratch(self) -> Arrays:
        return self.in_every_lane(self.selection.scratch()) | {"leaping": np.zeros(1, np.int64)}

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        super().start(control, lane)
        lane.put("reach", 0, INFINITY)  # recent leaps were refused beyond about this length
        lane.put("leap_end", 0, lane.time)
        lane.put_integer("exact_steps", 0, 0)

    def has_turn(self, lane: Lane) -> Operand:
        """A step costs as much for one lane as for all, so they leap or step exactly by turns.

        A run of exact steps costs about one leap. It begins once a few lanes wait for it, and then goes on to its end.
        """
        if not isinstance(f := lane.f, MaskedFunction):
            return True
        stepping = lane.integer("exact_steps") > 0
        leapers, steppers, leaping = (f.mask & ~stepping).count(), (f.mask & stepping).count(), f.array("leaping", INT)
        leaps = (steppers == 0) | ((leaping[0] > 0) & (leapers >= _LEAPERS_FOR_A_STEPPER * steppers))
        leaping[0] = leaps.to_int()
        return stepping ^ leaps

    def move(self, control: TrajectoryControl, lane: Lane, horizon: Value) -> Value:
        f, outcome = lane.f, lane.f.variable(PROCEED)
        with f.when(lane.integer("exact_steps") == 0):
            outcome.set(control.call_together(partial(self._leap, control), lane, horizon))
        with f.when(lane.integer("exact_steps") > 0):
            lane.put_integer("exact_steps", 0, lane.integer("exact_steps") - 1)
            outcome.set(super().move(control, lane, horizon))
        return outcome.get()

    def _leap(self, control: TrajectoryControl, lane: Lane, horizon: Value) -> Operand:
        """Leaps, or asks for exact steps. Those also find the time and the culprit of whatever no leap gets past."""
        f, now = lane.f, lane.time
        total = self.channels.evaluate(control, lane, next_up(now))
        _step_exactly_if(lane, is_nan(total), 1)
        critical = self.selection.classify(lane)
        length, end = self._extent(control, lane, horizon, total, critical)
        candidate = f.variable(False)
        with f.when(critical > 0.0):
            stream = lane.stream()
            delay = stream.exponential() / (_HEADROOM * critical)
            lane.put_stream(stream)
            with f.when(delay < length):
                candidate.set(True)
                _shorten(lane, length, end, delay)
        for slot in f.each(self.program.species):
            Workspace(lane, "before")[slot] = lane.get("state", slot)
        with f.loop() as trying:
            trying.leave_if(control.call_together(partial(self._draw, control), lane, length, end) > 0)
            for slot in f.each(self.program.species):
                lane.put("state", slot, lane.get("before", slot))
            candidate.set(False)
            _shorten(lane, length, end, 0.5 * length)
            lane.put("reach", 0, 0.5 * length)
            _step_exactly_if(lane, length * total < 1.0, 1)
        f.finish_if(self._land(control, lane, end.get()) == ENDED, ENDED)
        f.finish_if(~candidate, PROCEED)
        return self._fire_critical(control, lane, _HEADROOM * critical)

    def _extent(
        self, control: TrajectoryControl, lane: Lane, horizon: Value, total: Value, critical: Value
    ) -> tuple[Variable, Variable]:
        """A leap's length and its end. They are kept apart, since a leap may be shorter than a tick of the clock."""
        f, now = lane.f, lane.time
        lane.put("reach", 0, 2.0 * lane.get("reach"))
        allowed = at_most(lane.get("reach"), self.selection.longest(lane))
        mostly_critical = total < _FEWEST_FIRINGS_WORTH_A_LEAP * critical
        if self.adaptive:
            limit = coming_grid_time(lane)
            _step_exactly_if(lane, mostly_critical | (allowed * total < _FEWEST_FIRINGS_WORTH_A_LEAP))
        else:
            with f.when(now >= lane.get("leap_end")):
                lane.put("leap_end", 0, toward_grid(lane, f.real("dt")))
            limit = lane.get("leap_end")
            _step_exactly_if(lane, mostly_critical & (critical * (limit - now) > _FEWEST_FIRINGS_WORTH_A_LEAP))
        limit = at_most(lane.before_arrival(at_most(limit, horizon)), at_least(now + allowed, next_up(now)))
        limit = self.step_limits.horizon(control, lane, limit)
        if self._interrupting:
            change = control.first_change(lane, now, limit, self._interrupting)
            with f.when(is_nan(change)):
                f.finish(control.fail(lane, Failure.UNLOCATED))
            limit = at_most(limit, change)
        length, end = f.variable(limit - now), f.variable(limit)
        with f.when(now + allowed <= now):
            _shorten(lane, length, end, allowed)
        if self.selection.has_checks:
            with f.loop() as checking:
                checking.leave_if(~control.call_together(self.selection.is_too_long, lane, length, end, returns="i1"))
                _shorten(lane, length, end, 0.5 * length)
                lane.put("reach", 0, length)
                if self.adaptive:
                    _step_exactly_if(lane, length * total < _FEWEST_FIRINGS_WORTH_A_LEAP)
                else:
                    _step_exactly_if(lane, length * total < 1.0, 1)
        return length, end

    def _draw(self, control: TrajectoryControl, lane: Lane, length: Value, end: Value) -> Operand:
        """Moves the counts, and returns 1 if they and their rates were possible at the midpoint and at the end."""
        f, half, moves = lane.f, 0.5 * length, Workspace(lane, "moved")
        starting, midway = Workspace(lane, "leaping_rates"), Workspace(lane, "rates")
        for second_half in (False, True):
            expected = f.variable(0.0)
            for slot in f.each(self.program.species):
                moves[slot] = 0.0
            for reaction in self.channels.each(f):
                rate = starting[reaction]
                if second_half:
                    rate = where(lane.integer("critical", reaction) > 0, 0.0, 2.0 * midway[reaction] - rate)
                expected.set(expected + abs(rate) * half)
                f.finish_if(~(expected <= f.real("most_firings")), 0)
                count = poisson(f, rate * half)
                lane.put("leapt", reaction, lane.get("leapt", reaction) + count if second_half else count)
                for slot, change in self.channels.changes.of(f, reaction):
                    moves[slot] = moves[slot] + count * change
            for slot in f.each(self.program.species):
                count, moved = lane.get("state", slot), moves[slot]
                f.finish_if((moved < -count) | (moved > float(LARGEST_COUNT) - count), 0)
                lane.put("state", slot, count + moved)
            if not second_half or self.channels.laws.index:
                f.finish_if(is_nan(self.channels.evaluate(control, lane, end if second_half else end - half)), 0)
        return 1

    def _land(self, control: TrajectoryControl, lane: Lane, end: Value) -> Value:
        """Lets the leap's time pass in the state from before it, and then takes its firings."""
        f, program = lane.f, self.program
        with f.when(conditions.follows_the_clock(program) or (lane.next_grid_time < end)):
            outcome = control.call(partial(self._pass_time, control), lane, end)
            f.finish_if(outcome != PROCEED, outcome)
        if program.passages:
            control.call(note_passages, lane, end)
        lane.set_time(end)
        firings = f.variable(0.0)
        for reaction in self.channels.each(f):
            count = lane.get("leapt", reaction)
            lane.put("fired", reaction, lane.get("fired", reaction) + count)
            firings.set(firings + count)
        with f.when(firings > 0.0):
            if self.integrator:
                zeno.note_jump(lane)
            if any(slot < program.species for slot in self._steering):
                dense_output.abandon(f)
            f.finish_if(control.trace(lane, UNCAUSED), ENDED)
        return control.settle(lane)

    def _pass_time(self, control: TrajectoryControl, lane: Lane, end: Value) -> Operand:
        self._swap_counts(lane)
        # An event that is due at the very end must come after the firings.
        outcome = control.wait(lane, at_least(-next_up(-end), lane.time))
        lane.f.finish_if(outcome != PROCEED, outcome)
        control.record_before(lane, end)
        self._swap_counts(lane)
        return PROCEED

    def _swap_counts(self, lane: Lane) -> None:
        state, before = Workspace(lane, "state"), Workspace(lane, "before")
        for slot in lane.f.each(self.program.species):
            state[slot], before[slot] = before[slot], state[slot]

    def _fire_critical(self, control: TrajectoryControl, lane: Lane, ceiling: Value) -> Value:
        f = lane.f
        rates, total = Workspace(lane, "rates"), f.variable(0.0)
        _step_exactly_if(lane, is_nan(self.channels.evaluate(control, lane, lane.time)), 1)
        for reaction in self.channels.each(f):
            rates[reaction] = rate = where(lane.integer("critical", reaction) > 0, rates[reaction], 0.0)
            total.set(total + rate)
        stream = lane.stream()
        target = stream.uniform() * at_least(ceiling, total.get())
        lane.put_stream(stream)
        f.finish_if(target >= total, PROCEED)
        return self.jump(control, lane, target)


def _shorten(lane: Lane, length: Variable, end: Variable, shorter: Value) -> None:
    end.set(at_most(lane.time + shorter, end.get()))
    length.set(shorter)


def _step_exactly_if(lane: Lane, condition: Value, steps: int = _EXACT_STEPS_IN_A_ROW) -> None:
    """Returns from the leap at hand."""
    with lane.f.when(condition):
        lane.put_integer("exact_steps", 0, steps)
        lane.f.finish(PROCEED)
