"""The values that stand in reaction text: formulas, numbers, quoted text, lists, and forms such as `uniform(0, 1)`."""

import json
import re
from collections.abc import Collection
from typing import Any

from jumpchain.formats.models.algebra import literal
from jumpchain.formats.models.draft import Draft, distribution
from jumpchain.formats.models.reactions.source import Piece
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.expression import Expression, names
from jumpchain.schemas.language.indices import label_of, masked
from jumpchain.schemas.language.parser import is_name, parse

NAME = r"[^\s!-/:-@\[-^`{-~−×≤≥≠]++"
_CALLED = re.compile(r"(\w++)\s*+(?=\()")
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{0,30})?")
_LOOP_HEAD = r"\bfor\b[\s(]*+(\w++(?:\s*+,\s*+\w++){0,9})[\s)]*+in\b"
_FREE_NAME = re.compile(
    rf"""{_LOOP_HEAD}\s*+\w*+|\b(?:fired|size)\s*+\([^()]*+\)|\[_*+\]|"[^"]*+"|'[^']*+'"""
    rf"""|[0-9.]++(?:[eE][-+]?[0-9]++)?|(?P<name>{NAME})(?P<called>\s*+(?=[(\[]))?"""
)
_BOUND = re.compile(rf"{_LOOP_HEAD}|\blet\s++(\w++)\s*+=")
_TABLE_OPTION = re.compile(r"(\w++)\s*+=")
_MOST_NESTED = 20


def tree_of(piece: Piece) -> Expression:
    try:
        return parse(piece.text)
    except InputError as error:
        raise piece.moved(error) from None


def number_of(piece: Piece) -> float:
    if _PLAIN_NUMBER.fullmatch(piece.text):
        return float(piece.text)
    if names(tree := tree_of(piece)):
        raise piece.fault(f"Expected a number, but found {quote(piece.text)}.")
    return evaluate(tree, {})


def unwrapped(piece: Piece, words: Collection[str]) -> tuple[str, Piece] | None:
    """The word and the arguments, if the whole piece is `word(...)`."""
    found = _CALLED.match(piece.text)
    inner = piece.part(found.end()).inside("()") if found and found[1] in words else None
    return (found[1], inner) if found and inner else None


def numbers_of(word: str, inner: Piece, *counts: int) -> list[float]:
    if len(args := inner.split(",")) not in counts:
        raise inner.fault(f"{word} takes {' or '.join(map(str, counts))} numbers, not {len(args)}.")
    return [number_of(arg) for arg in args]


def string_of(piece: Piece) -> str:
    try:
        text = str(json.loads(piece.text, strict=False))
        text.encode()
    except ValueError:
        raise piece.fault('Text in quotes takes the escapes of JSON, such as \\n, \\" and \\\\.') from None
    return text


def items_of(piece: Piece) -> list[Piece]:
    """The parts between commas, of which the last may be followed by one."""
    items = piece.split(",")
    return items[:-1] if len(items) > 1 and not items[-1].text else items


def free_names(piece: Piece) -> dict[str, Piece]:
    """Where each name first stands that is neither called, subscripted nor in a subscript."""
    found: dict[str, Piece] = {}
    for word in _FREE_NAME.finditer(masked(piece.text)):
        if word["name"] and word["called"] is None and word["name"] not in found and is_name(word["name"]):
            found[word["name"]] = Piece(piece.source, piece.start + word.start(), piece.start + word.end())
    return found


class Values:
    """Reads values into a draft, and notes where they stand. Resolving the model finds the faults in formulas."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.read: dict[str, Piece] = {}
        """The names that formulas read, but for loop variables and those of `let`."""
        self._formulas: dict[str, float | str] = {}
        self._bound: set[str] = set()

    def enter(self, statement: Piece) -> None:
        heads = _BOUND.findall(statement.text)
        self._bound = {name.strip() for variables, let in heads for name in (variables or let).split(",")}

    def formula(self, piece: Piece, *path: str | int) -> float | str:
        if path:
            self.draft.places[path] = piece.place(verbatim=True)
        if (text := piece.text) in self._formulas:
            return self._formulas[text]
        found = free_names(piece)
        self.read |= {name: it for name, it in found.items() if name not in self.read and name not in self._bound}
        value = None if found or "(" in text or "[" in text or " for " in text else literal(tree_of(piece))
        if not self._bound:
            self._formulas[text] = text if value is None else value
        return text if value is None else value

    def quantity(self, piece: Piece | None, *path: str | int) -> Any:
        """A formula, a distribution, or a list of these."""
        if piece is None:
            return None
        if inner := piece.inside("[]"):
            if len(path) > _MOST_NESTED:
                raise piece.fault("These lists are nested too deeply.")
            self.draft.places[path] = piece.place()
            return [self.quantity(item, *path, place) for place, item in enumerate(items_of(inner))]
        if drawn := self.drawn(piece):
            return distribution(drawn[0], numbers_of(*drawn, len(DISTRIBUTIONS[drawn[0]].arguments)))
        return self.formula(piece, *path)

    def drawn(self, piece: Piece) -> tuple[str, Piece] | None:
        found = unwrapped(piece, DISTRIBUTIONS)
        return found if found and found[0] not in self.draft.tables else None

    def table(self, inner: Piece, *path: str) -> dict[str, Any]:
        """The arguments of `table([x…], [y…], step, period = 365)`."""
        table: dict[str, Any] = {}
        for item in items_of(inner):
            named = _TABLE_OPTION.match(item.text)
            value = item.part(named.end()) if named else item
            usual = "interpolation" if value.text in ("step", "linear") else "y" if "x" in table else "x"
            field, listed = named[1] if named else usual, value.inside("[]")
            if field in table or field not in ("x", "y", "interpolation", "period") or (field in "xy") != bool(listed):
                raise item.fault("Expected a table such as 'table([0, 30], [1, 0.4], step, period = 365)'.")
            self.draft.places[*path, field] = item.place()
            if listed:
                cells = items_of(listed)
                self.draft.places |= {(*path, field, place): it.place() for place, it in enumerate(cells)}
                table[field] = list(map(number_of, cells))
            else:
                table[field] = number_of(value) if field == "period" else value.text
        return table

    def index(self, piece: Piece, *path: str) -> Any:
        """A size, or labels or pairs of them, which may stand in brackets."""
        if piece.text.isascii() and piece.text.isdigit():
            return int(piece.text[:20])
        rows: list[Any] = []
        for item in items_of(piece.inside("[]") or piece):
            self.draft.places[*path, len(rows)] = item.place()
            pair = item.inside("()") or item.inside("[]")
            rows.append([label_of(it.text) for it in items_of(pair)] if pair else label_of(item.text))
        return rows
