"""The likelihood of the rate equations, with its gradient from their forward sensitivities.

Series that are treated alike share one solution. That of an experiment is a chain of legs, one for each period.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.fit.measurement import Measurement
from jumpchain.engine.fit.problem import Effort, Keys, Problem, blank_answers
from jumpchain.engine.fit.scores import Scores, Slope
from jumpchain.engine.model.derivatives import ONE, derivative
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode import RateEquations, Solutions
from jumpchain.engine.record import Record
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.fit.schedule import Stage
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language.expression import Expression, Name, Number, names, substitute
from jumpchain.schemas.language.network import Outputs, effects

_SETS_AT_ONCE = 16


@dataclass(frozen=True)
class _Leg:
    start: float
    times: tuple[float, ...]
    """Empty for a run to the steady state."""
    places: Integers
    """What it fills: rows of the data, and after those the start of each series."""
    points: Integers
    """The time of each, by its index."""
    changes: Mapping[int, int]
    """The slots that the next period sets, each with the output that is its value."""


@dataclass(frozen=True)
class _Arm:
    given: Mapping[str, Expression]
    """At the start, in the estimated names."""
    to: tuple[str, ...]
    """The names among those whose sensitivities are needed."""
    chain: Floats
    """Their derivatives by the estimated names, but for those in `formulas`."""
    formulas: Sequence[tuple[int, int, Expression]]
    legs: Sequence[_Leg]


class RateEquationLikelihood:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.measurement, data = problem, Measurement(problem, counting=False), problem.data
        later = [stage for stages in problem.schedules.values() for stage in stages[1:]]
        self._outputs = self.measurement.outputs + list(dict.fromkeys(it for s in later for it in s.values.values()))
        targets = [name for stages in problem.schedules.values() for stage in stages for name in stage.values]
        varying = list(dict.fromkeys([*problem.estimated, *data.settings, *targets]))
        self._model = lower(problem.network, Outputs({str(at): it for at, it in enumerate(self._outputs)}), varying)
        self._moving = self._read_by_the_model([it for stage in later for it in stage.values.values()])
        self._moving.update(name for stage in later for name in stage.values)
        groups: dict[tuple[object, ...], list[int]] = {}
        for series, label in enumerate(data.labels):
            key = (label in problem.schedules and label, *(it.item(series) for it in data.settings.values()))
            groups.setdefault(key, []).append(series)
        self._arms, self._equations = list(map(self._arm, groups.values())), cache(self._made)
        # For each row, the last one at an earlier time, or else the start of its series.
        fresh = np.append(True, (data.times[1:] != data.times[:-1]) | (np.diff(data.series) != 0))
        first = np.maximum.accumulate(np.where(fresh, np.arange(len(data)), 0))
        self._before = np.where(first == data.starts[data.series], len(data) + data.series, first - 1)

    def _read_by_the_model(self, more: list[Expression]) -> set[str]:
        """Any other parameter, such as the size of the noise, reaches only the signal that is its name."""
        network, increments = self.problem.network, self.measurement.increments
        signals = [it for at, it in enumerate(self.measurement.signals) if at < increments or not isinstance(it, Name)]
        starts = [it for it in (*network.initial.values(), *network.definitions.values()) if isinstance(it, Expression)]
        jumps = [*(it.when for it in network.events), *(it for jump in network.jumps for it in effects(jump))]
        drifts = [it.drift for it in network.variables.values()]
        read = network.reads([*network.laws, *drifts, *jumps, *starts, *signals, *more])
        return read | {*network.initial, *network.assigned}

    def _arm(self, members: list[int]) -> _Arm:
        problem, data, estimated = self.problem, self.problem.data, self.problem.estimated
        stages = problem.schedules.get(data.labels[members[0]]) or [Stage(problem.t_start, {})]
        known: dict[str, Expression] = {name: Name(name) for name in estimated}
        known |= {name: Number(it.item(members[0])) for name, it in data.settings.items()}
        given = dict(known)
        for name, source in problem.network.parameters.items():
            if name not in known and isinstance(source, Expression):
                known[name] = substitute(source, known)
        given |= {name: substitute(it, known) for name, it in stages[0].values.items()}
        to = tuple(name for name, it in given.items() if name in self._moving and names(it))
        chain, formulas = np.zeros((len(to), len(estimated))), []
        for row, target in enumerate(to):
            for column in map(estimated.index, names(given[target])):
                if isinstance(slope := derivative(given[target], {estimated[column]: ONE}), Number):
                    chain[row, column] = slope.value
                else:
                    formulas.append((row, column, slope))
        return _Arm(given, to, chain, formulas, self._legs(members, stages))

    def _legs(self, members: list[int], stages: Sequence[Stage]) -> list[_Leg]:
        data, legs = self.problem.data, []
        places = np.flatnonzero(np.isin(data.series, members))
        times = data.times[places]
        if self.measurement.increments:
            start = next(it.time for it in stages if it.time > -math.inf)
            places, times = np.append(places, len(data) + np.array(members)), np.append(times, [start] * len(members))
        for stage, following in zip(stages, [*stages[1:], Stage(math.inf, {})], strict=True):
            changes = {self._model.slots[name]: self._outputs.index(it) for name, it in following.values.items()}
            own = (times >= stage.time) & (times < following.time)
            # A period ends just before the next, so that events at that very time come after the change.
            end = math.nextafter(following.time, -math.inf) if following.time < math.inf else stage.time
            grid = np.union1d(times[own], end) if stage.time > -math.inf else np.zeros(0)
            grid = grid if len(grid) < 2 or following.time < math.inf else np.unique(times[own])
            start = stage.time if len(grid) else 0.0
            legs.append(_Leg(start, tuple(grid.tolist()), places[own], np.searchsorted(grid, times[own]), changes))
            if times.max() < following.time:
                break
        if (settled := times == math.inf).any():
            legs.append(_Leg(legs[-1].times[-1], (), places[settled], np.zeros(settled.sum(), np.int64), {}))
        return legs

    def _made(self, start: float, times: tuple[float, ...], to: tuple[str, ...]) -> RateEquations:
        end = times[-1] if times else start + 1
        return RateEquations(Setup(self._model, end, start, np.array(times), **self.problem.controls), to)

    def _solved(self, points: Floats, slopes: bool) -> tuple[Floats, Floats, list[str]]:
        """The outputs by set, row and output; their derivatives by the estimated names; and why each set failed."""
        problem, count = self.problem, len(self.measurement.outputs)
        scope = dict(zip(problem.estimated, points.T, strict=True))
        shape = (len(points), len(problem.data) + len(problem.data.labels), count)
        outputs, derivatives, causes = np.zeros(shape), np.zeros((*shape, points.shape[1] * slopes)), [""] * len(points)
        for arm in self._arms:
            given = {name: portable_value(it, scope) + np.zeros(len(points)) for name, it in arm.given.items()}
            chain = arm.chain.copy()
            for row, column, formula in arm.formulas if slopes else ():
                chain[row, column] = np.ravel(portable_value(formula, scope))[0]
            carried: Record = {}
            for leg in arm.legs:
                problem.heartbeat()
                equations = self._equations(leg.start, leg.times, arm.to if slopes else ())
                found = (equations.solve if leg.times else equations.steady_state)({} if carried else given, **carried)
                for index in np.flatnonzero(found.failed).tolist():
                    causes[index] = causes[index] or found.error(index).detail.replace(f" in trajectory {index}", "")
                values, tangents = (it if leg.times else it[:, None] for it in (found.values, found.derivatives))
                outputs[:, leg.places] = values[:, leg.points, :count]
                if slopes:
                    derivatives[:, leg.places] = tangents[:, leg.points, :count] @ chain
                carried = _carried(found, values, tangents, leg.changes) if leg is not arm.legs[-1] else {}
            if slopes:
                self._add_direct(arm, scope, derivatives)
        rows, increments = len(problem.data), self.measurement.increments
        for array in (outputs, derivatives) * bool(increments):
            array[:, :rows, :increments] -= array[:, self._before, :increments]
        return outputs[:, :rows], derivatives[:, :rows], causes

    def _add_direct(self, arm: _Arm, scope: Mapping[str, Floats], derivatives: Floats) -> None:
        """The derivatives of the signals that the model does not read."""
        for at, signal in enumerate(self.measurement.signals):
            if isinstance(signal, Name) and signal.name in arm.given and signal.name not in self._moving:
                for name in names(value := arm.given[signal.name]):
                    slope = 1.0 if isinstance(value, Name) else portable_value(derivative(value, {name: ONE}), scope)
                    for leg in arm.legs:
                        derivatives[0, leg.places, at, self.problem.estimated.index(name)] = slope

    def batch(self, effort: Effort) -> int:
        return _SETS_AT_ONCE

    def __call__(self, points: Floats, keys: Keys, effort: Effort) -> Record:
        data = self.problem.data
        answers = blank_answers(len(points), len(data), len(self.measurement.outputs), effort.keep)
        with np.errstate(all="ignore"):
            outputs, _, causes = self._solved(points, slopes=False)
        signals = outputs.transpose(2, 1, 0).reshape(outputs.shape[2], len(data) * len(points))
        terms = self.measurement.log_densities(np.arange(len(data)), signals, len(points))
        answers["failed"][:], answers["cause"] = list(map(bool, causes)), causes
        answers["log_likelihood"] = np.where(answers["failed"], -np.inf, np.cumsum(terms, axis=0)[-1])
        answers["row"] = terms.argmin(axis=0)
        if effort.keep:
            answers["samples"][:] = outputs[..., None]
        return answers

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self.measurement)

    def slope_at(self, point: Floats) -> Slope:
        with np.errstate(all="ignore"):
            (outputs,), (derivatives,), (cause,) = self._solved(point[None], slopes=True)
            slope = self._scores(outputs, derivatives)
        return slope._replace(height=-math.inf, cause=cause) if cause else slope


def _carried(found: Solutions, values: Floats, tangents: Floats, changes: Mapping[int, int]) -> Record:
    """Where the next leg starts."""
    states, slopes, slots, outputs = (
        found.states.copy(),
        found.state_derivatives.copy(),
        [*changes],
        [*changes.values()],
    )
    states[:, slots], slopes[:, slots] = values[:, -1, outputs], tangents[:, -1, outputs]
    return {"start": states, "start_derivatives": slopes, "truths": found.truths}
