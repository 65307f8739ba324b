"""Reaction text: one statement a line, covering the whole model language."""

import re
from typing import Any, NamedTuple

from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.reactions.jumps import ARROW_LIKE, Jumps, without_loops
from jumpchain.formats.models.reactions.source import Piece, Source
from jumpchain.formats.models.reactions.values import NAME, Values, items_of, number_of, string_of, unwrapped
from jumpchain.formats.text import STRING, blanked
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.parser import is_name

_KEYWORD = re.compile(r"(species|constant|parameters?|variables?|observables?|noise)\s+(?=[^\s=,:+\-*/^<>!(\[])", re.I)
_HEADER = re.compile(rf"(name|description)\s+({STRING})|(volume)\s+([0-9.][^,]*)")
_INDEX = re.compile(rf"index\s++({NAME})\s*+=")
_KEY = rf"{NAME}(?:\[[^\[\]]*+\])?"
_DEFINITION = re.compile(
    rf"(?:d(?P<by_time>{_KEY}(?=/dt\b))/dt|(?P<name>{_KEY})(?P<prime>')?)\s*(?P<sign>:=|=(?![=>])|~)"
)
_OPEN_LOOP = re.compile(r"\bfor\s++\w++(?:\s*+,\s*+\w++){0,9}$")
_SECTIONS = {"constant": "species", "parameter": "parameters", "variable": "variables", "observable": "observables"}


def read_reactions(text: str) -> Draft:
    reader, most = _Reader(), limits.REACTIONS.value
    for line in Source(blanked(text, r"#.*|^[ \t]*(?://|%).*")).statements():
        for statement in line.split(";") if ";" in line.text else [line]:
            if statement.text:
                reader.statement(statement)
        if len(reader.draft.reactions) > most:
            limits.REACTIONS.check(len(reader.draft.reactions))
    return reader.finished()


class _Definition(NamedTuple):
    keyword: str
    """It may be empty."""
    item: Piece
    value: Piece | None


def _stem(key: str) -> str:
    return key.partition("[")[0]


def _items(piece: Piece) -> list[Piece]:
    """The comma in `for a, b in road` parts nothing."""
    items: list[Piece] = []
    for item in items_of(piece):
        is_open = items and _OPEN_LOOP.search(items[-1].text[-200:])
        items.append(Piece(item.source, items.pop().start, item.end) if is_open else item)
    return items


