"""Solves the rate equations for many sets of parameters at once, with derivatives by some of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.model.rate_equations import rate_program
from jumpchain.engine.model.tangents import is_smooth
from jumpchain.engine.ode.starts import Given, Starts
from jumpchain.engine.ode.steady_state import SteadyStates
from jumpchain.engine.simulate.population import Population, Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats, Integers

_NUDGE = 2.0**-13
_RTOL_FOR_DIFFERENCES = 1e-11


@dataclass(frozen=True)
class Solutions:
    """Each array is indexed by set first, and a derivative by the name in `to` last. A failed set's values are NaN."""

    values: Floats
    """By time (but for a steady state), then by recorded output."""
    derivatives: Floats
    states: Floats
    """The slots at the end."""
    state_derivatives: Floats
    truths: Integers
    failed: NDArray[np.bool_]
    error: Callable[[int], JobError]
    """Why a set failed."""

    @property
    def settled(self) -> NDArray[np.bool_]:
        return ~self.failed


class RateEquations:
    """Derivatives are forward sensitivities, or central differences if the solution jumps at times that may shift."""

    def __init__(self, setup: Setup, to: Sequence[str] = ()) -> None:
        """`to` names parameters and initial values that the model has as `varying`."""
        self._model, self._to = setup.model, tuple(to)
        self._differencing = bool(to) and not is_smooth(rate_program(setup.model))
        rtol = min(setup.rtol, _RTOL_FOR_DIFFERENCES) if self._differencing else setup.rtol
        tangents = 0 if self._differencing else len(to)
        self.setup = replace(setup, method="ode", halting=False, rtol=rtol, tangents=tangents)
        self._simulator, self._starts = Simulator(self.setup), Starts(setup.model, self._to)
        self._copies = 1 + 2 * len(to) * self._differencing
        """How many trajectories each set takes."""

    @cached_property
    def _steady_states(self) -> SteadyStates:
        return SteadyStates(self.setup)

    def solve(
        self,
        given: Given,
        start: Floats | None = None,
        start_derivatives: Floats | None = None,
        truths: Integers | None = None,
    ) -> Solutions:
        """`given` holds a number, or one for each set, of `varying` names. It overrides the slots of a `start`."""
        simulator = self._simulator
        population, units = self._start(simulator, given, start, start_derivatives, truths)
        simulator.advance(population)
        shape = len(population), len(self.setup.times), 1 + self.setup.tangents, len(self._model.program.recorded)
        values = population.rows[:, : self.setup.cells].reshape(shape).swapaxes(1, 2)
        return self._gathered(simulator, population, values, population.status == Status.FAILED, units)

    def steady_state(
        self,
        given: Given,
        start: Floats | None = None,
        start_derivatives: Floats | None = None,
        truths: Integers | None = None,
    ) -> Solutions:
        """As `solve`, for the states that the solutions come to rest in. One that does not has failed."""
        finder = self._steady_states
        population, units = self._start(finder.simulator, given, start, start_derivatives, truths)
        finder.advance(population, search := finder.begin(population))
        program, size = finder.setup.program, len(population)
        scope = replace(self._model, program=program).scope(population.states.T, population.clocks)
        with np.errstate(all="ignore"):
            values = np.array([np.broadcast_to(scope.value(it), size) for it in program.recorded]).T
        values = values.reshape(size, 1 + self.setup.tangents, len(self._model.program.recorded))
        return self._gathered(finder.simulator, population, values, ~search["settled"], units)

    def _start(
        self, simulator: Simulator, given: Given, start: Floats | None, slopes: Floats | None, truths: Integers | None
    ) -> tuple[Population, Floats]:
        """With the unit of each direction: the step along it that changes some slot by its own size, or else 1."""
        states, directions = self._starts.of(given, start, slopes)
        impossible, units = ~np.isfinite(states).all(axis=1), np.ones(directions.shape[:2])
        if self._to:
            with np.errstate(all="ignore"):
                steepest = np.abs(directions / states[:, None]).max(axis=2, where=states[:, None] != 0, initial=0.0)
                units = (_NUDGE if self._differencing else 1.0) / np.where(steepest > 0, steepest, 1.0)
                states, moves = states[:, None], units[:, :, None] * directions
                more = [states + moves, states - moves] if self._differencing else [moves]
            states = np.concatenate([states, *more], axis=1).reshape(len(states) * self._copies, -1)
        population = simulator.start_from(states, impossible.repeat(self._copies))
        if truths is not None:
            population.truths[:] = np.repeat(truths, len(states) // len(truths), axis=0)
        return population, units

    def _gathered(
        self, simulator: Simulator, population: Population, values: Floats, failed: NDArray[np.bool_], units: Floats
    ) -> Solutions:
        """`values` is indexed by trajectory, then by tangent from 1 on."""
        (size, count), copies = units.shape, self._copies
        failures = failed.reshape(size, copies)
        failed = failures.max(axis=1)

        def split(found: Floats) -> tuple[Floats, Floats]:
            found = found.reshape(size, copies + self.setup.tangents, *found.shape[2:]).copy()
            found[failed] = np.nan
            moves = 0.5 * (found[:, 1 : 1 + count] - found[:, 1 + count :]) if self._differencing else found[:, 1:]
            return found[:, 0], moves.transpose(0, *range(2, moves.ndim), 1) / units.reshape(
                size, *[1] * (moves.ndim - 2), count
            )

        def error(index: int) -> JobError:
            place = index * copies + int(failures[index].argmax())
            if population.status[place] == Status.FAILED:
                return simulator.error(population, place)
            return JobError(f"The solution had not come to rest by t = {population.clocks[place]:g}.")

        states = population.states.reshape(len(population), 1 + self.setup.tangents, len(self._model.slots))
        return Solutions(*split(values), *split(states), population.truths[::copies], failed, error)
