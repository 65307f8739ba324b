"""The parameters of a chain, and lists of numbers of which some are expressions of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Real, Schema
from jumpchain.schemas.chain import entries
from jumpchain.schemas.chain.entries import Place
from jumpchain.schemas.errors import InputError, at, quote, suggest
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language import draws
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, names, readers
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.model import Distribution, Scalar, Table
from jumpchain.schemas.language.network import PI, Source
from jumpchain.schemas.language.parser import check_name, parse
from jumpchain.schemas.language.resolve import in_dependency_order

REST = "rest"


class Dirichlet(Schema):
    """Probabilities that are drawn together and sum to one."""

    dirichlet: Annotated[list[Annotated[Real, Field(ge=0)]], Field(min_length=1)]
    """A weight for each, such as a count. A weight of 0 makes its probability 0."""

    @model_validator(mode="after")
    def _has_weight(self) -> Self:
        if not any(self.dirichlet):
            raise InputError("At least one weight must be positive.", "dirichlet")
        return self

    def sources(self, shares: Sequence[str]) -> dict[str, Source]:
        """Defines `shares` as gamma variates over their sum. The variates have names that no user can write."""
        variates = {f"~{it}": Distribution(gamma=(w, 1.0)) for it, w in zip(shares, self.dirichlet, strict=True) if w}
        total = f"+{shares[0]}"
        found: dict[str, Source] = {**variates, total: call("+", *map(Name, variates), Number(0.0))}
        return found | {
            it: call("/", Name(f"~{it}"), Name(total)) if f"~{it}" in variates else Number(0.0) for it in shares
        }


def _form(value: object) -> str:
    return (
        "<dirichlet>"
        if isinstance(value, Dirichlet) or (isinstance(value, dict) and "dirichlet" in value)
        else "<other>"
    )


Parameter = Annotated[
    Annotated[Scalar, Tag("<other>")] | Annotated[Dirichlet, Tag("<dirichlet>")], Discriminator(_form)
]


@dataclass(frozen=True)
class Parameters:
    sources: Mapping[str, Source]
    """Each after those it reads."""
    tables: Mapping[str, Curve]
    given: tuple[str, ...]
    """The names that the user defined."""

    @classmethod
    def of(cls, given: Mapping[str, Any], tables: Mapping[str, Table]) -> "Parameters":
        limits.NAMES.check(len(given), "parameters")
        known: dict[str, None] = {}
        for section, keys in (("parameters", given), ("tables", tables)):
            for key, name in ((it, name) for it in keys for name in _names_in(it, keys[it])):
                check_name(name, section, key)
                if name in known or name == REST:
                    raise InputError(f"The name {quote(name)} is taken.", section, key)
                known[name] = None
        own = tuple(name for name in known if name not in tables)
        sources: dict[str, Source] = {} if "pi" in known else {"pi": PI}
        reader = cls(sources | dict.fromkeys(own, PI), {name: it.curve(name) for name, it in tables.items()}, own)
        for key, value in given.items():
            with at("parameters", key):
                sources |= reader._defined(key, value)
        return replace(reader, sources=in_dependency_order(sources, "parameters"))

    def _defined(self, key: str, value: float | str | Distribution | Dirichlet | None) -> dict[str, Source]:
        if value is None:
            raise InputError(f"{quote(key)} has no value. Give it one.")
        if not isinstance(value, Dirichlet):
            return {key: value if isinstance(value, Distribution) else self.parse(value)}
        if len(shares := _names_in(key, value)) != len(value.dirichlet):
            raise InputError(f'Name each of the {len(value.dirichlet)} probabilities, as in "stay, ill, die".')
        return value.sources(shares)

    def parse(self, given: float | str) -> Expression:
        if not isinstance(given, str):
            return Number(given)
        try:
            return parse(given, self.sources, tables=self.tables)
        except InputError as error:
            if f"Unknown name '{REST}'" in str(error):
                raise InputError(f"'{REST}' can only be a whole entry of the chain.") from None
            raise

    @cached_property
    def definitions(self) -> dict[str, Expression]:
        return {name: it for name, it in self.sources.items() if not isinstance(it, Distribution)}

    @cached_property
    def drawn(self) -> dict[str, Distribution]:
        return {name: it for name, it in self.sources.items() if isinstance(it, Distribution)}

    @cached_property
    def timed(self) -> set[str]:
        """The time, and the names that depend on it."""
        return readers(self.definitions, [TIME])

    @cached_property
    def uncertain(self) -> set[str]:
        return readers(self.definitions, self.drawn)

    @cached_property
    def typical(self) -> dict[str, float]:
        """The values at time 0, with its mean for each draw."""
        values = {TIME: 0.0}
        for name, source in self.sources.items():
            values[name] = evaluate(draws.mean(source.draw) if isinstance(source, Distribution) else source, values)
        return values

    def check_settable(self, name: str, *path: str | int) -> None:
        if name not in self.given:
            raise InputError(f"{quote(name)} is no parameter of the chain.{suggest(name, self.given)}", *path)

    def with_sources(self, sources: Mapping[str, Source]) -> "Parameters":
        """A source may read only those that it replaces or follows."""
        return replace(self, sources={**self.sources, **sources})


def _names_in(key: str, value: object) -> list[str]:
    return [name.strip() for name in key.split(",")] if isinstance(value, Dirichlet) else [key]


@dataclass(frozen=True)
class Formulas:
    constants: Floats
    """Zero where an expression stands."""
    expressions: list[Expression]
    """Each distinct one once."""
    places: Integers
    which: Integers
    """The expression at each of `places`."""

    @classmethod
    def of(cls, items: Sequence[Any], parameters: Parameters, place: Place) -> "Formulas":
        """An item is a number, the text of an expression, or a Name."""
        places = [index for index, item in enumerate(items) if isinstance(item, str | Name)]
        numbers, distinct, expressions = list(items), dict[str | Name, int](), list[Expression]()
        for index in places:
            if (item := items[index]) not in distinct:
                distinct[item] = len(distinct)
                with at(*place(index)):
                    expressions.append(item if isinstance(item, Name) else parameters.parse(item))
            numbers[index] = 0
        which = np.array([distinct[items[index]] for index in places], np.int64)
        return cls(entries.numbers(numbers, place), expressions, np.array(places, np.int64), which)

    def reads(self, wanted: set[str]) -> bool:
        return not wanted.isdisjoint(self._names)

    @cached_property
    def _names(self) -> set[str]:
        return {name for it in self.expressions for name in names(it)}

    def filled(self, values: Iterable[Any], shape: tuple[int, ...]) -> Floats:
        """A row of that shape for each item, from the `values` of the expressions."""
        rows = np.empty((len(self.constants), *shape))
        rows[:] = self.constants.reshape(-1, *[1] * len(shape))
        for places, value in zip(self._places_of_each, values, strict=True):
            rows[places] = value
        return rows

    @cached_property
    def _places_of_each(self) -> list[Integers]:
        ends = np.cumsum(np.bincount(self.which))
        return np.split(self.places[np.argsort(self.which, kind="stable")], ends)[:-1]

    def typical(self, parameters: Parameters) -> Floats:
        return self.filled((evaluate(it, parameters.typical) for it in self.expressions), (1, 1))