class _Reader:
    def __init__(self) -> None:
        self.draft = Draft()
        self.values = Values(self.draft)
        self.jumps = Jumps(self.values)
        self.declared: dict[str, _Definition] = {}
        self.flows: dict[tuple[str, str], _Definition] = {}

    def statement(self, piece: Piece) -> None:
        text = piece.text
        if header := _HEADER.fullmatch(text):
            key = header[1] or header[3]
            if key in self.draft.header:
                raise piece.fault(f"The {key} is given twice.")
            self.draft.header[key] = (
                string_of(piece.group(header, 2)) if header[1] else number_of(piece.group(header, 4))
            )
            self.draft.places[key,] = piece.place()
        elif index := _INDEX.match(text):
            if index[1] in self.draft.indices:
                raise piece.fault(f"The index {quote(index[1])} is given twice.")
            self.draft.indices[index[1]] = self.values.index(piece.part(index.end()), "indices", index[1])
            self.draft.places["indices", index[1]] = piece.place()
        elif _DEFINITION.match(text):
            self.definitions("", piece)
        elif (keyword := _KEYWORD.match(text)) and not ARROW_LIKE.search(text.replace("<=", "")):
            word = keyword[1].lower()
            self.definitions(word if word == "species" else word.removesuffix("s"), piece.part(keyword.end()))
        else:
            self.values.enter(piece)
            self.jumps.read(piece)

    def definitions(self, keyword: str, piece: Piece) -> None:
        for item in _items(piece):
            if not (found := _DEFINITION.match(item.text)):
                may_lack_value = keyword in ("species", "constant", "parameter", "variable")
                if not (may_lack_value and is_name(_stem(item.text))):
                    hint = " Decimals take a point, and thousands no comma." if item.text[:1].isdigit() else ""
                    raise item.fault(f"Expected a name, '=' and a value, but found {quote(item.text)}.{hint}")
                self.declare(item.text, _Definition(keyword, item, None))
                continue
            key, value = found["name"] or found["by_time"], item.part(found.end())
            field = "noise" if keyword == "noise" else "drift" if found["prime"] or found["by_time"] else None
            bare, loops = without_loops(value)
            is_taken = (key, field) in self.flows if field else key in self.declared
            if loops and (is_taken or bare.inside("[]") or unwrapped(bare, ["table"]) or self.values.drawn(bare)):
                key, value = f"{key} {loops.text}", bare
            if field and (key, field) in self.flows:
                raise item.fault(f"The {field} of {quote(key)} is given twice.")
            if field:
                self.flows[key, field] = _Definition("", item, value)
            elif table := unwrapped(value, ["table"]):
                if key in self.draft.tables:
                    raise item.fault(f"The table {quote(key)} is given twice.")
                self.draft.places["tables", key] = item.place()
                self.draft.tables[key] = self.values.table(table[1], "tables", key)
            else:
                self.declare(key, _Definition("observable" if found["sign"] == ":=" else keyword, item, value))

    def declare(self, key: str, new: _Definition) -> None:
        if earlier := self.declared.get(key):
            if (new.value and earlier.value) or (new.keyword and earlier.keyword):
                raise new.item.fault(f"{quote(key)} is already defined on line {earlier.item.place().line}.")
            new = _Definition(new.keyword or earlier.keyword, new.item, new.value or earlier.value)
        self.declared[key] = new

    def finished(self) -> Draft:
        draft, reacting = self.draft, self.jumps.reacting
        flowing = {_stem(key): it.item for (key, _), it in self.flows.items()}
        stems = {_stem(key) for key in self.declared}
        for name, piece in (reacting | flowing).items():
            is_array = piece.source.text.startswith(f"{name}[", piece.start + piece.text.startswith(f"d{name}"))
            if name not in stems and not is_array:
                self.declared[name] = _Definition("", piece, None)
        keywords = {_stem(key): it.keyword for key, it in self.declared.items() if it.keyword}
        for key, (keyword, item, value) in self.declared.items():
            stem = _stem(key)
            implied = "variables" if stem in flowing else "species" if stem in reacting else "parameters"
            word = keyword or keywords.get(stem, implied)
            section = _SECTIONS.get(word, word)
            if stem in flowing and section != "variables":
                raise flowing[stem].fault(f"{quote(stem)} is among the {section}; only a variable has drift or noise.")
            draft.places[section, key] = draft.keys[section, key] = item.place()
            getattr(draft, section)[key] = self.entry(key, section, _Definition(keyword, item, value))
        for (key, field), (_, item, value) in self.flows.items():
            assert value is not None
            self.values.enter(item)
            draft.places.setdefault(("variables", key), item.place())
            draft.variables.setdefault(key, {})[field] = self.values.formula(value, "variables", key, field)
        self.note_missing_parameters({*map(_stem, self.declared), *map(_stem, draft.tables)})
        if not (draft.reactions or draft.species or draft.variables or draft.observables or draft.events):
            raise InputError("The text has no reactions. Write one a line, as in 'k, A + B --> C'.")
        return draft

    def entry(self, key: str, section: str, definition: _Definition) -> Any:
        keyword, item, value = definition
        self.values.enter(item)
        if section == "variables":
            return {"initial": self.values.quantity(value, section, key, "initial")}
        is_idle = value is None and key in self.jumps.in_transit
        initial = 0 if is_idle else self.values.quantity(value, section, key)
        return {"initial": initial, "constant": True} if keyword == "constant" else initial

    def note_missing_parameters(self, declared: set[str]) -> None:
        draft = self.draft
        rows = [row for index in draft.indices.values() if isinstance(index, list) for row in index]
        labels = {label for row in rows for label in (row if isinstance(row, list) else [row])}
        known = {*declared, *draft.indices, *labels, "pi"}
        for name, piece in self.values.read.items():
            if name not in known:
                draft.parameters[name], draft.places["parameters", name] = None, piece.place()
