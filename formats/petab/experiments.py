"""Conditions and experiments, as the periods of each series."""

import math
from collections.abc import Mapping
from typing import Any

from jumpchain.formats.models.algebra import formula, product
from jumpchain.formats.petab.files import Files, Row
from jumpchain.formats.petab.model import SbmlModel
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import Expression, Name
from jumpchain.schemas.language.parser import parse

Changes = dict[str, Expression]
"""Values by the model's names, with a concentration where PEtab means one."""
Periods = dict[float, Changes]

AS_IT_IS = "(no experiment)"


class Experiments:
    def __init__(self, files: Files, model: SbmlModel) -> None:
        self._model, self._version, self._conditions = model, files.version, dict[str, Changes]()
        self._periods: dict[str, Periods] = {}
        self._used: dict[str, Periods] = {}
        cells = [(row, target, value) for row in files.rows("condition_files") for target, value in self._cells(row)]
        # All targets come first, since one condition's value may read another's target.
        targets = [model.parameter(target) for _, target, _ in cells]
        for (row, target, value), name in zip(cells, targets, strict=True):
            with row.reading():
                if name in model.body["observables"]:
                    raise InputError(f"A condition cannot set {quote(target)}, which follows from a rule.")
                _join(self._conditions[row["conditionId"]], {name: model.formula(value)})
        for row in files.rows("experiment_files"):
            with row.reading():
                if (time := row.number("time")) == math.inf:
                    raise InputError("A period cannot begin at inf.")
                changes = self._periods.setdefault(row.needed("experimentId"), {}).setdefault(time, {})
                _join(changes, self._condition(row["conditionId"]) if row["conditionId"] else {})

    def _cells(self, row: Row) -> list[tuple[str, str]]:
        with row.reading():
            self._conditions.setdefault(row.needed("conditionId"), {})
            if self._version == 2:
                return [(row.needed("targetId"), row.needed("targetValue"))]
        return [(it, row[it]) for it in row.cells if it not in ("conditionId", "conditionName") and row[it]]

    def _condition(self, identifier: str) -> Changes:
        if identifier not in self._conditions:
            raise InputError(f"No condition is called {quote(identifier)}.{suggest(identifier, self._conditions)}")
        return self._conditions[identifier]

    def series_of(self, row: Row) -> str:
        """The label of a measurement's experiment."""
        if self._version == 2:
            if (label := row["experimentId"]) and label not in self._periods:
                raise InputError(f"No experiment is called {quote(label)}.{suggest(label, self._periods)}")
            self._used[label or AS_IT_IS] = self._periods.get(label, {})
            return label or AS_IT_IS
        before, during = row["preequilibrationConditionId"], row.needed("simulationConditionId")
        if (label := f"{before}, then {during}" if before else during) not in self._used:
            self._used[label] = {0.0: self._condition(during)}
            if before:
                # A parameter that the second condition leaves out takes the model's value again.
                own = self._model.body["parameters"]
                reset = {name: parse(str(own[name])) for name in self._condition(before) if own.get(name) is not None}
                self._used[label] = {-math.inf: self._condition(before), 0.0: reset | self._condition(during)}
        return label

    @property
    def targets(self) -> set[str]:
        return {name for periods in self._used.values() for changes in periods.values() for name in changes}

    def as_request(self) -> dict[str, list[dict[str, Any]]]:
        found = {}
        for label, periods in self._used.items():
            if any(time or changes for time, changes in periods.items()):
                times = sorted(periods)
                found[label] = [self._period(time, periods[time], time == times[0]) for time in times]
        return found

    def _period(self, time: float, changes: Mapping[str, Expression], first: bool) -> dict[str, Any]:
        """A concentration holds in its compartment's new size, and one that is not set stays as it is."""
        model, amounts = self._model, dict(changes)
        for name, size in model.compartments.items():
            if name in changes or (size in changes and not first and name not in model.body["observables"]):
                amounts[name] = product(changes.get(name) or model.concentration(name), changes.get(size, Name(size)))
        if first:
            amounts = {name: model.at_the_start(it, time if time > -math.inf else 0.0) for name, it in amounts.items()}
        elif self._version == 2:  # An initial assignment is made only once.
            amounts |= {name: Name(name) for name in model.following(changes)}
        return {
            "time": time if time > -math.inf else "-inf",
            "set": {name: formula(it) for name, it in amounts.items()},
        }


def _join(changes: Changes, more: Mapping[str, Expression]) -> None:
    for name in changes.keys() & more.keys():
        raise InputError(f"{quote(name)} is set twice at once.")
    changes |= more
