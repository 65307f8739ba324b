"""Reaction text: one statement a line, covering the whole model language."""

import json
import re
from typing import Any

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.formats.models.algebra import literal
from jumpchain.schemas.formats.models.draft import Draft
from jumpchain.schemas.formats.models.reactions.source import STRING, Piece, Source, blanked
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.arrows import parse_arrow
from jumpchain.schemas.language.expression import TIME, Expression, names
from jumpchain.schemas.language.parser import is_name, parse

_NAME = r"[^\s!-/:-@\[-^`{-~]++"
_KEYWORD = re.compile(r"(species|constant|parameters?|variables?|observables?|noise)\s+(?=[^\s=,:+\-*/^<>!(])", re.I)
_HEADER = re.compile(rf"(name|description)\s+({STRING})|(volume)\s+([0-9.][^,]*)")
_DEFINITION = re.compile(
    rf"(?:d(?P<by_time>{_NAME}(?=/dt\b))/dt|(?P<name>{_NAME})(?P<prime>['′])?)\s*(?P<sign>:=|=(?![=>])|~)"
)
_LABEL = re.compile(rf"({STRING}|[^:,\"]*+)\s*:")
_THEN = re.compile(rf"(?<=[\s)])then(?:\s+(?={_NAME}\s*=)|$)")
_OPTIONS = re.compile(r"\[([^\[\]]*)\]$")
_EVENT_OPTIONS = {"once": {"once": True}, "not at start": {"at_start": False}}
_WRAPPED = re.compile(r"(uniform|normal|lognormal|poisson|molar|multiply|collision)\s*(?=\()")
_DRAWS = {"uniform": 2, "normal": 2, "lognormal": 2, "poisson": 1}
_ARROW_LIKE = re.compile(r"[-=–—]\s?>|<[-=]|[→⟶↔⇌⇒⇔←]")
_SECTIONS = {"constant": "species", "parameter": "parameters", "variable": "variables", "observable": "observables"}


def read_reactions(text: str) -> Draft:
    reader, most = _Reader(), limits.REACTIONS.value
    for line in Source(blanked(text, r"#.*|^[ \t]*(?://|%).*")).whole().lines():
        for statement in line.split(";") if ";" in line.text else [line]:
            if statement.text:
                reader.statement(statement)
        if len(reader.draft.reactions) > most:
            limits.REACTIONS.check(len(reader.draft.reactions))
    return reader.finished()


def _tree(piece: Piece) -> Expression:
    try:
        return parse(piece.text)
    except InputError as error:
        raise piece.moved(error) from None


def _number(piece: Piece) -> float:
    if names(tree := _tree(piece)):
        raise piece.fault(f"Expected a number, but found {quote(piece.text)}.")
    return evaluate(tree, {})


def _wrapped(piece: Piece) -> tuple[str, Piece] | None:
    """The word and the arguments of `word(...)`, for the words that are no functions of the expression language."""
    found = _WRAPPED.match(piece.text)
    inner = piece.part(found.end()).inside("()") if found else None
    return (found[1], inner) if found and inner else None


def _numbers(word: str, inner: Piece, *counts: int) -> list[float]:
    if len(args := inner.split(",")) not in counts:
        raise inner.fault(f"{word} takes {' or '.join(map(str, counts))} numbers, not {len(args)}.")
    return [_number(arg) for arg in args]


def _string(piece: Piece) -> str:
    try:
        text = str(json.loads(piece.text, strict=False))
        text.encode()
    except ValueError:
        raise piece.fault('Text in quotes takes the escapes of JSON, such as \\n, \\" and \\\\.') from None
    return text


