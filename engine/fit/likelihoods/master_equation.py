"""The exact likelihood, by the forward algorithm on the master equation: evolve the law, weigh it, and go on.

Series under the same conditions share the law until their first row, so snapshots of many cells cost one solution.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.fit.likelihoods.state_law import Allowance, Dynamics, StateLaw, TooCostly
from jumpchain.engine.fit.measurement import Measurement
from jumpchain.engine.fit.priors import frozen
from jumpchain.engine.fit.problem import Effort, Keys, Problem, blank_answers
from jumpchain.engine.master_equation.space import after_events, most_states, too_many_states
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.expression import Number
from jumpchain.schemas.language.network import Outputs

_USUAL, _MARGIN, _FINEST = 1e-12, 1e-7, 1e-260
"""The probability that a step may lose: at first, as a share of the least likely row's, and at the least."""
_AGREEMENT, _COST_OF_AN_EVENT = 1e-7, 2500
_WEIGHTS_AT_ONCE = 2_000_000


class MasterEquation:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.measurement, network = problem, Measurement(problem), problem.network
        given = [*problem.estimated, *problem.data.settings]
        self._hidden = {name: law for name, law in network.drawn.items() if name not in given}
        # An increment's value at the time before is part of the state.
        baselines = {f"{name} before": Number(0.0) for name in problem.increments}
        network = network.with_values(dict.fromkeys(network.drawn, 1.0))
        network = replace(network, parameters={**network.parameters, **baselines})
        outputs = Outputs({str(at): it for at, it in enumerate(self.measurement.outputs)})
        model = lower(network, outputs, [*given, *self._hidden, *baselines])
        self._dynamics = Dynamics(model, [model.slots[it] for it in baselines], problem)

    @cached_property
    def _arms(self) -> list[tuple[dict[str, float], list[Integers]]]:
        """The settings that series share, and their first rows, by time."""
        data, found = self.problem.data, dict[tuple[float, ...], dict[float, list[int]]]()
        for series, row in enumerate(data.starts[:-1].tolist()):
            arm = found.setdefault(tuple(it.item(series) for it in data.settings.values()), {})
            arm.setdefault(data.times.item(row), []).append(row)
        return [
            (dict(zip(data.settings, settings, strict=True)), [np.array(rows[time]) for time in sorted(rows)])
            for settings, rows in found.items()
        ]

    @cached_property
    def _alike(self) -> Integers:
        """For each row, the first that has the same cells."""
        cells = np.nan_to_num(self.measurement.cells, nan=np.inf)
        _, first, inverse = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        return np.asarray(first[inverse.ravel()])

    def batch(self, effort: Effort) -> int:
        return 1

    def __call__(self, points: Floats, keys: Keys, effort: Effort) -> Record:
        answers = blank_answers(len(points), len(self.problem.data), len(self.measurement.outputs), effort.keep)
        for index, point in enumerate(points.tolist()):
            values = dict(zip(self.problem.estimated, point, strict=True))
            try:
                with np.errstate(all="ignore"):
                    terms, cost = self._refined(values, answers["samples"][index], int(keys[index]), effort)
            except JobError as error:
                answers["log_likelihood"][index], answers["failed"][index] = -np.inf, 1.0
                answers["cause"][index] = error.detail
                continue
            answers["log_likelihood"][index], answers["busiest"][index] = terms.sum(), cost / _COST_OF_AN_EVENT
            if terms.min() == -np.inf:
                answers["row"][index], answers["support"][index] = terms.argmin(), 0.0
        return answers

    def _refined(self, values: Mapping[str, float], samples: Floats, key: int, effort: Effort) -> tuple[Floats, float]:
        """Each row's log-likelihood, and the cost of the dearest step.

        A row that is unlikely may be explained by the very states that were dropped, so fewer are dropped then.
        """
        tolerance, before = _USUAL, None
        while True:
            allowance = Allowance(tolerance, effort.events * _COST_OF_AN_EVENT)
            forward = _Forward(self, allowance, samples, np.random.default_rng(key))
            try:
                for settings, firsts in self._arms:
                    forward.follow(self._start({**values, **settings}, tolerance), firsts)
            except TooCostly:
                if before is None:
                    raise
                return before  # Its likelihood is too low, if anything, and was very low.
            total, wanted = float(forward.terms.sum()), forward.least_chance * _MARGIN
            agreed = before is not None and abs(total - before[0].sum()) <= _AGREEMENT * max(1, abs(total) / 100)
            before = forward.terms, allowance.dearest
            if tolerance <= _FINEST or agreed or (tolerance <= wanted and not effort.thorough):
                return before
            tolerance = max(min(wanted or tolerance**4, tolerance * 1e-4), _FINEST)

    def _start(self, values: Mapping[str, float], tolerance: float) -> StateLaw:
        dynamics, t_start = self._dynamics, self.problem.t_start
        given, law = {name: np.array([value]) for name, value in values.items()}, np.ones(1)
        for name, drawn in self._hidden.items():
            counts, chances = _support(frozen(drawn), tolerance)
            if len(law) * len(counts) > most_states(dynamics.rules):
                raise too_many_states(dynamics.rules, t_start)
            given = {other: np.resize(it, len(law)).repeat(len(counts)) for other, it in given.items()}
            given[name], law = np.tile(counts, len(law)), np.outer(law, chances).ravel()
        rows, species = np.zeros((len(law), dynamics.rules.program.width)), dynamics.model.program.species
        for slot, value in enumerate(dynamics.model.starting_slots(given)):
            rows[:, slot] = (nearest_whole(value) if slot < species else value) + 0.0
        if not np.isfinite(rows).all() or (rows[:, :species] < 0).any():
            raise JobError("The start was impossible. A count cannot be negative, and any value must be finite.")
        return StateLaw(dynamics, t_start, *after_events(dynamics.rules, rows, law, t_start, starting=True)).rebased()


