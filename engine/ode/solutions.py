"""Solves the rate equations for many sets of parameters at once, with derivatives by some of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jumpchain.engine.model.rate_equations import rate_program
from jumpchain.engine.model.tangents import is_smooth
from jumpchain.engine.ode.steady_state import SteadyStates
from jumpchain.engine.simulate.population import Integers, Population, Reals, Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.errors import JobError

_NUDGE_OF_A_START, _NUDGE_OF_A_SOLUTION = 2.0**-17, 2.0**-13
_RTOL_FOR_DIFFERENCES = 1e-11

Given = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Solutions:
    """Each array is indexed by set first, and a derivative by the name in `to` last. A failed set's values are NaN."""

    values: Reals
    """By time (but for a steady state), then by recorded output."""
    derivatives: Reals
    states: Reals
    """The slots at the end."""
    state_derivatives: Reals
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
        self._simulator = Simulator(self.setup)

    @cached_property
    def _steady_states(self) -> SteadyStates:
        return SteadyStates(self.setup)

    def solve(
        self,
        given: Given,
        start: Reals | None = None,
        start_derivatives: Reals | None = None,
        truths: Integers | None = None,
    ) -> Solutions:
        """`given` holds a number, or one for each set, of `varying` names. It overrides the slots of a `start`."""
        simulator = self._simulator
        population, nudges = self._start(simulator, given, start, start_derivatives, truths)
        simulator.advance(population)
        shape = len(population), len(self.setup.times), 1 + self.setup.tangents, len(self._model.program.recorded)
        values = np.moveaxis(population.rows[:, : self.setup.cells].reshape(shape), 2, 1)
        return self._gathered(simulator, population, values, population.status == Status.FAILED, nudges)

    def steady_state(
        self,
        given: Given,
        start: Reals | None = None,
        start_derivatives: Reals | None = None,
        truths: Integers | None = None,
    ) -> Solutions:
        """As `solve`, for the states that the solutions come to rest in. One that does not has failed."""
        finder = self._steady_states
        population, nudges = self._start(finder.simulator, given, start, start_derivatives, truths)
        finder.advance(population, search := finder.begin(population))
        program, size = finder.setup.program, len(population)
        scope = replace(self._model, program=program).scope(population.states.T, population.clocks)
        with np.errstate(all="ignore"):
            values = np.array([np.broadcast_to(scope.value(it), size) for it in program.recorded]).T
        values = values.reshape(size, 1 + self.setup.tangents, len(self._model.program.recorded))
        return self._gathered(finder.simulator, population, values, ~search["settled"], nudges)

    def _start(
        self, simulator: Simulator, given: Given, start: Reals | None, slopes: Reals | None, truths: Integers | None
    ) -> tuple[Population, Reals | None]:
        """With the nudge in each direction, if the sets are copied for differences."""
        model = self._model
        arrays = {name: np.asarray(value, np.float64) for name, value in given.items()}
        size = max([it.size for it in arrays.values()] + [1 if start is None else len(start)])
        states, directions = np.empty((size, len(model.slots))), np.zeros((size, len(self._to), len(model.slots)))
        if start is None:
            self._fill_start(arrays, states, directions)
        else:
            states[:], directions[:] = start, 0.0 if slopes is None else slopes.swapaxes(1, 2)
            for name, value in arrays.items():
                states[:, model.slots[name]] = value
                directions[:, :, model.slots[name]] = [name == it for it in self._to]
        nudges = None
        if self._differencing:
            with np.errstate(all="ignore"):
                steepest = np.abs(np.where(states[:, None] == 0, 0.0, directions / states[:, None])).max(axis=2)
            nudges = _NUDGE_OF_A_SOLUTION / np.where(steepest > 0, steepest, 1.0)
            moves = nudges[:, :, None] * directions
            states = (states[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)).reshape(
                -1, len(model.slots)
            )
        elif self._to:
            states = np.concatenate([states[:, None], directions], axis=1).reshape(size, -1)
        population = simulator.start_from(states, ~np.isfinite(states[:, : len(model.slots)]).all(axis=1))
        if truths is not None:
            population.truths[:] = np.repeat(truths, len(states) // len(truths), axis=0)
        return population, nudges

    def _fill_start(self, given: dict[str, Reals], states: Reals, directions: Reals) -> None:
        """Initial values may be formulas of what varies. Those are plain enough for central differences."""
        model, count = self._model, len(self._to)
        with np.errstate(all="ignore"):
            for slot, value in enumerate(model.starting_slots(given)):
                states[:, slot] = value
            if not count:
                return
            places = [model.slots[name] for name in self._to]
            nudges = _NUDGE_OF_A_START * np.where(states[:, places] == 0, 1.0, np.abs(states[:, places]))
            signs = np.stack([np.eye(count), -np.eye(count)])[:, :, :, None]
            nudged = {
                name: states[:, place] + signs[:, at] * nudges[:, at]
                for at, (name, place) in enumerate(zip(self._to, places, strict=True))
            }
            for slot, value in enumerate(model.starting_slots(given | nudged)):
                if np.ndim(value) == 3:
                    directions[:, :, slot] = (value[0] - value[1]).T / (2 * nudges)
            directions[:, range(count), places] = 1.0

    def _gathered(
        self,
        simulator: Simulator,
        population: Population,
        values: Reals,
        failed: NDArray[np.bool_],
        nudges: Reals | None,
    ) -> Solutions:
        """`values` is indexed by trajectory, then by tangent from 1 on."""
        count = len(self._to)
        copies = 1 if nudges is None else 1 + 2 * count
        failures = failed.reshape(-1, copies)
        failed = failures.max(axis=1)

        def split(found: Reals) -> tuple[Reals, Reals]:
            found = found.reshape(len(failed), copies + self.setup.tangents, *found.shape[2:]).copy()
            found[failed] = np.nan
            slopes = np.moveaxis(found[:, 1:], 1, -1)
            if nudges is not None:
                slopes = (slopes[..., :count] - slopes[..., count:]) / np.expand_dims(
                    2 * nudges, tuple(range(1, slopes.ndim - 1))
                )
            return found[:, 0], slopes

        def error(index: int) -> JobError:
            place = index * copies + int(failures[index].argmax())
            if population.status[place] == Status.FAILED:
                return simulator.error(population, place)
            return JobError(f"The solution had not come to rest by t = {population.clocks[place]:g}.")

        states = population.states.reshape(len(population), 1 + self.setup.tangents, len(self._model.slots))
        return Solutions(*split(values), *split(states), population.truths[::copies], failed, error)
