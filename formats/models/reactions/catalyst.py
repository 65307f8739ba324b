"""Catalyst.jl's `@reaction_network` block, with the values that the Julia code around it gives as pairs."""

import math
import re
from collections.abc import Iterator
from typing import Any

from jumpchain.formats.models.algebra import ONE, ZERO, arrow, formula, operands, product
from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.functions import applied
from jumpchain.formats.models.infix import NAME, Dialect, read_formula
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.models.reactions.julia import Script, declarations, members_of, switch
from jumpchain.formats.models.reactions.source import Piece
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, names, render
from jumpchain.schemas.language.reactions import HIGHEST_ORDER

_FORWARD = "--> -> => > → ↣ ↦ ⇾ ⟶ ⟼ ⥟ ⇀ ⇁ ⇒ ⟾".split()  # noqa: SIM905
_BACKWARD = "<-- <= < ← ↢ ↤ ⇽ ⟵ ⟻ ⥚ ⥞ ↼ ↽ ⇐ ⟽".split()  # noqa: SIM905
_BOTH_WAYS = "<--> <-> <=> ↔ ⟷ ⇄ ⇆ ⇌ ⇋ ⇔ ⟺".split()  # noqa: SIM905
_WHOLE_PROPENSITY = "=> <= <=> ⇒ ⟾ ⇐ ⟽ ⇔ ⟺".split()  # noqa: SIM905
_ARROW = re.compile("|".join(sorted(_FORWARD + _BACKWARD + _BOTH_WAYS, key=len, reverse=True)))
_EQUATION = re.compile(rf"(?:D\((?P<flowing>{NAME})\)|(?P<name>{NAME})(?:\(t\))?)\s*~")
_CONSTANTS: dict[str, Expression] = {
    TIME: Name(TIME),
    **{name: Number(value) for name, value in {"π": math.pi, "pi": math.pi, "ℯ": math.e}.items()},
    "true": ONE,
    "false": ZERO,
}
_OUR_NAMES = {"round": "round_to_even", "div": "quotient"}
_WITHOUT_EFFECT = ("require_declaration", "default_noise_scaling", "unit_checks")

Counts = dict[str, int]


def read_catalyst(text: str) -> Draft:
    return _Block(Script(text)).draft()