class _Reader:
    def __init__(self) -> None:
        self.draft = Draft()
        self.declared: dict[str, tuple[str, Piece, Piece | None]] = {}
        """Each name's keyword, which may be empty, its place and its value."""
        self.flows: dict[tuple[str, str], tuple[Piece, Piece]] = {}
        self.reacting: dict[str, Piece] = {}
        self.read: dict[str, Piece] = {}
        self.formulas: dict[str, float | str] = {}

    def statement(self, piece: Piece) -> None:
        text = piece.text
        if header := _HEADER.fullmatch(text):
            key = header[1] or header[3]
            if key in self.draft.header:
                raise piece.fault(f"The {key} is given twice.")
            self.draft.header[key] = _string(piece.group(header, 2)) if header[1] else _number(piece.group(header, 4))
            self.draft.places[key,] = piece.place()
        elif _DEFINITION.match(text):
            self.definitions("", piece)
        elif (keyword := _KEYWORD.match(text)) and not _ARROW_LIKE.search(text.replace("<=", "")):
            word = keyword[1].lower()
            self.definitions(word if word == "species" else word.removesuffix("s"), piece.part(keyword.end()))
        else:
            self.jump(piece)

    def definitions(self, keyword: str, piece: Piece) -> None:
        items = piece.split(",")
        for item in items[:-1] if len(items) > 1 and not items[-1].text else items:
            found = _DEFINITION.match(item.text)
            if not found and not (keyword in ("species", "constant", "parameter", "variable") and is_name(item.text)):
                hint = " Decimals take a point, and thousands no comma." if item.text[:1].isdigit() else ""
                raise item.fault(f"Expected a name, '=' and a value, but found {quote(item.text)}.{hint}")
            name = found["name"] or found["by_time"] if found else item.text
            if not found:
                self.declare(name, keyword, item, None)
            elif keyword == "noise" or found["prime"] or found["by_time"]:
                field = "noise" if keyword == "noise" else "drift"
                if (name, field) in self.flows:
                    raise item.fault(f"The {field} of {quote(name)} is given twice.")
                self.flows[name, field] = item, item.part(found.end())
            else:
                self.declare(name, "observable" if found["sign"] == ":=" else keyword, item, item.part(found.end()))

    def declare(self, name: str, keyword: str, item: Piece, value: Piece | None) -> None:
        if name in self.declared:
            earlier_keyword, earlier, earlier_value = self.declared[name]
            if (value and earlier_value) or (keyword and earlier_keyword):
                raise item.fault(f"{quote(name)} is already defined on line {earlier.place().line}.")
            keyword, value = keyword or earlier_keyword, value or earlier_value
        self.declared[name] = keyword, item, value

    def formula(self, piece: Piece, *path: str | int) -> float | str:
        if path:
            self.draft.places[path] = piece.place()
        if (text := piece.text) not in self.formulas:
            tree = _tree(piece)
            self.formulas[text] = text if (value := literal(tree)) is None else value
            unseen = {name for name in names(tree) if name not in self.read}
            for word in re.finditer(_NAME, text) if unseen else ():
                if word[0] in unseen:
                    self.read.setdefault(word[0], piece.group(word, 0))
            self.read |= dict.fromkeys(unseen - self.read.keys(), piece)
        return self.formulas[text]

    def quantity(self, piece: Piece | None, *path: str | int) -> Any:
        if piece and (wrapped := _wrapped(piece)) and (word := wrapped[0]) in _DRAWS:
            numbers = _numbers(word, wrapped[1], _DRAWS[word])
            return {word: numbers if len(numbers) > 1 else numbers[0]}
        return piece and self.formula(piece, *path)

    def jump(self, whole: Piece) -> None:
        """A reaction or an event."""
        label = _LABEL.match(whole.text)
        name = label and (_string(whole.group(label, 1)) if label[1].startswith('"') else label[1].strip())
        piece = whole.part(label.end()) if label else whole
        if re.match(r"when[\s(]", piece.text) and len(piece.part(0, piece.text.find("then")).split(",")) == 1:
            self.event(name, whole, piece.part(len("when")))
        elif _ARROW_LIKE.search(piece.text) or len(piece.split(",")) > 1:
            self.reaction(name, whole, piece)
        else:
            forms = "a reaction ('k, A + B --> C'), a value ('k = 0.1') or an event ('when t >= 5 then A = 0')"
            raise whole.fault(f"Expected {forms}, but found {quote(whole.text)}.")

    def assignments(self, piece: Piece, path: Path) -> dict[str, float | str]:
        assigned: dict[str, float | str] = {}
        for item in piece.split(",") if piece.text else ():
            found = _DEFINITION.match(item.text)
            if not found or found["sign"] != "=" or found["prime"] or found["by_time"]:
                raise item.fault(f"Expected a name, '=' and its new value, but found {quote(item.text)}.")
            if found["name"] in assigned:
                raise item.fault(f"{quote(found['name'])} is assigned twice.")
            assigned[found["name"]] = self.formula(item.part(found.end()))
            self.draft.places[*path, "assign", found["name"]] = item.place()
        return assigned

    def event(self, name: str | None, whole: Piece, piece: Piece) -> None:
        path, flags = ("events", len(self.draft.events)), dict[str, bool]()
        if options := _OPTIONS.search(piece.text):
            for option in piece.group(options, 1).split(","):
                if option.text not in _EVENT_OPTIONS:
                    raise option.fault(f"An event's options are 'once' and 'not at start', not {quote(option.text)}.")
                flags |= _EVENT_OPTIONS[option.text]
            piece = piece.part(0, options.start())
        if not (then := _THEN.search(piece.text)):
            raise whole.fault("An event needs 'then' and its assignments, as in 'when t >= 5 then A = 0'.")
        self.draft.places[path] = whole.place()
        self.formula(when := piece.part(0, then.start()), *path, "when")
        event = {"when": when.text, "assign": self.assignments(piece.part(then.end()), path)}
        self.draft.events.append(({"name": name} if name else {}) | event | flags)

    def reaction(self, name: str | None, whole: Piece, piece: Piece) -> None:
        then = _THEN.search(piece.text)
        body = piece.part(0, then.start()) if then else piece
        try:
            directions = parse_arrow(body.text)
        except InputError as error:
            raise body.moved(error) from None
        laws = [body.part(*direction.law) for direction in directions]
        for species in (*directions[0].reactants, *directions[0].products):
            if species not in self.reacting:
                at = re.compile(rf"(?<![^\W\d]){re.escape(species)}(?!\w)").search(body.text, directions[-1].law[1])
                self.reacting[species] = body.part(at.start()) if at else body
        if not (then or whole.text.startswith('"') or any(map(_wrapped, laws))):
            for law in laws:
                self.formula(law)
            self.draft.add_reaction(whole.text, whole.place(verbatim=True))
            return
        if then and len(directions) > 1:
            raise piece.part(then.start()).fault("A reversible reaction cannot assign. Write its two directions apart.")
        for direction, law, suffix in zip(directions, laws, ("_forward", "_reverse"), strict=False):
            entry: dict[str, Any] = {"name": name + suffix * (len(laws) > 1)} if name else {}
            sides = {"reactants": direction.reactants, "products": direction.products}
            entry |= {key: it for key, it in sides.items() if it} | self.law(law, direction.mass_action)
            if then:
                entry["assign"] = self.assignments(piece.part(then.end()), ("reactions", len(self.draft.reactions)))
            self.draft.add_reaction(entry, whole.place())

    def law(self, piece: Piece, mass_action: bool) -> dict[str, Any]:
        if not (wrapped := _wrapped(piece)) or wrapped[0] in _DRAWS:
            return {"rate" if mass_action else "propensity": self.formula(piece)}
        word, inner = wrapped
        if not mass_action:
            raise piece.fault(f"{word}(…) gives a mass-action constant, so it takes the arrow '-->'.")
        if word == "collision":
            diameter, first, second, temperature, *energy = _numbers(word, inner, 4, 5)
            fields = {"diameter": diameter, "masses": [first, second], "temperature": temperature}
            return {"collision": fields | ({"activation_energy": energy[0]} if energy else {})}
        if word == "multiply" and (nested := _wrapped(inner)) and nested[0] == "molar":
            return {"k": self.formula(nested[1]), "multiply": True}
        return {"k": self.formula(inner)} if word == "molar" else {"rate": self.formula(inner), "multiply": True}

    def finished(self) -> Draft:
        draft, flowing = self.draft, {name: item for (name, _), (item, _) in self.flows.items()}
        for name, piece in (self.reacting | flowing).items():
            self.declared.setdefault(name, ("", piece, None))
        for name, (keyword, item, value) in self.declared.items():
            implied = "variables" if name in flowing else "species" if name in self.reacting else "parameters"
            section = _SECTIONS.get(keyword, keyword) or implied
            if name in flowing and section != "variables":
                raise flowing[name].fault(f"{quote(name)} is among the {section}; only a variable has drift or noise.")
            entry = self.quantity(value) if section != "variables" else self.variable(name, value)
            getattr(draft, section)[name] = {"initial": entry, "constant": True} if keyword == "constant" else entry
            draft.places[section, name] = item.place()
        for name, piece in self.read.items():
            if name not in self.declared and name not in (TIME, "pi"):
                draft.parameters[name], draft.places["parameters", name] = None, piece.place()
        if not (draft.reactions or draft.species or draft.variables or draft.observables or draft.events):
            raise InputError("The text has no reactions. Write one a line, as in 'k, A + B --> C'.")
        return draft

    def variable(self, name: str, value: Piece | None) -> dict[str, Any]:
        fields = [field for field in ("drift", "noise") if (name, field) in self.flows]
        flows = {field: self.formula(self.flows[name, field][1], "variables", name, field) for field in fields}
        return {"initial": self.quantity(value, "variables", name, "initial"), **flows}
