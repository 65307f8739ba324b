"""The formulas, targets and assignments in a model's fields, as templates whose faults name their field."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeVar

from jumpchain.schemas.errors import InputError, Path, at, quote, suggest
from jumpchain.schemas.language.arrays import in_key, read_key, split_subscripts, trailing_loops
from jumpchain.schemas.language.expression import Expression, Number
from jumpchain.schemas.language.loops import loops_start
from jumpchain.schemas.language.network import NOTHING, Assignments
from jumpchain.schemas.language.parser import check_name, fault_in
from jumpchain.schemas.language.templates import Scope, Template, Turn, during
from jumpchain.schemas.language.vocabulary import Place, Vocabulary

Given = Mapping[str, float | str] | None
Filled = TypeVar("Filled")


class Effects(NamedTuple):
    let: Assignments = NOTHING
    assign: Assignments = NOTHING
    delay: Expression | None = None
    later: Assignments = NOTHING


def placed(fill: Callable[[Turn], Filled], path: Path) -> Callable[[Turn], Filled]:
    def filled(turn: Turn) -> Filled:
        try:
            return fill(turn)
        except InputError as error:
            raise error.under(*path) from None

    return filled if path else fill


class Fields:
    def __init__(self, vocabulary: Vocabulary, defines_pi: bool) -> None:
        self.vocabulary, self._defines_pi = vocabulary, defines_pi
        self.parsed: dict[str | float, Expression] = {}
        """Formulas outside loops, so that the many reactions of a large network share a few trees."""

    def formula(self, given: float | str, place: Place, *path: str | int, end: int | None = None) -> Template:
        is_plain = not (place.scope or place.draws) and end is None
        if isinstance(given, float | int) and not is_plain:
            return Template.fixed(Number(given))
        if is_plain and given in self.parsed:
            return Template.fixed(self.parsed[given])
        try:
            template = Template.fixed(Number(given)) if not isinstance(given, str) else None
            template = template or self.vocabulary.template(str(given), place, 0, end)
            if is_plain:
                return Template.fixed(self.parsed.setdefault(given, template.fill({})))
        except InputError as error:
            raise error.under(*path) from None
        return template._replace(fill=placed(template.fill, path))

    def species(self, text: str, scope: Scope, start: int, end: int) -> Callable[[Turn], str]:
        """The species that `text[start:end]` names in each turn."""
        vocabulary, fault = self.vocabulary, partial(fault_in, text, start)
        array, spans = split_subscripts(text, start, end)
        elements = vocabulary.arrays.get(array)
        one = next(iter(elements.values())).name if elements else array
        if (section := vocabulary.sections.get(one)) != "species":
            stems = [name.partition("[")[0] for name, it in vocabulary.sections.items() if it == "species"]
            unknown = f"Unknown species {quote(array)}.{suggest(array, dict.fromkeys(stems))}"
            raise fault(f"{quote(array)} is among the {section}; only species react." if section else unknown)
        if bool(spans) != bool(elements):
            kind = f"is an array. Take one element, such as {one}" if elements else "is no array"
            raise fault(f"{quote(array)} {kind}.")
        parts = [vocabulary.subscript(text, scope, *span) for span in spans]
        if not parts:
            return lambda _: array

        def name(turn: Turn) -> str:
            labels = (parts[0](turn),) if len(parts) == 1 else tuple([part(turn) for part in parts])
            return (known.get(labels) or vocabulary.element(array, labels, turn, fault)).name

        known = elements or {}
        return name

    def effects(
        self, scope: Scope, let: Given, assign: Given, delay: float | str | None, later: Given
    ) -> Callable[[Turn], Effects]:
        named: dict[str, Template] = {}
        for name, value in (let or {}).items():
            check_name(name, "let", name)
            if name in self.vocabulary.sections or name in self.vocabulary.arrays or name in scope:
                section = self.vocabulary.sections.get(name, "loop variables" if name in scope else "arrays")
                raise InputError(f"{quote(name)} is already among the {section}.", "let", name)
            named[name] = self.formula(value, Place(scope, True, tuple(named)), "let", name)
        place = Place(scope, True, tuple(named))
        wait = None if delay is None else self.formula(delay, place, "delay")
        now, then = self._assignments(assign, place, "assign"), self._assignments(later, place, "later")

        def filled(turn: Turn) -> Effects:
            for template in (*named.values(), *filter(None, [wait])):
                template.reserve(self.vocabulary.budget, 1)
            values = {name: it.fill(turn) for name, it in named.items()}
            return Effects(values, now(turn), wait.fill(turn) if wait else None, then(turn))

        return filled

    def _assignments(self, given: Given, place: Place, field: str) -> Callable[[Turn], Assignments]:
        entries = [(key, self._assignment(key, value, place, field)) for key, value in (given or {}).items()]

        def filled(turn: Turn) -> Assignments:
            assigned: dict[str, Expression] = {}
            for key, entry in entries:
                for name, value in entry(turn):
                    if name in assigned:
                        raise InputError(f"{quote(name)} is assigned twice{during(turn)}.", field, key)
                    assigned[name] = value
            return assigned

        return filled

    def _assignment(
        self, text: str, value: float | str, place: Place, field: str
    ) -> Callable[[Turn], list[tuple[str, Expression]]]:
        vocabulary = self.vocabulary
        with at(field, text):
            loops = trailing_loops(value, vocabulary, place.scope)
            with in_key():
                key = read_key(text, vocabulary, place.scope, loops)
            self._check_target(key.array, bool(key.parts))
            end = loops_start(value) if isinstance(value, str) else None
            template = self.formula(value, Place(key.loops.scope, True, place.local), end=end)

        def target(turn: Turn) -> str:
            return vocabulary.element(key.array, key.labels(turn), turn, InputError).name if key.parts else key.array

        def filled(outer: Turn) -> list[tuple[str, Expression]]:
            template.reserve(vocabulary.budget, len(turns := key.loops.turns(outer)))
            return [(target(turn), template.fill(turn)) for turn in turns]

        return placed(filled, (field, text))

    def _check_target(self, name: str, has_subscripts: bool) -> None:
        sections, elements = self.vocabulary.sections, self.vocabulary.arrays.get(name)
        one = next(iter(elements.values())).name if elements else name
        if one not in sections or (name == "pi" and not self._defines_pi):
            raise InputError(f"Unknown name {quote(name)}.{suggest(name, [*self.vocabulary.arrays, *sections])}")
        if has_subscripts != bool(elements):
            advice = f"is an array. Assign one element, such as {one}, or all of them with its index as the subscript"
            raise InputError(f"{quote(name)} {advice if elements else 'is no array'}.")