class _Block:
    def __init__(self, script: Script) -> None:
        self.script, self.built = script, Draft(header={"name": script.name} if script.name else {})
        self.namer = Namer()
        self.names = self.namer.adopt(re.findall(NAME, script.whole.text))
        self.dialect = Dialect(self.name, self.function)
        self.current = script.whole
        self.used: dict[str, Piece] = {}
        """Each name of the model, and where it first appears."""
        self.sections: dict[str, str] = {}
        self.values: dict[str, float | str] = {}
        self.drifts: dict[str, float | str] = {}
        self.constant: set[str] = set()
        self.combinatoric = True
        self.multiplied: list[str] = []

    def draft(self) -> Draft:
        built = self.built
        for option, statement in self.script.options:
            self.option(option, statement)
        self.options_from_script()
        limits.REACTIONS.check(len(self.script.reactions))
        for statement in self.script.reactions:
            self.reaction(statement)
        self.values_from_script()
        for name, piece in self.used.items():
            section, value = self.sections.get(name, "parameters"), self.values.get(name)
            entry = {"initial": value, "drift": self.drifts.get(name, 0.0)} if section == "variables" else value
            getattr(built, section)[name] = {"initial": value, "constant": True} if name in self.constant else entry
            built.places[section, name] = piece.place()
        if self.multiplied:
            built.warnings.append(
                f"The rates on lines {listed(self.multiplied)} name their own reactants. As in Catalyst, they are "
                "multiplied by the reactants again; for a whole propensity, use '=>'."
            )
        return built

    def named(self, written: str) -> str:
        if written not in self.names:  # It runs on from a number, as in 1e3k.
            self.names |= self.namer.adopt([written])
        return self.names[written]

    def name(self, written: str) -> Expression:
        if written in _CONSTANTS and self.named(written) not in self.sections:
            return _CONSTANTS[written]
        return Name(self.use(written, self.current))

    def function(self, written: str, args: list[Expression]) -> Expression:
        if args == [Name(TIME)] and self.named(written) in self.sections:
            return self.name(written)
        if written == "log" and len(args) == 2:
            return Call("/", (applied("log", args[1:]), applied("log", args[:1])))
        if written in ("float", "Float64", "Float32") and len(args) == 1:
            return args[0]
        return applied(
            "atan2" if (written, len(args)) == ("atan", 2) else _OUR_NAMES.get(written, written), args, written
        )

    def use(self, written: str, piece: Piece) -> str:
        name = self.named(written)
        if name not in self.used:
            self.used[name] = piece.word(written)
            self.built.renamed |= {written: name} if name != written else {}
        return name

    def tree(self, piece: Piece) -> Expression:
        self.current = piece
        return read_formula(piece.source.text, self.dialect, piece.start, piece.end)

    def declare(self, written: str, section: str, piece: Piece) -> str:
        name = self.use(written, piece)
        if self.sections.setdefault(name, section) != section:
            raise piece.fault(f"{quote(written)} is already among the {self.sections[name]}.")
        return name

    def option(self, option: str, statement: Piece) -> None:
        if option in ("species", "parameters", "variables"):
            for written, item, value, metadata in declarations(statement):
                fixed = switch(metadata, "isconstantspecies") or switch(metadata, "isbcspecies")
                name = self.declare(written, "species" if fixed else option, item)
                self.constant |= {name} if fixed else set()
                self.values |= {name: formula(self.tree(value))} if value else {}
        elif option in ("observables", "equations"):
            found = _EQUATION.match(statement.text)
            if not found or bool(found["flowing"]) != (option == "equations"):
                forms = "'D(V) ~ formula'; algebraic ones are not" if option == "equations" else "'name ~ formula'"
                raise statement.fault(f"The {option} supported have the form {forms}.")
            section = "variables" if found["flowing"] else "observables"
            name = self.declare(found["flowing"] or found["name"], section, statement)
            (self.drifts if found["flowing"] else self.values)[name] = formula(self.tree(statement.part(found.end())))
        elif option == "combinatoric_ratelaws" and statement.text in ("true", "false"):
            self.combinatoric = statement.text == "true"
        elif option not in _WITHOUT_EFFECT and (option, statement.text) != ("ivs", TIME):
            advice = " Import the rest, and add them as the model's 'events'." * option.endswith("events")
            raise statement.fault(f"Catalyst's option {quote('@' + option)} is not supported.{advice}")

    def reaction(self, statement: Piece) -> None:
        rates, equation, metadata, *extra = [*statement.split(","), None, None, None]
        if not rates or not equation or not (mark := _ARROW.search(equation.text)):
            raise statement.fault("A reaction must have a rate, a comma and an arrow, as in 'k, A + B --> C'.")
        if metadata and (any(extra) or not (metadata.inside("[]") or metadata.inside("()"))):
            raise metadata.fault("Only metadata in square brackets may follow a reaction. Write one reaction a line.")
        left, right = equation.part(0, mark.start()), equation.part(mark.end())
        metadata = metadata or statement.part(0, 0)
        ways = [(rates, right, left, metadata) if mark[0] in _BACKWARD else (rates, left, right, metadata)]
        if mark[0] in _BOTH_WAYS:
            if len(pair := members_of(rates)) != 2:
                raise rates.fault("A reversible reaction needs two rates, as in '(kf, kr), A + B <--> C'.")
            if len(notes := members_of(metadata)) > 2:
                raise metadata.fault("A reversible reaction takes a pair of metadata, one for each direction.")
            ways = [(pair[0], left, right, notes[0]), (pair[1], right, left, notes[-1])]
        for way in ways:
            for rate, reactants, products, own in self.unbundled(statement, *way):
                # The metadata overrules the arrow.
                as_written = switch(own, "only_use_rate")
                mass_action = mark[0] not in _WHOLE_PROPENSITY if as_written is None else not as_written
                entry = self.entry(statement, self.side(reactants), self.side(products), rate, mass_action)
                self.built.add_reaction(entry, statement.place())

    def unbundled(self, statement: Piece, *pieces: Piece) -> Iterator[tuple[Piece, ...]]:
        tuples = [members_of(piece) for piece in pieces]
        size = max(map(len, tuples))
        if any(len(members) not in (1, size) for members in tuples):
            raise statement.fault("The tuples that bundle these reactions differ in length.")
        return zip(*(members * (size // len(members)) for members in tuples), strict=True)

    def side(self, piece: Piece) -> Counts:
        counts: Counts = {}
        waiting = [(self.tree(piece), 1.0)]
        while waiting:
            match waiting.pop():
                case Name(name), count if name != TIME and count.is_integer() and count > 0:
                    if self.sections.setdefault(name, "species") != "species":
                        raise piece.fault(f"{quote(name)} is among the {self.sections[name]}; only species react.")
                    counts[name] = counts.get(name, 0) + int(count)
                case Call("+", terms), count:
                    waiting += [(term, count) for term in reversed(terms)]
                case Call("*", (Number(times), *rest)), count:
                    waiting.append((product(*rest), count * times))
                case Number(0.0), _:
                    pass
                case _:
                    expected = "Expected species with whole numbers, as in '2X + Y'"
                    raise piece.fault(f"{expected}. Symbolic and fractional stoichiometry is not supported.")
        return counts

    def entry(self, statement: Piece, reactants: Counts, products: Counts, rate: Piece, mass_action: bool) -> Any:
        law = self.tree(rate)
        if mass_action and not self.combinatoric and sum(reactants.values()) <= HIGHEST_ORDER:
            law = product(Number(float(math.prod(map(math.factorial, reactants.values())))), *operands(law, "*"))
        if not mass_action or reactants.keys().isdisjoint(names(law)):
            return arrow(render(law), reactants, products, mass_action)
        self.multiplied.append(str(statement.place().line))
        return {"reactants": reactants, "products": products, "rate": formula(law), "multiply": True}

    def options_from_script(self) -> None:
        if settings := self.script.mentions(r"\bcombinatoric_ratelaws\s*=\s*(?:true|false)\b"):
            chosen = {it.text.endswith("true") for it in settings}
            if len(chosen) > 1:
                raise settings[-1].fault("The script sets 'combinatoric_ratelaws' both ways. Keep one.")
            self.combinatoric = chosen.pop()
        if extras := self.script.mentions(r"Callback\b|\b(?:discrete|continuous)_events\b"):
            self.built.warnings.append(
                f"The script's callbacks and events, as on line {extras[0].place().line}, were not read. "
                "Add them as the model's 'events'."
            )

    def values_from_script(self) -> None:
        given: dict[str, float | str] = {}
        for written, piece in self.script.pairs():
            if (name := self.named(written)) not in self.used or self.sections.get(name) == "observables":
                continue
            value = formula(self.tree(piece))
            if given.setdefault(name, value) != value:
                raise piece.fault(f"{quote(written)} is given two values, {given[name]} and {value}. Keep one.")
        self.values |= given
        self.values_from_assignments()

    def values_from_assignments(self) -> None:
        taken: dict[str, Piece] = {}
        # Backwards, as an assignment may read an earlier one.
        for written, updates, piece in reversed(self.script.assignments()):
            name = self.named(written)
            wanted = name in taken or (name in self.used and self.values.get(name, name) == name)
            if not wanted or piece.text.startswith("[") or "=>" in piece.text:  # `p = [...]` only shares a name.
                continue
            if updates or taken.setdefault(name, piece).text != piece.text:
                raise piece.fault(f"The script gives {quote(written)} more than one value. Keep one.")
            known = len(self.used)
            try:
                self.values[name] = formula(self.tree(piece))
            except InputError:  # The value stays missing.
                while len(self.used) > known:
                    self.used.popitem()
