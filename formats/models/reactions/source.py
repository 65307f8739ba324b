"""Pieces of a text that remember where they stand in it."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from jumpchain.formats.models.draft import Place
from jumpchain.formats.text import STRING
from jumpchain.schemas.errors import InputError

_PUNCTUATION = re.compile(rf"{STRING}|[()\[\],;\n]")
_IN_NAME = re.compile(r"\w")
_BEFORE_NAME = re.compile(r"[^\W\d]\d*\Z")


@dataclass(frozen=True)
class Source:
    text: str

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.text))]

    def lines(self) -> Iterator["Piece"]:
        """Those that are not blank."""
        return (Piece(self, *found.span()).part(0) for found in re.finditer(r"\S.*", self.text))

    def statements(self) -> Iterator["Piece"]:
        """The lines, of which those of a list in square brackets make one."""
        start, depth = None, 0
        for line in self.lines():
            if start is not None or "[" in line.text:
                start = line.start if start is None else start
                depth += sum((mark in "([") - (mark in ")]") for mark in _PUNCTUATION.findall(line.text))
            if depth <= 0:
                yield line if start is None else Piece(self, start, line.end)
                start, depth = None, 0
        if start is not None:
            Piece(self, start, len(self.text)).split("")  # refuses the bracket that is never closed

    def whole(self) -> "Piece":
        return Piece(self, 0, len(self.text))


@dataclass(frozen=True, slots=True)
class Piece:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def place(self, verbatim: bool = False) -> Place:
        line = bisect_right(self.source.line_starts, self.start)
        return Place(line, self.start - self.source.line_starts[line - 1] + 1, verbatim)

    def fault(self, detail: str) -> InputError:
        line, column, _ = self.place()
        return InputError(detail, line=line, column=column)

    def moved(self, error: InputError) -> InputError:
        """A fault found in this piece's text, placed in the whole."""
        fault = error.faults[0]
        return self.part((fault.column or 1) - 1).fault(fault.detail)

    def part(self, start: int, end: int | None = None) -> "Piece":
        """A slice without the space around it."""
        text = self.source.text[self.start + start : self.end if end is None else self.start + end]
        first = self.start + start + len(text) - len(text.lstrip())
        return Piece(self.source, first, first + len(text.strip()))

    def group(self, found: re.Match[str], name: int | str) -> "Piece":
        """A group of a match in this piece's text."""
        return self.part(*found.span(name))

    def word(self, name: str) -> "Piece":
        """Where a name first stands on its own, or after a coefficient."""
        text, at = self.source.text, self.start
        while (at := text.find(name, at, self.end)) >= 0:
            if not (_IN_NAME.match(text, at + len(name)) or _BEFORE_NAME.search(text, max(at - 20, self.start), at)):
                return Piece(self.source, at, at + len(name))
            at += len(name)
        return self

    def split(self, separators: str) -> list["Piece"]:
        """The parts between those separators that stand outside brackets and strings."""
        text, cuts, opened = self.text, [-1], []
        for mark in _PUNCTUATION.finditer(text):
            if mark[0] in "([":
                opened.append(mark.start())
            elif mark[0] in ")]":
                del opened[-1:]
            elif not opened and mark[0] in separators:
                cuts.append(mark.start())
        if opened:
            raise self.part(opened[0]).fault(f"This '{text[opened[0]]}' is never closed.")
        ends = [*cuts[1:], len(text)]
        return [
            Piece(self.source, self.start + cut + 1, self.start + end).part(0)
            for cut, end in zip(cuts, ends, strict=True)
        ]

    def inside(self, brackets: str) -> "Piece | None":
        """What stands between the brackets, if one pair of them encloses the whole piece."""
        text, depth = self.text, 0
        if len(text) < 2 or text[0] + text[-1] != brackets:
            return None
        for mark in _PUNCTUATION.finditer(text, 0, len(text) - 1):
            depth += (mark[0] in "([") - (mark[0] in ")]")
            if not depth:
                return None
        return self.part(1, len(text) - 1)
