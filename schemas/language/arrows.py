"""Reactions written as text: `name: rate, reactants --> products after delay via species`."""

import re
from typing import NamedTuple

from jumpchain.schemas import limits
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import quote
from jumpchain.schemas.language.indices import masked
from jumpchain.schemas.language.parser import fault_in, is_name

_ARROW = re.compile(r"<-->|<->|<=>|-->|->|=>|<--|[→⟶↔⇌⇒⇔←]")
_BOTH_WAYS = frozenset({"<-->", "<->", "<=>", "↔", "⇌", "⇔"})
_BACKWARDS = frozenset({"<--", "←"})
_WHOLE_PROPENSITY = frozenset({"=>", "<=>", "⇒", "⇔"})
_NOTHING = frozenset({"", "0", "∅"})
_TERM = re.compile(r"(?:([0-9]+)\s*(?:\*\s*)?)?(.*)", re.DOTALL)
_PUNCTUATION = re.compile(r"[(),]")
_SUBSCRIPTED = re.compile(r"([^\[\]]*+)(\[[^\[\]]*\])")
_AFTER = re.compile(r"(?<!\w)after\b\s*(?=[^\s+\[])")
_VIA = re.compile(r"(?<=[\s)\]])via\s+(?=[^\W\d])")
_EXAMPLE = "as in '0.1, A + B --> C'"

Span = tuple[int, int]


class Arrow(NamedTuple):
    """One direction of a reaction. Its law is still text: the span it takes up in the string."""

    name: str | None
    law: Span
    mass_action: bool
    reactants: dict[str, int]
    products: dict[str, int]
    delay: Span | None = None
    in_transit: str | None = None


def parse_arrow(text: str, looped: bool = False) -> list[Arrow]:
    """The one reaction a string stands for, or the two of a reversible one. Its loops must be cut off."""
    if len(text) > 1000:
        limits.EXPRESSION_LENGTH.check(len(text))
    written, text = text, masked(text)
    label, colon, _ = written.partition(":")
    start = len(label) + 1 if colon else 0
    name = label.strip() if colon else None
    commas = _outer_commas(text, start, len(text))
    arrow = _ARROW.search(text, commas[0] if commas else start)
    if not commas or not arrow:
        missing = "start with its rate and a comma" if _ARROW.search(text) else "have a rate, a comma and an arrow"
        raise fault_in(text, start, f"A reaction must {missing}, {_EXAMPLE}.")
    if len(commas) > 1:
        raise fault_in(text, commas[1], "Unexpected ','. Decimals take a point, and a pair of rates takes brackets.")
    after = _AFTER.search(text, arrow.end())
    via = after and _VIA.search(text, after.end())
    delay = (after.end(), via.start() if via else len(text)) if after else None
    left = _side(written, commas[0] + 1, arrow.start())
    right = _side(written, arrow.end(), after.start() if after else len(text))
    mass_action = arrow[0] not in _WHOLE_PROPENSITY
    if arrow[0] in _BACKWARDS:
        left, right = right, left
    if arrow[0] not in _BOTH_WAYS:
        return [
            Arrow(
                name, (start, commas[0]), mass_action, left, right, delay, written[via.end() :].strip() if via else None
            )
        ]
    if after:
        raise fault_in(text, after.start(), "A reversible reaction cannot be delayed. Write its two directions apart.")
    forward, reverse = _pair(text, start, commas[0])
    there, back = directed(name, looped)
    return [Arrow(there, forward, mass_action, left, right), Arrow(back, reverse, mass_action, right, left)]


def directed(name: str | None, looped: bool) -> list[str | None]:
    """The names of a reversible reaction's two directions: `hop[i]` gives `hop_forward[i]` and `hop_reverse[i]`."""
    stem, subscripts = found.groups() if looped and (found := _SUBSCRIPTED.fullmatch(name or "")) else (name, "")
    return [name and f"{stem}_{direction}{subscripts}" for direction in ("forward", "reverse")]


def _outer_commas(text: str, start: int, end: int) -> list[int]:
    commas, opened = [], []
    for mark in _PUNCTUATION.finditer(text, start, end):
        if mark[0] == "(":
            opened.append(mark.start())
        elif mark[0] == ")":
            del opened[-1:]
        elif not opened:
            commas.append(mark.start())
    if opened:
        raise fault_in(text, opened[0], "This '(' is never closed.")
    return commas


def _pair(text: str, start: int, end: int) -> tuple[Span, Span]:
    rates = text[start:end].strip()
    if rates.startswith("(") and rates.endswith(")"):
        opening, closing = text.index("(", start), text.rindex(")", start, end)
        if len(commas := _outer_commas(text, opening + 1, closing)) == 1:
            return (opening + 1, commas[0]), (commas[0] + 1, closing)
    raise fault_in(text, start, "A reversible reaction needs two rates, as in '(kf, kr), A + B <--> C'.")


def _side(text: str, start: int, end: int) -> dict[str, int]:
    side: dict[str, int] = {}
    if text[start:end].strip() in _NOTHING:
        return side
    for length in map(len, masked(text[start:end]).split("+")):
        written = text[start : start + length]
        term = _TERM.fullmatch(written.strip())
        assert term is not None
        digits, species = term.groups()
        count = int(digits[:20]) if digits else 1
        element = "[" in species and _SUBSCRIPTED.fullmatch(species)
        if not is_name(element[1] if element else species) or not 0 < count <= LARGEST_COUNT:
            detail = f"Expected a species, or a whole number and a species, but found {quote(written.strip())}."
            raise fault_in(text, start + len(written) - len(written.lstrip()), detail)
        side[species] = side.get(species, 0) + count
        start += len(written) + 1
    return side
