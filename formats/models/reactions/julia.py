"""Just enough of Julia's syntax to take a script with a `@reaction_network` block apart. Nothing is run."""

import re
from collections.abc import Iterator

from jumpchain.formats.models.infix import NAME
from jumpchain.formats.models.reactions.source import Piece, Source
from jumpchain.formats.text import STRING, blanked
from jumpchain.schemas.errors import InputError, quote

_OPENING = re.compile(rf"@(?:reaction_network|network_component)\b(?:[ \t]+(?!begin\b)({NAME})(?=[ \t]+begin\b))?")
_BLOCK_WORD = re.compile(rf"{STRING}|(?<!\w)(begin|end)(?!\w)")
_NOTHING = re.compile(r"∅|\bØ\b")
_OPTION = re.compile(r"@(\w+)")
_CONTINUED = tuple("+-*/^,=~>→")
_ITEM_MARK = re.compile(rf"{STRING}|[()\[\]]|(?<=[^\s=+\-*/^])(?:\s*,\s*|\s+)(?={NAME})|(?<=,)(?={NAME})")
_DECLARATION = re.compile(rf"({NAME})(?:\(t\))?(?:::\w+)?\s*+(?:=([^\[]++)|,?\s*+)((?<=[\s,])\[.*\])?,?", re.S)
_PAIR = re.compile(rf"(?<!\w)({NAME})\s*+=>")
_VALUE_MARK = re.compile(r"[()\[\],;\n]|\Z")
_ASSIGNMENT = re.compile(rf"(?:^|;)[ \t]*(?:const[ \t]+)?({NAME})[ \t]*([-+*/^]?)=(?![=>])([^;\n]*)", re.M)


class Script:
    def __init__(self, text: str) -> None:
        self.whole = Source(_NOTHING.sub("0", blanked(text, r"#=(?s:.*?)(?:=#|\Z)|#.*"))).whole()
        if not (openings := list(_OPENING.finditer(self.whole.text))):
            raise InputError("The reaction network stands inside a comment, between '#=' and '=#'.")
        first, *others = openings
        if others:
            raise self.whole.part(others[0].start()).fault("The text has more than one reaction network. Send one.")
        self.name: str | None = first[1]
        rest = self.whole.part(first.end())
        body = _block(rest) if re.match(r"begin\b", rest.text) else rest.part(0, f"{rest.text}\n".index("\n"))
        self.around = self.whole.part(0, first.start()), self.whole.part(body.end)
        self.options: list[tuple[str, Piece]] = []
        self.reactions: list[Piece] = []
        self._sort(body)
        if not (self.options or self.reactions):
            raise rest.fault("The reaction network is empty.")

    def _sort(self, body: Piece) -> None:
        open_option = None
        for statement in _statements(body):
            if open_option:
                last = re.search(r"(?<!\w)end$", statement.text)
                inner = statement.part(0, last.start()) if last else statement
                self.options += [(open_option, inner)] * bool(inner.text)
                open_option = None if last else open_option
            elif not (option := _OPTION.match(statement.text)):
                self.reactions.append(statement)
            elif re.fullmatch(r"begin\b.*\bend", (rest := statement.part(option.end())).text, re.S):
                self.options.append((option[1], _block(rest)))
            elif re.match(r"begin\b", rest.text):
                open_option, inner = option[1], rest.part(len("begin"))
                self.options += [(option[1], inner)] * bool(inner.text)
            else:
                self.options.append((option[1], rest))

    def pairs(self) -> Iterator[tuple[str, Piece]]:
        """Each `:X => value` or `rn.X => value` outside the block."""
        for code in self.around:
            text, position = code.text, 0
            while pair := _PAIR.search(text, position):
                depth = 0
                for mark in _VALUE_MARK.finditer(text, pair.end()):
                    depth += (mark[0] in ("(", "[")) - (mark[0] in (")", "]"))
                    if depth < 0 or not mark[0] or (depth == 0 and mark[0] in ",;\n"):
                        break
                position = mark.start()
                yield pair[1], Piece(code.source, code.start + pair.end(), code.start + position).part(0)

    def assignments(self) -> list[tuple[str, bool, Piece]]:
        """The name and value of each `name = value` outside the block, and between them whether it is like `+=`."""
        found = [(code, it) for code in self.around for it in _ASSIGNMENT.finditer(code.text)]
        return [(it[1], bool(it[2]), code.group(it, 3)) for code, it in found]

    def mentions(self, pattern: str) -> list[Piece]:
        """Where the code outside the block and outside its strings matches."""
        matches = [(code, it) for code in self.around for it in re.finditer(f"{STRING}|({pattern})", code.text)]
        return [code.group(it, 1) for code, it in matches if it[1]]


def _block(piece: Piece) -> Piece:
    """What stands between the `begin` with which a piece starts and its `end`."""
    depth = 0
    for word in _BLOCK_WORD.finditer(piece.text):
        depth += (word[1] == "begin") - (word[1] == "end")
        if depth == 0:
            return piece.part(len("begin"), word.start())
    raise piece.fault("This 'begin' has no 'end'. Is the text cut short?")


def _statements(body: Piece) -> Iterator[Piece]:
    """A line that ends in an operator or a comma goes on in the next."""
    start = None
    for line in body.split(";\n"):
        if line.text:
            start = line.start if start is None else start
            if not line.text.endswith(_CONTINUED) or line.end == body.end:
                yield Piece(body.source, start, line.end)
                start = None


def declarations(statement: Piece) -> Iterator[tuple[str, Piece, Piece | None, Piece | None]]:
    """The name, place, default value and metadata of each item of `X(t)=1 Y(t) [description="…"]`."""
    starts, depth = [0], 0
    for mark in _ITEM_MARK.finditer(statement.text):
        depth += (mark[0] in ("(", "[")) - (mark[0] in (")", "]"))
        if depth == 0 and not mark[0].strip(", \t\n"):
            starts.append(mark.end())
    starts = sorted(set(starts))
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        item = statement.part(start, end)
        if not (found := _DECLARATION.fullmatch(item.text)):
            raise item.fault(
                f"Expected a name and perhaps a default value, but found {quote(item.text)}. Arrays are not supported."
            )
        value = item.part(found.start(2), found.start(2) + len(found[2].rstrip(", \t\n"))) if found[2] else None
        yield found[1], item, value, item.group(found, 3) if found[3] else None


def switch(metadata: Piece | None, key: str) -> bool | None:
    """The value of a switch in `[key = value, …]`, if it is there."""
    for item in inner.split(",;") if metadata and (inner := metadata.inside("[]")) else ():
        name, _, value = (part.strip() for part in item.text.partition("="))
        if name == key and value not in ("true", "false"):
            raise item.fault(f"{quote(key)} must be given as true or false.")
        if name == key:
            return value == "true"
    return None


def members_of(piece: Piece) -> list[Piece]:
    """The members of a tuple, or else the piece itself."""
    inner = piece.inside("()")
    return members if inner and len(members := inner.split(",")) > 1 else [piece]
