"""Means, standard deviations and marginal laws of the recorded names."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from jumpchain.engine.codegen.scope import reads_clock
from jumpchain.engine.linear.rates import Indices
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.limits import Limit

MARGINAL_VALUES = Limit("MARGINAL_VALUES", 10_000_000, "probabilities in the marginal laws")


def _classes(values: Floats) -> tuple[Floats, Indices] | None:
    """Increasing values and the place of each state's among them, if all are whole."""
    low, high = values.min(), values.max()
    if not (math.isfinite(high - low) and (values == np.floor(values)).all()):
        return None
    if high - low <= len(values) and max(-low, high) < 2**53:
        return low + np.arange(high - low + 1), (values - low).astype(np.intp)
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, places


def _moments(values: Floats, law: Floats) -> tuple[float, float]:
    """The mean and sd of what probability there is, so that a conserved total comes out exactly."""
    held = law > 0
    values, law = values[held], law[held]
    centre, mass = values[law.argmax()], law.sum()
    mean = centre + ((values - centre) * law).sum() / mass
    return float(mean), math.sqrt(((values - mean) ** 2 * law).sum() / mass)


class Summary:
    """The moments and marginals of laws on one set of states."""

    def __init__(self, rules: Rules, rows: Floats) -> None:
        self._rules, self._rows = rules, rows
        steady = [name for name, it in rules.recorded.items() if not reads_clock([it], rules.program.definitions)]
        self._values = self._evaluated(steady, 0.0)
        with np.errstate(all="ignore"):
            self._classes = {name: found for name, it in self._values.items() if (found := _classes(it))}
        self._moments: dict[str, list[tuple[float, float]]] = {name: [] for name in rules.recorded}
        self._marginals: dict[str, list[Floats]] = {name: [] for name in self._classes}
        self._cells = 0

    def _evaluated(self, names: Iterable[str], time: float) -> dict[str, Floats]:
        rules, rows = self._rules, self._rows
        scope = rules.model.scope(rows.T, np.float64(time))
        with np.errstate(all="ignore"):
            return {name: np.broadcast_to(scope.value(rules.recorded[name]), len(rows)) for name in names}

    def add(self, law: Floats, time: float) -> None:
        timed = self._evaluated([name for name in self._moments if name not in self._values], time)
        for name, values in (self._values | timed).items():
            weights = law
            if name in self._classes:
                values, places = self._classes[name]
                weights = np.bincount(places, law, len(values)).astype(np.float64)
                self._marginals[name].append(weights)
                self._cells += len(values)
            with np.errstate(all="ignore"):
                self._moments[name].append(_moments(values, weights))
        check_size(self._cells)

    def record(self) -> Record:
        """For each name, a row of `moments` for each law that was added, and the marginals if it has any."""
        record = {name: {"moments": np.array(moments).reshape(-1, 2)} for name, moments in self._moments.items()}
        for name, rows in self._marginals.items():
            values = self._classes[name][0]
            table = np.array(rows).reshape(-1, len(values))
            possible = table.any(axis=0)
            record[name] |= {"values": values[possible], "probabilities": table[:, possible]}
        return record


def check_size(cells: int) -> None:
    if cells > MARGINAL_VALUES.value:
        raise JobError(
            f"The marginal laws need more than {MARGINAL_VALUES.value:,} numbers ({MARGINAL_VALUES.variable}). "
            "Use fewer points, or list fewer names in 'record'."
        )


def cells(pieces: Sequence[Record]) -> int:
    return sum(it["probabilities"].size for piece in pieces for it in piece.values() if "values" in it)


def joined(pieces: Sequence[Record]) -> Record:
    """The `statistics` and `marginals` of a result, from the records of summaries in the order of their times."""
    statistics, marginals, size = {}, {}, 0
    for name in pieces[0]:
        parts = [piece[name] for piece in pieces]
        mean, sd = np.vstack([part["moments"] for part in parts]).T
        statistics[name] = {"mean": mean, "sd": sd}
        if all("values" in part for part in parts):
            values = np.unique(np.concatenate([part["values"] for part in parts]))
            check_size(size := size + len(mean) * len(values))
            table, first = np.zeros((len(mean), len(values))), 0
            for part in parts:
                rows = part["probabilities"]
                table[first : first + len(rows), np.searchsorted(values, part["values"])] = rows
                first += len(rows)
            marginals[name] = {"values": values, "probabilities": np.minimum(table, 1, out=table)}
    return {"statistics": statistics, "marginals": marginals}