def _support(law: Any, tolerance: float) -> tuple[Floats, Floats]:
    """The values of a discrete law but for negligible tails, with their probabilities."""
    mean, spread = law.mean(), law.std() + 1
    reach = -math.log(tolerance) * spread
    if reach > 1e7:
        raise JobError("A drawn value has too many possibilities for the master equation. Use 'particle_filter'.")
    counts = np.arange(max(math.floor(mean - reach), 0), math.ceil(mean + reach) + 1, dtype=np.float64)
    chances = law.pmf(counts)
    return counts[chances > tolerance / len(counts)], chances[chances > tolerance / len(counts)]


class _Forward:
    """One pass over the data, at one tolerance."""

    def __init__(
        self, owner: MasterEquation, allowance: Allowance, samples: Floats, random: np.random.Generator
    ) -> None:
        self._data, self._measurement, self._alike = owner.problem.data, owner.measurement, owner._alike
        self._allowance, self._samples, self._random = allowance, samples, random
        self.terms = np.zeros(len(self._data))
        """Each row's log-likelihood, given the earlier ones of its series."""
        self.least_chance = 1.0
        """Of a row, as a share of its chance in the state that suits it best."""

    def follow(self, trunk: StateLaw, firsts: list[Integers]) -> None:
        data = self._data
        for rows in firsts:
            trunk = trunk.at(data.times.item(rows[0]), self._allowance)
            at_once = max(_WEIGHTS_AT_ONCE // len(trunk.law), 1)
            for first in range(0, len(rows), at_once):
                some = rows[first : first + at_once]
                laws, which = self._weigh(trunk, some)
                ends = data.starts[data.series[some] + 1]
                for index in np.flatnonzero((ends > some + 1) & (self.terms[some] > -np.inf)).tolist():
                    self._go_on(trunk.given(laws[which[index]]), range(some[index] + 1, ends[index]))

    def _go_on(self, state: StateLaw, rows: range) -> None:
        for row in rows:
            if (time := self._data.times.item(row)) > state.time:
                state = state.rebased().at(time, self._allowance)
            laws, _ = self._weigh(state, np.array([row]))
            if self.terms[row] == -np.inf:
                return
            state = state.given(laws[0])

    def _weigh(self, state: StateLaw, rows: Integers) -> tuple[Floats, Integers]:
        """The law given each distinct row, and which of those each row is."""
        distinct, which = np.unique(self._alike[rows], return_inverse=True) if len(rows) > 1 else (rows, rows * 0)
        outputs = state.outputs()
        logs = self._measurement.log_densities(distinct, outputs, len(state.law), shared=True)
        tops = logs.max(axis=1)
        laws = np.exp(logs - np.where(tops > -np.inf, tops, 0.0)[:, None]) * state.law
        chances = laws.sum(axis=1)
        self.terms[rows] = np.where(self._data.seen[rows], (np.log(chances) + tops)[which], 0.0)
        self.least_chance = min(self.least_chance, float(chances.min()))
        laws /= chances[:, None]
        if keep := self._samples.shape[2]:
            ladder = (np.nan_to_num(laws).cumsum(axis=1) + np.arange(len(laws))[:, None]).ravel()
            teeth = which[:, None] + (np.arange(keep) + self._random.random((len(rows), 1))) / keep * (1 - 1e-9)
            places = np.clip(
                np.searchsorted(ladder, teeth, "right") - which[:, None] * len(state.law), 0, len(state.law) - 1
            )
            self._samples[rows] = np.where(chances[which, None] > 0, outputs[:, places], np.nan).transpose(1, 0, 2)
        return laws, which
