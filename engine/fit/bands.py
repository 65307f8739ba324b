"""Statistics over time of the states behind the data, and of measurements made on them again."""

import numpy as np

from jumpchain.engine.codegen.streams import seeded
from jumpchain.engine.fit.measurement import Measurement
from jumpchain.engine.fit.problem import Problem
from jumpchain.engine.fit.study import Study
from jumpchain.engine.record import Record
from jumpchain.schemas.fit.observations import FORECAST
from jumpchain.schemas.floats import Floats, Integers

_MOST_SAMPLES, _MOST_VALUES, _MOST_SERIES = 10_000, 2_000_000, 24


def samples_for(problem: Problem, sets: int) -> int:
    """How many each of so many sets of values may keep at each row."""
    names = len(problem.recorded) + len(problem.increments) + 2 * len(problem.laws)
    return max(min(_MOST_SAMPLES, _MOST_VALUES // (len(problem.data) * names)) // sets, 1)


class Summary:
    def __init__(self, study: Study, view: str, samples: Floats, random: np.random.Generator) -> None:
        """`samples` are indexed by set, row, output and sample."""
        problem, self._quantiles, self._sets = study.views[view], study.quantiles, len(samples)
        measurement, self._data, rows = Measurement(problem, study.counting), problem.data, np.arange(len(problem.data))
        if study.likelihood == "ode":  # One solution serves for many draws of the noise.
            samples = samples.repeat(samples_for(problem, len(samples)), axis=3)
        outputs = samples.transpose(2, 1, 0, 3).reshape(samples.shape[2], len(rows), len(samples) * samples.shape[3])
        self.lost = float(np.isnan(outputs).all(axis=0).mean(axis=1).max()) if len(outputs) else 0.0
        own = dict(zip(problem.recorded, outputs[len(measurement.signals) :], strict=True))
        own |= dict(zip(problem.increments, outputs, strict=False))
        self._values = {f"{name} (model)" if name in problem.laws else name: it for name, it in own.items()}
        self._means = dict(self._values)
        for column in problem.laws:
            words = seeded(int(random.integers(2**53)), 0, outputs.shape[1] * outputs.shape[2])
            drawn = self._values[column] = measurement.measured_again(column, rows, outputs, words)
            expected = measurement.expected(column, rows, outputs)
            self._means[column] = drawn if expected is None else np.where(np.isnan(drawn), np.nan, expected)

    def bands(self, forecast: bool) -> Record:
        data = self._data
        rows = np.flatnonzero((data.places == FORECAST) == forecast)
        # Of repeated measurements, the last has seen them all.
        rows = rows[
            np.append((np.diff(data.series[rows]) != 0) | (data.times[rows[1:]] != data.times[rows[:-1]]), True)
        ]
        apart = {}
        if 1 < len(data.labels) <= _MOST_SERIES:
            apart = {label: self._pooled(rows[data.series[rows] == at]) for at, label in enumerate(data.labels)}
        return self._pooled(rows) | {"series": apart or None}

    def _pooled(self, rows: Integers) -> Record:
        """Times with equally many rows are worked out together."""
        rows = rows[np.argsort(self._data.times[rows], kind="stable")]
        times, firsts, counts = np.unique(self._data.times[rows], return_index=True, return_counts=True)
        statistics: Record = {}
        for name, values in self._values.items():
            table = np.empty((5 + len(self._quantiles), len(times)))
            for count in np.unique(counts).tolist():
                chosen = rows[firsts[counts == count, None] + np.arange(count)]
                table[:, counts == count] = self._statistics(values[chosen], self._means[name][chosen])
            statistics[name] = dict(zip(("mean", "sd", "sem", "min", "max"), table, strict=False))
            statistics[name] |= {"quantiles": dict(zip(map(repr, self._quantiles), table[5:], strict=True))}
            statistics[name] |= {"approximate": False}
        return {"times": times, "statistics": statistics}

    def _statistics(self, values: Floats, means: Floats) -> Floats:
        """From arrays by time, row and sample, in which NaN is a failure. Samples of one set are correlated."""
        by_set = means.reshape(*means.shape[:2], self._sets, -1)
        ordered = np.sort(values.reshape(len(values), -1), axis=1)
        count, first = (~np.isnan(ordered)).sum(axis=1), np.fmin.reduce(means, axis=(1, 2))
        mean = first + np.nansum(means - first[:, None, None], axis=(1, 2)) / count
        sd = np.sqrt(np.nansum((ordered - mean[:, None]) ** 2, axis=1) / np.maximum(count - 1, 1))
        deviations = by_set - mean[:, None, None, None]
        if self._sets > 1:
            spread = (np.nansum(deviations, axis=(1, 3)) ** 2).sum(axis=1) * self._sets / (self._sets - 1)
        else:
            spread = np.nansum(deviations**2, axis=(1, 2, 3))
        ranks = np.maximum(np.ceil(np.array([0.0, 1.0, *self._quantiles])[:, None] * count).astype(int) - 1, 0)
        return np.vstack([mean, sd + 0 * mean, np.sqrt(spread) / count, ordered[np.arange(len(values)), ranks]])
