"""A model while a reader builds it, and the checks that turn it into an answer."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from pydantic import Field

from jumpchain.formats.models.spelling import spelling_hints
from jumpchain.schemas.base import Answer, validated
from jumpchain.schemas.errors import Fault, InputError, Path, quote
from jumpchain.schemas.language.checks import check_values
from jumpchain.schemas.language.model import Distribution, Model, Variable
from jumpchain.schemas.language.network import Network
from jumpchain.schemas.language.resolve import resolve

FileFormat = Literal["sbml", "antimony", "net", "reactions"]

DRAWS = {"uniform": 2, "normal": 2, "lognormal": 2, "poisson": 1}
"""The laws from which a value may be drawn, and how many numbers each takes."""

_GAPS_EXPLAINED = 20


class ImportedModel(Answer):
    format: FileFormat
    model: Model
    warnings: list[str]
    renamed: dict[str, str]
    """From the file's name to the model's, where they differ."""
    missing: list[str]
    """The names to which the file gives no value. Each is null in the model, and a job refuses it."""
    missing_at: list[dict[str, str | int]] = Field(default_factory=list)
    """Where the first twenty of them appear in the file, in the shape of a problem's `errors`."""
    count_warnings: list[str] = Field(default_factory=list)
    """Those of `warnings` that hold only where species are whole counts, and so not in an `ode` job."""
    scale: float | None = None
    """The number of molecules that one unit of amount became, if the import had a `scale`."""


class Place(NamedTuple):
    """Where in the file a part of the model stands."""

    line: int
    column: int | None = None
    verbatim: bool = False
    """Whether the model holds the file's text unchanged, so that a column inside it carries over."""


@contextmanager
def on_line(line: int | None) -> Iterator[None]:
    """Gives this line to any fault raised inside that has none."""
    try:
        yield
    except InputError as error:
        raise InputError.of([replace(fault, line=fault.line or line) for fault in error.faults]) from None


@dataclass
class Draft:
    """The sections of a model as plain JSON, and what a reader noted on the way."""

    indices: dict[str, Any] = field(default_factory=dict)
    species: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    reactions: list[Any] = field(default_factory=list)
    variables: dict[str, Any] = field(default_factory=dict)
    observables: dict[str, Any] = field(default_factory=dict)
    events: list[Any] = field(default_factory=list)
    header: dict[str, Any] = field(default_factory=dict)
    """The name, description and volume."""
    places: dict[Path, Place] = field(default_factory=dict)
    keys: dict[Path, Place] = field(default_factory=dict)
    """Where the name of an entry stands, for the faults that are not inside its value."""
    warnings: list[str] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)
    amounts: list[str] = field(default_factory=list)
    """The variables and observables that are amounts of a substance, and so are scaled with the species."""
    count_warnings: list[str] = field(default_factory=list)
    """Those of the warnings that mean nothing to rate equations."""
    unit_advice: str = ""
    """A warning about units that a `scale` answers."""
    molecules: float | None = None
    """In one unit of amount, where the file declares its units."""
    signed: list[str] = field(default_factory=list)
    """The reactions that run one way, though their laws could turn negative once amounts are scaled."""
    scale: float | None = None

    def warn_of_counts(self, warning: str) -> None:
        self.warnings.append(warning)
        self.count_warnings.append(warning)

    def add_reaction(self, reaction: Any, place: Place | None) -> None:
        if place:
            self.places["reactions", len(self.reactions)] = place
        self.reactions.append(reaction)

    def model(self) -> Model:
        sections = "indices", "parameters", "tables", "variables", "observables", "events"
        optional = {it: getattr(self, it) for it in sections}
        document = self.header | {"species": self.species, "reactions": self.reactions}
        with self.locating():
            return validated(Model.model_validate, document | {key: it for key, it in optional.items() if it})

    def network(self, model: Model) -> Network:
        with self.locating():
            return resolve(with_gaps_filled(model))

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Moves faults from their place in the model to their place in the file."""
        try:
            yield
        except InputError as error:
            raise InputError.of([self._located(fault) for fault in error.faults]) from None

    def _located(self, fault: Fault) -> Fault:
        if fault.column is None and (key := self.keys.get(fault.path)):
            return replace(fault, line=key.line, column=key.column)
        for length in range(len(fault.path), 0, -1):
            if place := self.places.get(fault.path[:length]):
                inside = place.verbatim and place.column and fault.column and length == len(fault.path)
                column = (place.column or 0) + (fault.column or 0) - 1 if inside else place.column
                return replace(fault, line=place.line, column=column)
        return replace(fault, line=None, column=None)

    def finished(self, format: FileFormat) -> ImportedModel:
        model = self.model()
        network, gaps = self.network(model), gaps_in(model)
        of_counts = [*filter(None, [self.unit_advice]), *self._value_warnings(network, bool(gaps))]
        missing = [str(name) for _, name in gaps]
        hints = spelling_hints(missing, network, _GAPS_EXPLAINED) if format == "reactions" and gaps else {}
        faults = [Fault(f"{quote(path[1])} has no value.{hints.get(path[1], '')}", path) for path in gaps]
        return ImportedModel(
            format=format,
            model=model,
            warnings=self.warnings + of_counts,
            count_warnings=self.count_warnings + of_counts,
            renamed=self.renamed,
            missing=missing,
            missing_at=[self._located(fault).as_json() for fault in faults[:_GAPS_EXPLAINED]],
            scale=self.scale,
        )

    def _value_warnings(self, network: Network, has_gaps: bool) -> list[str]:
        """What an ensemble would say. Values that only an `ode` job can take are no reason to refuse the file."""
        try:
            return check_values(network, counting=True)
        except InputError as error:
            if has_gaps:
                return []
            with self.locating():
                check_values(network, counting=False)
            return [f"An ensemble would refuse this model. {error.faults[0].detail}"]


def gaps_in(model: Model) -> list[tuple[str, str]]:
    """The section and name of each null value."""
    return [
        (section, name)
        for section in ("species", "variables", "parameters")
        for name, entry in getattr(model, section).items()
        if getattr(entry, "initial", entry) is None
        and not ("[" in name and isinstance(entry, Variable) and "initial" not in entry.model_fields_set)
    ]


def with_gaps_filled(model: Model, value: float = 1.0) -> Model:
    """The model with `value` standing in for each null value, so that all the rest can be checked."""
    filled: dict[str, dict[str, Any]] = {}
    for section, name in gaps_in(model):
        if section not in filled:
            filled[section] = dict(getattr(model, section))
        entry = filled[section][name]
        filled[section][name] = entry.model_copy(update={"initial": value}) if entry else value
    return model.model_copy(update=filled)


def distribution(law: str, numbers: list[float]) -> dict[str, Any]:
    return {law: numbers if len(numbers) > 1 else numbers[0]}


def law_and_numbers(drawn: Distribution) -> tuple[str, list[float]]:
    return drawn.law, list(drawn.arguments)


def snapped(amount: float) -> float:
    """A product such as 24.999999999999996, without the rounding error that keeps it from being whole."""
    return (
        float(round(amount)) if math.isfinite(amount) and abs(amount - round(amount)) < 1e-15 * abs(amount) else amount
    )
