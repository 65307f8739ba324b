"""Reaction text: one statement a line, covering the whole model language."""

import re
from typing import Any

from jumpchain.formats.models.algebra import literal
from jumpchain.formats.models.draft import DRAWS, Draft, distribution
from jumpchain.formats.models.reactions.source import Piece, Source
from jumpchain.formats.models.reactions.values import number_of, numbers_of, string_of, tree_of, unwrapped
from jumpchain.formats.text import STRING, blanked
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.language.arrows import Arrow, parse_arrow
from jumpchain.schemas.language.expression import TIME, names
from jumpchain.schemas.language.parser import is_name

_NAME = r"[^\s!-/:-@\[-^`{-~]++"
_KEYWORD = re.compile(r"(species|constant|parameters?|variables?|observables?|noise)\s+(?=[^\s=,:+\-*/^<>!(])", re.I)
_HEADER = re.compile(rf"(name|description)\s+({STRING})|(volume)\s+([0-9.][^,]*)")
_DEFINITION = re.compile(
    rf"(?:d(?P<by_time>{_NAME}(?=/dt\b))/dt|(?P<name>{_NAME})(?P<prime>')?)\s*(?P<sign>:=|=(?![=>])|~)"
)
_LABEL = re.compile(rf"({STRING}|[^:,\"]*+)\s*:")
_CONDITION_AND_COLON = re.compile(r"when\b[^:,<>=]*[<>=][^:,]*:")
_THEN = re.compile(rf"(?<=[\s)])then\s+(?={_NAME}\s*=)")
_OPTIONS = re.compile(r"\[([^\[\]]*)\]$")
_EVENT_OPTIONS = {"once": {"once": True}, "not at start": {"at_start": False}}
_ARROW_LIKE = re.compile(r"[-=–—]\s?>|<[-=]|[→⟶↔⇌⇒⇔←]")
_SECTIONS = {"constant": "species", "parameter": "parameters", "variable": "variables", "observable": "observables"}


def read_reactions(text: str) -> Draft:
    reader, most = _Reader(), limits.REACTIONS.value
    for line in Source(blanked(text, r"#.*|^[ \t]*(?://|%).*")).lines():
        for statement in line.split(";") if ";" in line.text else [line]:
            if statement.text:
                reader.statement(statement)
        if len(reader.draft.reactions) > most:
            limits.REACTIONS.check(len(reader.draft.reactions))
    return reader.finished()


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
            self.draft.header[key] = (
                string_of(piece.group(header, 2)) if header[1] else number_of(piece.group(header, 4))
            )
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
            tree = tree_of(piece)
            self.formulas[text] = text if (value := literal(tree)) is None else value
            self.read |= {name: piece.word(name) for name in names(tree) if name not in self.read}
        return self.formulas[text]

    def quantity(self, piece: Piece | None, *path: str | int) -> Any:
        if piece and (wrapped := unwrapped(piece)) and (word := wrapped[0]) in DRAWS:
            return distribution(word, numbers_of(word, wrapped[1], DRAWS[word]))
        return piece and self.formula(piece, *path)

    def jump(self, whole: Piece) -> None:
        """A reaction or an event."""
        label = None if _CONDITION_AND_COLON.match(whole.text) else _LABEL.match(whole.text)
        name = label and (string_of(whole.group(label, 1)) if label[1].startswith('"') else label[1].strip())
        piece = whole.part(label.end()) if label else whole
        head = piece.part(0, then.start()) if (then := _THEN.search(piece.text)) else piece
        # A comma ends a rate, which may begin with a parameter called `when`.
        if re.match(r"when[\s(]", piece.text) and not (len(head.split(",")) > 1 and _ARROW_LIKE.search(head.text)):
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
                if (words := " ".join(option.text.split())) not in _EVENT_OPTIONS:
                    raise option.fault(f"An event's options are 'once' and 'not at start', not {quote(option.text)}.")
                flags |= _EVENT_OPTIONS[words]
            piece = piece.part(0, options.start())
        if not (then := _THEN.search(piece.text) or re.search(r"(?<=[\s)])then$", piece.text)):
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
                self.reacting[species] = body.part(directions[-1].law[1]).word(species)
        for direction, law in zip(directions, laws, strict=True):
            self.refuse_double_counting(direction, law)
        if not (then or whole.text.startswith('"') or any(map(unwrapped, laws))):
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

    def refuse_double_counting(self, direction: Arrow, law: Piece) -> None:
        """Resolving would refuse it too, but with advice that suits JSON."""
        if direction.mass_action and not unwrapped(law) and any(name in law.text for name in direction.reactants):
            for name in direction.reactants.keys() & set(names(tree_of(law))):
                raise law.fault(
                    f"The rate names its own reactant {quote(name)}, and would be multiplied by it again. If it is the "
                    f"whole firing rate, use '=>'. If the product is meant, write {quote(f'multiply({law.text})')}."
                )

    def law(self, piece: Piece, mass_action: bool) -> dict[str, Any]:
        if not (wrapped := unwrapped(piece)) or wrapped[0] in DRAWS:
            return {"rate" if mass_action else "propensity": self.formula(piece)}
        word, inner = wrapped
        if not mass_action:
            raise piece.fault(f"{word}(…) gives a mass-action constant, so it takes the arrow '-->'.")
        if word == "collision":
            diameter, first, second, temperature, *energy = numbers_of(word, inner, 4, 5)
            fields = {"diameter": diameter, "masses": [first, second], "temperature": temperature}
            return {"collision": fields | ({"activation_energy": energy[0]} if energy else {})}
        if word == "multiply" and (nested := unwrapped(inner)) and nested[0] == "molar":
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
