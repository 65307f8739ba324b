"""The statements of reaction text that fire: reactions and events."""

import re
from typing import Any

from jumpchain.formats.models.reactions.source import Piece
from jumpchain.formats.models.reactions.values import NAME, Values, free_names, numbers_of, string_of, unwrapped
from jumpchain.formats.text import STRING
from jumpchain.schemas.errors import InputError, Path, quote
from jumpchain.schemas.language.arrows import Arrow, directed, parse_arrow
from jumpchain.schemas.language.indices import masked
from jumpchain.schemas.language.loops import loops_start

ARROW_LIKE = re.compile(r"[-=–—]\s?>|<[-=]|[→⟶↔⇌⇒⇔←]")
_TARGET = rf"{NAME}(?:\s*+\[_*+\])?"
_LABEL = re.compile(rf"({STRING}|(?:\[[^\[\]:\"]*+\]|[^:,\"])*+)\s*:")
_CONDITION_AND_COLON = re.compile(r"when\b[^:,<>=]*[<>=][^:,]*:")
_ASSIGNMENT = re.compile(rf"(?P<let>let\s++(?={NAME}))?(?P<target>{_TARGET})\s*+=(?![=>])")
_THEN, _LATER = (
    re.compile(rf"(?<=[\s)\]]){it}\s++(?=\(?(?:let\s++)?{_TARGET}\s*+=(?![=>]))") for it in ("then", "later")
)
_BARE_THEN = re.compile(r"(?<=[\s)\]])then$")
_AFTER = re.compile(r"(?<=[\w)\].])(?<!\band)(?<!\bor)(?<!\bnot)\s++after\b\s*+(?=[\w(.-])")
_OPTIONS = re.compile(r"(?:(?<=[\s)\]0-9])|(?=\[\s*+(?:once|not)\b))\[((?:[^\[\]]|\[[^\[\]]*+\])*+)\]$")
_ENDS_IN_NAME = re.compile(r"[^\W\d]\w*+$")
_PRIORITY = re.compile(r"priority\b\s*+=?")
_FLAGS = {"once": {"once": True}, "not at start": {"at_start": False}, "not persistent": {"persistent": False}}
_CONSTANTS = ("molar", "multiply", "collision")


def without_loops(piece: Piece) -> tuple[Piece, Piece | None]:
    start = loops_start(piece.text)
    return (piece.part(0, start), piece.part(start)) if start < len(piece.text) else (piece, None)


def _cut(piece: Piece, keyword: re.Pattern[str]) -> tuple[Piece, Piece | None]:
    """What stands before a keyword, and what after it."""
    found = keyword.search(masked(piece.text))
    return (piece.part(0, found.start()), piece.part(found.end())) if found else (piece, None)


