"""The formulas and assignments in a model's fields, parsed, with each fault placed in its field."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from jumpchain.schemas.errors import InputError, at, quote, suggest
from jumpchain.schemas.language.expression import Expression, Number
from jumpchain.schemas.language.network import Assignments
from jumpchain.schemas.language.parser import check_name
from jumpchain.schemas.language.vocabulary import Vocabulary

Written = Mapping[str, float | str] | None


class Effects(NamedTuple):
    let: Assignments
    assign: Assignments
    delay: Expression | None
    later: Assignments


class Fields:
    def __init__(self, vocabulary: Vocabulary, defines_pi: bool) -> None:
        self.vocabulary, self._defines_pi = vocabulary, defines_pi
        self.parsed: dict[str | float, Expression] = {}

    def formula(self, given: float | str, *path: str | int) -> Expression:
        if given not in self.parsed:
            try:
                self.parsed[given] = self.vocabulary.parse(given) if isinstance(given, str) else Number(given)
            except InputError as error:
                raise error.under(*path) from None
        return self.parsed[given]

    def effects(self, let: Written, assign: Written, delay: float | str | None, later: Written) -> Effects:
        named: dict[str, Expression] = {}
        for name, value in (let or {}).items():
            check_name(name, "let", name)
            if section := self.vocabulary.sections.get(name):
                raise InputError(f"{quote(name)} is already among the {section}.", "let", name)
            named[name] = self._drawing(value, named, "let", name)
        wait = None if delay is None else self._drawing(delay, named, "delay")
        return Effects(
            named, self._assignments(assign, named, "assign"), wait, self._assignments(later, named, "later")
        )

    def _drawing(self, given: float | str, local: Collection[str], *path: str) -> Expression:
        with at(*path):
            return self.vocabulary.parse(given, draws=True, local=local) if isinstance(given, str) else Number(given)

    def _assignments(self, given: Written, local: Collection[str], field: str) -> Assignments:
        sections = self.vocabulary.sections
        for name in given or ():
            if name not in sections or (name == "pi" and not self._defines_pi):
                raise InputError(f"Unknown name {quote(name)}.{suggest(name, sections)}", field, name)
        return {name: self._drawing(value, local, field, name) for name, value in (given or {}).items()}
