"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), whose estimate of the likelihood is unbiased.

One population holds a group of particles for each pair of a set of values and a series, so that the kernels' lanes
stay full and Python's share of a pass is small.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from jumpchain.engine.fit.likelihoods.resampling import Resampled, derived, fill_streams, resampled, words_for
from jumpchain.engine.fit.measurement import Measurement
from jumpchain.engine.fit.problem import Effort, Keys, Problem, blank_answers
from jumpchain.engine.model.draws import draw_each
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.population import Status
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.fit.observations import FORECAST
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.network import Outputs

_VALUES_IN_CACHE, _OVERHEAD = 150_000, 24
_SLICE_SECONDS = 0.2
_STARTING, _MOVING, _RESAMPLING, _KEEPING = range(4)
_FAILED = Status.FAILED.value


class ParticleFilter:
    def __init__(self, problem: Problem) -> None:
        self.problem, data = problem, problem.data
        self.measurement = Measurement(problem, counting=problem.controls.get("method") != "ode")
        outputs = Outputs({str(at): it for at, it in enumerate(self.measurement.outputs)})
        model = lower(problem.network, outputs, [*problem.estimated, *data.settings], problem.origin)
        end = float(data.times.max())
        setup = Setup(model, end, problem.t_start, halting=False, seamless=False, **problem.controls)
        self.simulator = Simulator(setup)
        self._room = _VALUES_IN_CACHE // (len(model.slots) + _OVERHEAD)

    @cached_property
    def _cohorts(self) -> list[Integers]:
        """The series that share their times."""
        data, found = self.problem.data, dict[bytes, list[int]]()
        for series in range(len(data.labels)):
            found.setdefault(data.times[data.rows_of(series)].tobytes(), []).append(series)
        return [np.array(it) for it in found.values()]

    def batch(self, effort: Effort) -> int:
        return max(self._room // (effort.particles * len(self.problem.data.labels) // len(self._cohorts)), 1)

    def __call__(self, points: Floats, keys: Keys, effort: Effort) -> Record:
        problem, at_once = self.problem, max(self._room // effort.particles, 1)
        answers = blank_answers(len(points), len(problem.data), len(self.measurement.outputs), effort.keep)
        for cohort in self._cohorts:
            for first in range(0, len(points) * len(cohort), at_once):
                sets, members = np.divmod(
                    np.arange(first, min(first + at_once, len(points) * len(cohort))), len(cohort)
                )
                given = {
                    name: np.repeat(points[sets, at], effort.particles) for at, name in enumerate(problem.estimated)
                }
                self._pass(
                    Swarm(self, cohort[members], derived(keys[sets], cohort[members]), given, effort), sets, answers
                )
        return answers

    def _pass(self, swarm: "Swarm", sets: Integers, answers: Record) -> None:
        total, support, worst = np.zeros(len(sets)), np.full(len(sets), np.inf), swarm.rows.copy()
        busiest = np.zeros(len(sets))
        while swarm.advance() and (alive := total > -np.inf).any():
            if (chosen := swarm.weigh()) is not None:
                weaker = alive & (chosen.effective < support)
                support[weaker], worst[weaker] = chosen.effective[weaker], swarm.rows[weaker]
                total += chosen.log_mean
                swarm.drop(total == -np.inf)
            busiest = np.maximum(busiest, swarm.steps)
            if swarm.effort.keep:
                answers["samples"][sets, swarm.rows] = swarm.sample()
        np.add.at(answers["log_likelihood"], sets, total)
        np.add.at(answers["events"], sets, swarm.events)
        np.maximum.at(answers["failed"], sets, swarm.failed)
        np.maximum.at(answers["busiest"], sets, busiest)
        order = np.lexsort((support, sets))
        weakest = order[np.unique(sets[order], return_index=True)[1]]
        weakest = weakest[support[weakest] < answers["support"][sets[weakest]]]
        answers["support"][sets[weakest]], answers["row"][sets[weakest]] = support[weakest], worst[weakest]
        for group, cause in sorted(swarm.causes.items()):
            answers["cause"][sets[group]] = answers["cause"][sets[group]] or cause


class Swarm:
    """Groups of particles on their way through the rows of their series, which all have the same times."""

    def __init__(
        self, owner: ParticleFilter, series: Integers, keys: Keys, given: Mapping[str, Floats], effort: Effort
    ) -> None:
        self._simulator, self._measurement, self._problem = owner.simulator, owner.measurement, owner.problem
        self._keys, self.effort, self._shape, data = keys, effort, (len(series), effort.particles), owner.problem.data
        self.rows, self._left = data.starts[series] - 1, len(data.rows_of(series[0]))
        given = {name: np.repeat(it[series], effort.particles) for name, it in data.settings.items()} | dict(given)
        for index, (name, law) in enumerate(owner.problem.network.drawn.items()):
            if name not in given:
                words = words_for(derived(derived(keys, _STARTING), index), effort.particles)
                given[name] = draw_each(law.law, law.arguments, words)
        self.population = self._simulator.start(len(series) * effort.particles, 0, given)
        self.events, self.failed, self.causes = np.zeros(len(series)), np.zeros(len(series)), dict[int, str]()
        self._dropped, self._time, self._turn = np.zeros(len(series), bool), owner.problem.t_start, 0
        self._spent = max(self._simulator.setup.max_events - effort.events, 0)
        self._run()
        self._baseline = self._outputs[: self._measurement.increments]

    def _key(self, purpose: int) -> Keys:
        return derived(self._keys, 4 * self._turn + purpose)

    def _run(self) -> None:
        population, model = self.population, self._simulator.setup.model
        fill_streams(population.streams, self._key(_MOVING))
        population.steps[:], population.events[:] = self._spent, 0.0
        self._problem.heartbeat()
        while not self._simulator.advance(population, self._time, _SLICE_SECONDS):
            self._problem.heartbeat()
        self.events += population.events.reshape(self._shape).sum(axis=1)
        self._outputs = np.empty((len(model.outputs.recorded), len(population)))
        for output, values in zip(self._outputs, self._simulator.observe(population).values(), strict=True):
            output[:] = values
        self._broken = (population.status == _FAILED).reshape(self._shape)
        if (failed := np.where(self._dropped, 0.0, self._broken.mean(axis=1))).any():
            for group in np.flatnonzero((failed > 0) & (self.failed == 0)).tolist():
                self.causes[group] = self._cause(group * self._shape[1] + int(self._broken[group].argmax()))
            self.failed = np.maximum(self.failed, failed)

    def _cause(self, place: int) -> str:
        detail = self._simulator.error(self.population, place).detail.replace(f" in trajectory {place}", "")
        if detail.startswith("More than max_events"):
            most = self._simulator.setup.max_events - self._spent
            return f"A particle took more than {most:,} events to get to t = {self._time:g}."
        return detail

    def advance(self) -> bool:
        """To the next row, if there is one."""
        if not self._left:
            return False
        self.rows, self._left, self._turn = self.rows + 1, self._left - 1, self._turn + 1
        if self._problem.data.places[self.rows[0]] == FORECAST and self._shape[1] > self.effort.keep:
            self._take(self._kept().ravel())  # Nothing more is weighed, so only those that are kept need go on.
        if (time := float(self._problem.data.times[self.rows[0]])) > self._time:
            self._time, self._baseline = time, self._outputs[: len(self._baseline)]
            self._run()
        return True

    def _signals(self) -> Floats:
        if not len(self._baseline):
            return self._outputs
        return np.vstack([self._outputs[: len(self._baseline)] - self._baseline, self._outputs[len(self._baseline) :]])

    def weigh(self) -> Resampled | None:
        """Resamples by the row's measurements. None if no series has any; a group without any keeps its particles."""
        if not (seen := self._problem.data.seen[self.rows]).any():
            return None
        log_weights = self._measurement.log_densities(self.rows, self._signals(), self._shape[1])
        log_weights[self._broken & seen[:, None]] = -np.inf
        chosen = resampled(log_weights, self._key(_RESAMPLING))
        chosen.effective[~seen] = np.inf
        self._take(chosen.ancestors)
        return chosen

    def _take(self, places: Integers) -> None:
        self._shape = (self._shape[0], len(places) // self._shape[0])
        self.population, self._broken = self.population.take(places), self._broken.take(places).reshape(self._shape)
        self._outputs, self._baseline = (it.take(places, axis=1) for it in (self._outputs, self._baseline))

    @property
    def steps(self) -> Floats:
        """Since the row before, on average in each group that is still followed."""
        return np.where(self._dropped, 0.0, self.population.steps.reshape(self._shape).mean(axis=1) - self._spent)

    def drop(self, groups: np.ndarray) -> None:
        """They cost no more time."""
        if groups.any():
            self._dropped, self._broken = groups, self._broken | groups[:, None]
            self.population.status.reshape(self._shape)[groups] = _FAILED

    def _kept(self) -> Integers:
        (groups, size), keep = self._shape, self.effort.keep
        offsets = (self._key(_KEEPING) >> np.uint64(11)) * 2.0**-53
        places = np.minimum(((np.arange(keep) + offsets[:, None]) * (size / keep)).astype(np.int64), size - 1)
        return np.asarray(places + size * np.arange(groups)[:, None])

    def sample(self) -> Floats:
        """By group, output and sample; NaN for a particle that failed."""
        places = self._kept()
        return np.where(self._broken.take(places), np.nan, self._signals()[:, places]).transpose(1, 0, 2)
