"""Variants of a model, simulated side by side so that their differences have little noise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jumpchain.engine.model.lowered import lower
from jumpchain.engine.sensitivity.coupling import coupled, obstacle
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.methods import EXACT_METHODS

_MOST_COUPLED_REACTIONS = 20_000


class Variant(NamedTuple):
    """Variants with the same `first` share their random numbers."""

    values: Mapping[str, ArrayLike]
    """A number, or one for each trajectory."""
    first: int


class Variants:
    """A trajectory's columns are its recorded names at each time, then its passages, then its peaks.

    A passage is whether it has come by each time, or with `timed` its time. The last `increments` of the recorded names
    are changes since the time before.
    """

    def __init__(
        self, setup: Setup, network: Network, changed: Collection[str], increments: int = 0, timed: bool = False
    ) -> None:
        self._network, self._outputs, self._changed = network, setup.model.outputs, tuple(changed)
        self._points, self._increments, self._timed = len(setup.times), increments, timed
        self._setup = replace(setup, times=np.union1d([setup.t_start], setup.times)) if increments else setup
        self._pair = lru_cache(4)(self._coupled)

    @cached_property
    def obstacle(self) -> str | None:
        """Why a pair has only common random numbers, and no split coupling."""
        if self._setup.method not in EXACT_METHODS:
            return f"runs by {self._setup.method}"
        if len(self._network.reactions) > _MOST_COUPLED_REACTIONS:
            return f"has more than {_MOST_COUPLED_REACTIONS:,} reactions"
        return obstacle(self._network, self._outputs, self._changed)

    @cached_property
    def apart(self) -> Simulator:
        """Each trajectory has its own values of what is changed."""
        model = lower(self._network, self._outputs, self._changed, self._setup.model.origin)
        return Simulator(replace(self._setup, model=model))

    def _coupled(self, *settings: tuple[tuple[str, float], ...]) -> Simulator:
        first, second = (self._network.with_values(dict(values)) for values in settings)
        model = lower(*coupled((first, second), self._outputs), origin=self._setup.model.origin)
        return Simulator(replace(self._setup, model=model, max_events=2 * self._setup.max_events))

    def simulator(self, variants: Sequence[Variant]) -> Simulator:
        if len(variants) != 2 or self.obstacle:
            return self.apart
        return self._pair(
            *(tuple((name, np.asarray(value).item()) for name, value in it.values.items()) for it in variants)
        )

    def start(self, simulator: Simulator, variants: Sequence[Variant], count: int, seed: int) -> Population:
        if simulator is not self.apart or len(variants) == 1:
            given = variants[0].values if len(variants) == 1 else None
            return simulator.start(count, seed, given, variants[0].first)
        each = [simulator.start(count, seed, it.values, it.first) for it in variants]
        population = each[0].take(np.tile(np.arange(count), len(each)))
        population.states[:] = np.concatenate([it.states for it in each])
        population.streams[:] = np.concatenate([it.streams for it in each])
        population.lanes = simulator.lanes_for(len(population))
        return population

    def columns(self, simulator: Simulator, population: Population, variants: int) -> Floats:
        """Of a population that has ended, by variant, trajectory and column."""
        setup, outputs, rows = simulator.setup, self._outputs, population.rows
        sides, size = 1 if simulator is self.apart else 2, len(population)
        recorded = rows[:, : setup.cells].reshape(size, len(setup.times), sides, len(outputs.recorded))
        peaks, arrivals = np.split(rows[:, setup.cells :], [2 * sides * len(outputs.extremes)], axis=1)
        peaks = peaks[:, ::2].reshape(size, sides, len(outputs.extremes))
        arrivals = arrivals[:, : sides * len(outputs.passages)].reshape(size, sides, len(outputs.passages))
        passages = arrivals + setup.model.origin if self._timed else arrivals[..., None] <= setup.grid[-self._points :]
        parts = (self.series(recorded.transpose(0, 2, 1, 3)), passages, peaks)
        found: Floats = np.concatenate([it.reshape(size, sides, it.size // (size * sides)) for it in parts], axis=2)
        return found.swapaxes(0, 1).reshape(variants, -1, found.shape[2])

    def series(self, recorded: Floats) -> Floats:
        """From values that end in the axes time and name, to those that end in name and reported time."""
        if count := self._increments:
            recorded = recorded.copy()
            with np.errstate(all="ignore"):
                recorded[..., -count:] = np.diff(recorded[..., -count:], axis=-2, prepend=recorded[..., :1, -count:])
        return recorded[..., -self._points :, :].swapaxes(-1, -2)
