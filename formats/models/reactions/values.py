"""The values that stand in reaction text: formulas, numbers, quoted text, and forms such as `uniform(0, 1)`."""

import json
import re

from jumpchain.formats.models.reactions.source import Piece
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import Expression, names
from jumpchain.schemas.language.parser import parse

_WRAPPED = re.compile(r"(uniform|normal|lognormal|poisson|molar|multiply|collision)\s*(?=\()")


def tree_of(piece: Piece) -> Expression:
    try:
        return parse(piece.text)
    except InputError as error:
        raise piece.moved(error) from None


def number_of(piece: Piece) -> float:
    if names(tree := tree_of(piece)):
        raise piece.fault(f"Expected a number, but found {quote(piece.text)}.")
    return evaluate(tree, {})


def unwrapped(piece: Piece) -> tuple[str, Piece] | None:
    """The word and the arguments of `word(...)`, for the words that are no functions of the expression language."""
    found = _WRAPPED.match(piece.text)
    inner = piece.part(found.end()).inside("()") if found else None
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
