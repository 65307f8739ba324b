"""The direct method (Gillespie, 1977) from tables, for what straight-line code cannot hold: large networks, random
jumps and intricate delays.

It draws the same random numbers and rounds the same way as `stepper`, so which of the two runs changes no result.
"""

from functools import partial
from typing import Any

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import INFINITY, at_least, is_nan, where
from jumpchain.engine.codegen.values import FLAG, Operand, Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.simulate import thinning
from jumpchain.engine.simulate.kernel.control import CHANGED, ENDED, PROCEED, TrajectoryControl
from jumpchain.engine.simulate.kernel.driver import Stepper
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.sparse.layout import General, general_record
from jumpchain.engine.simulate.methods.sparse.rates import Rates
from jumpchain.engine.simulate.methods.sparse.tables import Tables
from jumpchain.engine.simulate.setup import Setup

_STEPS_PER_ROUND = 16


class DirectFromTables(Stepper):
    def __init__(self, setup: Setup, lanes: int) -> None:
        super().__init__(setup, lanes)
        self._tables = Tables(setup.model, bundle=False)
        self.structure = self._layout = self._tables.layout
        self._rates = Rates(setup.program, self._layout, ranged=False)

    def tables(self) -> dict[str, Any]:
        return self._tables.arrays

    def memory(self) -> Arrays:
        own = {"window": np.zeros(1), "enclosure": np.zeros(2), "sums": np.zeros(self._tables.families + 1)}
        return self._tables.memory() | own

    def start(self, control: TrajectoryControl, lane: Lane) -> None:
        lane.put("window", 0, thinning.FIRST_WINDOW)
        self._rates.refresh(lane.f)

    def advance(self, control: TrajectoryControl, f: Function) -> None:
        with f.range(0, _STEPS_PER_ROUND):
            outcome = f.call(lambda body: self._step(control, body), inline=True)
            f.finish_if(outcome == ENDED)
            with f.when(outcome == CHANGED, rare=True):
                self._rates.refresh(f)

    def _step(self, control: TrajectoryControl, f: Function) -> Operand:
        """Gives CHANGED if a parameter may have."""
        lane = control.lane(f)
        stream, now, window = lane.stream(), lane.time, lane.get("window")
        exponential, uniform = stream.exponential(), stream.uniform()
        if self._layout.timed:
            proposal = thinning.propose(now, window, [self._summed_bounds(f, now, now + window)], exponential)
            until, valid, total = proposal.time, *self._add_up(f, proposal.time)
            target = where(proposal.is_candidate, uniform * proposal.ceiling, INFINITY)
            window = proposal.next_window(window, target < total)
        else:
            valid, total = self._add_up(f, now)
            until, target = where(valid, now + exponential / abs(total), now), uniform * total
        outcome = control.wait(lane, until)
        lane.put_stream(stream)
        f.finish_if(outcome != PROCEED, outcome)
        lane.set_time(until)
        lane.put("window", 0, window)
        with f.when(~valid):
            f.finish(control.fail(lane, Failure.PROPENSITY))
        with f.when(target < total):
            reaction = self._search(f, target)
            outcome = self._tables.firing.step(control, lane, reaction)
            f.finish(where((outcome == PROCEED) & (f.array("effects", INT32)[reaction] >= 0), CHANGED, outcome))
        f.finish_if(control.count_steps(lane, 1), ENDED)
        return control.settle(lane)

    def _add_up(self, f: Function, time: Value) -> tuple[Value, Value]:
        """Whether all propensities are possible, and their total. `sums[r]` becomes the sum of those before r."""
        valid = f.call(self._running_sums, time, returns=FLAG)
        return valid, f.array("sums")[f.integer("reactions")]

    def _running_sums(self, f: Function, time: Value) -> Operand:
        negative = f.variable(False)

        def general(reaction: Value) -> Value:
            rate = self._rates.general(f, reaction, time)
            negative.set(negative | (rate < 0.0))
            return rate

        def total(careful: bool) -> Value:
            partial_sum = f.variable(0.0)
            with f.range(0, f.integer("reactions")) as reaction:
                rate = self._rates.mass_action(
                    f, reaction, f.array("state"), partial(general, reaction) if careful else None
                )
                partial_sum.set(partial_sum + rate)
                f.array("sums")[reaction + 1] = partial_sum
            return partial_sum.get()

        if self._layout.coefficients and not self._layout.general:
            f.finish_if(total(careful=False) < INFINITY, True)
        return (total(careful=True) < INFINITY) & ~negative

    def _summed_bounds(self, f: Function, now: Value, end: Value) -> Interval:
        """The lowest of the lower bounds that depend on time, and the sum of the upper ones."""
        lowest, ceiling = f.variable(0.0), f.variable(0.0)
        with f.range(0, f.integer("reactions")) as reaction:
            timed = general_record(f, reaction)[General.TIMED] != 0
            with f.branch(timed) as (changing, steady):
                with changing:
                    low, high, _ = self._rates.enclose(f, reaction, Interval(now, end))
                    lowest.set(where((low < lowest) | is_nan(low), low, lowest))
                    ceiling.set(ceiling + at_least(high, 0.0))
                with steady:
                    ceiling.set(ceiling + at_least(self._rates.propensity(f, reaction, now), 0.0))
        return Interval(lowest.get(), ceiling.get())

    @staticmethod
    def _search(f: Function, target: Value) -> Value:
        """The last reaction whose predecessors add up to the target at most."""
        first, count = f.variable(0), f.variable(f.integer("reactions"))
        with f.loop() as halving:
            half = count >> 1
            halving.leave_if(half == 0)
            first.set(first + half * (f.array("sums")[first + half] <= target).to_int())
            count.set(count - half)
        return first.get()