class Jumps:
    def __init__(self, values: Values) -> None:
        self.values, self.draft = values, values.draft
        self.reacting: dict[str, Piece] = {}
        """Each species, or array of them, and where it first reacts."""
        self.in_transit: set[str] = set()

    def read(self, whole: Piece) -> None:
        label = None if _CONDITION_AND_COLON.match(whole.text) else _LABEL.match(whole.text)
        name = label and (string_of(whole.group(label, 1)) if label[1].startswith('"') else label[1].strip())
        piece = whole.part(label.end()) if label else whole
        head, _ = _cut(piece, _THEN)
        # A comma ends a rate, which may begin with a parameter called `when`.
        if re.match(r"when[\s(]", piece.text) and not (len(head.split(",")) > 1 and ARROW_LIKE.search(head.text)):
            self.event(name, whole, piece.part(len("when")))
        elif ARROW_LIKE.search(piece.text) or len(piece.split(",")) > 1:
            self.reaction(name, whole, piece)
        else:
            forms = "a reaction ('k, A + B --> C'), a value ('k = 0.1') or an event ('when t >= 5 then A = 0')"
            raise whole.fault(f"Expected {forms}, but found {quote(whole.text)}.")

    def assignments(self, piece: Piece | None, path: Path, field: str) -> dict[str, Any]:
        """The fields `let` and `field`. An assignment with loops of its own stands in parentheses."""
        fields: dict[str, dict[str, float | str]] = {}
        for item in piece.split(",") if piece and piece.text else ():
            item = item.inside("()") or item
            if not (found := _ASSIGNMENT.match(masked(item.text))) or (found["let"] and field == "later"):
                raise item.fault(f"Expected a name, '=' and its new value, but found {quote(item.text)}.")
            own, target = "let" if found["let"] else field, item.group(found, "target")
            if target.text in fields.setdefault(own, {}):
                raise item.fault(f"{quote(target.text)} is assigned twice.")
            fields[own][target.text] = self.values.formula(item.part(found.end()), *path, own, target.text)
            self.draft.keys[*path, own, target.text] = target.place()
        return fields

    def looped(self, loops: Piece | None, path: Path) -> dict[str, str]:
        if loops is None:
            return {}
        self.draft.places[*path, "for"] = (heads := loops.part(len("for"))).place(verbatim=True)
        return {"for": heads.text}

    def event(self, name: str | None, whole: Piece, piece: Piece) -> None:
        path = "events", len(self.draft.events)
        piece, last = self.options(piece, path)
        piece, loops = without_loops(piece)
        piece, first = self.options(piece, path)
        head, assignments = _cut(piece, _THEN if _THEN.search(masked(piece.text)) else _BARE_THEN)
        if assignments is None:
            raise whole.fault("An event needs 'then' and its assignments, as in 'when t >= 5 then A = 0'.")
        self.draft.places[path] = whole.place()
        when, delay = _cut(head, _AFTER)
        self.values.formula(when, *path, "when")
        event = {"when": when.text, "assign": {}} | self.assignments(assignments, path, "assign")
        event |= {"delay": self.values.formula(delay, *path, "delay")} if delay else {}
        self.draft.events.append(({"name": name} if name else {}) | event | first | last | self.looped(loops, path))

    def options(self, piece: Piece, path: Path) -> tuple[Piece, dict[str, Any]]:
        """An event without the options in brackets at its end, and those. A subscript touches its array's name."""
        found, fields = _OPTIONS.search(piece.text), dict[str, Any]()
        is_subscript = found and _ENDS_IN_NAME.search(piece.text, max(found.start() - 50, 0), found.start())
        if not found or (is_subscript and " ".join(found[1].partition(",")[0].split()) not in _FLAGS):
            return piece, fields
        for option in piece.group(found, 1).split(","):
            if priority := _PRIORITY.match(option.text):
                fields["priority"] = self.values.formula(option.part(priority.end()), *path, "priority")
            elif (words := " ".join(option.text.split())) in _FLAGS:
                fields |= _FLAGS[words]
            else:
                known = "'once', 'not at start', 'not persistent' and 'priority' with a value"
                raise option.fault(f"An event's options are {known}, not {quote(option.text)}.")
        return piece.part(0, found.start()), fields

    def reaction(self, name: str | None, whole: Piece, piece: Piece) -> None:
        body, loops = without_loops(piece)
        body, later = _cut(body, _LATER)
        body, then = _cut(body, _THEN)
        try:
            directions = parse_arrow(body.text)
        except InputError as error:
            raise body.moved(error) from None
        first, laws = directions[0], [body.part(*direction.law) for direction in directions]
        self.in_transit.update(transit := [first.in_transit] if first.in_transit else [])
        for species in (*first.reactants, *first.products, *transit):
            if (array := species.partition("[")[0].strip()) not in self.reacting:
                self.reacting[array] = body.part(directions[-1].law[1]).word(array)
        for direction, law in zip(directions, laws, strict=True):
            self.refuse_double_counting(direction, law)
        delay = body.part(*first.delay) if first.delay else None
        if not (then or later or whole.text.startswith('"') or any(unwrapped(law, _CONSTANTS) for law in laws)):
            for formula in filter(None, [*laws, delay]):
                self.values.formula(formula)
            self.draft.add_reaction(whole.text, whole.place(verbatim=True))
            return
        if (assigning := then or later) and len(directions) > 1:
            raise assigning.fault("A reversible reaction cannot assign. Write its two directions apart.")
        labels = directed(name, bool(loops)) if len(directions) > 1 else [name]
        for direction, law, label in zip(directions, laws, labels, strict=True):
            path = "reactions", len(self.draft.reactions)
            given = {"name": label, "reactants": direction.reactants, "products": direction.products}
            entry = {key: it for key, it in given.items() if it} | self.law(law, direction.mass_action, path)
            for side in ("reactants", "products"):
                sides = body.part(directions[-1].law[1])
                self.draft.places |= {(*path, side, it): sides.word(it).place() for it in getattr(direction, side)}
            entry |= self.assignments(then, path, "assign") | self.assignments(later, path, "later")
            entry |= {"delay": self.values.formula(delay, *path, "delay")} if delay else {}
            entry |= dict.fromkeys(["in_transit"] * len(transit), first.in_transit) | self.looped(loops, path)
            self.draft.add_reaction(entry, whole.place())

    def refuse_double_counting(self, direction: Arrow, law: Piece) -> None:
        """Resolving would refuse it too, but with advice that suits JSON."""
        suspects = [name for name in direction.reactants if name in law.text]
        if direction.mass_action and suspects and not unwrapped(law, _CONSTANTS):
            for name in suspects:
                if name in free_names(law) or ("[" in name and law.word(name) is not law and "for" not in law.text):
                    raise law.fault(
                        f"The rate names its own reactant {quote(name)}, and would be multiplied by it again. If it is "
                        f"the whole firing rate, use '=>'. If the product is meant, write "
                        f"{quote(f'multiply({law.text})')}."
                    )

    def law(self, piece: Piece, mass_action: bool, path: Path) -> dict[str, Any]:
        def field(name: str, formula: Piece) -> dict[str, Any]:
            self.draft.keys[*path, name] = piece.place()
            return {name: self.values.formula(formula, *path, name)}

        if not (wrapped := unwrapped(piece, _CONSTANTS)):
            return field("rate" if mass_action else "propensity", piece)
        word, inner = wrapped
        if not mass_action:
            raise piece.fault(f"{word}(…) gives a mass-action constant, so it takes the arrow '-->'.")
        if word == "collision":
            diameter, first, second, temperature, *energy = numbers_of(word, inner, 4, 5)
            fields = {"diameter": diameter, "masses": [first, second], "temperature": temperature}
            return {"collision": fields | ({"activation_energy": energy[0]} if energy else {})}
        if word == "molar":
            return field("k", inner)
        nested = unwrapped(inner, ["molar"])
        return (field("k", nested[1]) if nested else field("rate", inner)) | {"multiply": True}
