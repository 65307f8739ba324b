"""BioNetGen's `.net` files: a reaction network generated from rules."""

import math
import re
from dataclasses import replace

from jumpchain.formats.models.algebra import ONE, arrow, formula, operands, product, total
from jumpchain.formats.models.draft import Draft, Place, on_line
from jumpchain.formats.models.functions import applied, falling_factorial
from jumpchain.formats.models.infix import Dialect, read_formula
from jumpchain.formats.models.naming import Namer, changed
from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, render, substitute
from jumpchain.schemas.language.parser import is_name, parse
from jumpchain.schemas.language.resolve import HIGHEST_ORDER

_READ = ("parameters", "species", "functions", "reactions", "groups")
# Older versions repeat what the network was generated from.
_ALREADY_EXPANDED = ("molecule types", "observables", "reaction rules", "compartments", "reactions text")
_ACTION = re.compile(r"\w+\s*\(.*\)\s*;?")
_SETTING = re.compile(r"setParameter|(?:set|add)Concentration")
_DEFINITION = re.compile(r"(?:[0-9]+\s+)?(\w+)(\([^()]*\))?(?:\s*=\s*|\s+)(?=\S)")
_SPECIES = re.compile(r"([0-9]{1,15})\s+(\S+)\s+(?=\S)")
_REACTION = re.compile(r"\S+\s+([0-9]+(?:\s*,\s*[0-9]+)*)\s+([0-9]+(?:\s*,\s*[0-9]+)*)\s+(?=[^\s,])")
_GROUP = re.compile(r"[0-9]+\s+(\w+)(?:\s+|$)")
_MEMBER = re.compile(r"\s*(?:([0-9]{1,15}(?:\.[0-9]*)?)\s*\*\s*)?([0-9]+)\s*")
_NAMED_LAW = re.compile(r"(?:(\S+)\*)?(Sat|MM|Hill)\s+(\w.*)")
_FIXED = re.compile(r"(?:@\w+::?)?\$")
# The substrate that is not bound to the enzyme solves a quadratic (the total quasi-steady-state approximation).
_FREE = "((S - K - E + sqrt((S - K - E)^2 + 4*S*K))/2)"
_MICHAELIS_MENTEN = parse(f"k*E*{_FREE}/(K + {_FREE})")
_CONSTANTS: dict[str, Expression] = {"_pi": Number(math.pi), "_e": Number(math.e), "time": Name(TIME)}

Row = tuple[int, int, str]
"""A line's number, the width of its indent, and its text without the indent or a comment."""


def read_net(text: str) -> Draft:
    return _Network(_blocks(text)).draft()


def _blocks(text: str) -> dict[str, list[Row]]:
    blocks: dict[str, list[Row]] = {}
    title, opened, carried = None, 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        line = carried + line.partition("#")[0].rstrip()
        if line.endswith("\\"):
            carried = line[:-1]
            limits.EXPRESSION_LENGTH.check(len(carried))
            continue
        carried, row = "", line.lstrip()
        if row[:1].isdigit() and title:
            blocks[title].append((number, len(line) - len(row), row))
            continue
        word, *rest = row.lower().replace("_", " ").split() or [""]
        if not row or (word in ("begin", "end") and rest == ["model"]):
            continue
        if word == "begin" and not title:
            title, opened = " ".join(rest).removeprefix("seed "), number
            if title not in (*_READ, *_ALREADY_EXPANDED):
                raise InputError(f"The block {quote(title)} is not supported.{suggest(title, _READ)}", line=number)
            blocks.setdefault(title, [])
        elif word == "end" and title:
            title = None
        elif word == "begin":
            break
        elif title:
            blocks[title].append((number, len(line) - len(row), row))
        elif setting := _SETTING.match(row):
            raise InputError(f"The action {quote(setting[0])} is not run. Put its value in the block.", line=number)
        elif not _ACTION.fullmatch(row):
            raise InputError(f"Expected 'begin' and the name of a block, but found {quote(row)}.", line=number)
    if title:
        raise InputError(f"The block {quote(title)} has no 'end {title}'. Is the file cut short?", line=opened)
    for needed in ("species", "reactions"):
        if needed not in blocks:
            raise InputError(f"The network has no {quote(needed)} block. Is the file cut short?")
    limits.REACTIONS.check(len(blocks["reactions"]))
    limits.NAMES.check(sum(len(blocks.get(title, ())) for title in _READ if title != "reactions"))
    return blocks


def _match(pattern: re.Pattern[str], row: Row, form: str) -> re.Match[str]:
    if not (found := pattern.match(row[2])):
        raise InputError(f"Expected {form}, but found {quote(row[2])}.", line=row[0], column=row[1] + 1)
    return found


class _Network:
    def __init__(self, blocks: dict[str, list[Row]]) -> None:
        self.blocks, self.built = blocks, Draft()
        self.namer = Namer()
        self.defined = {
            title: [(row, _match(pattern, row, form)) for row in blocks.get(title, [])]
            for title, pattern, form in (
                ("parameters", _DEFINITION, "a number, a name and a value"),
                ("groups", _GROUP, "a number, a name and a list of species"),
                ("functions", _DEFINITION, "a number, a name and a formula"),
            )
        }
        self.names = self.namer.adopt(found[1] for rows in self.defined.values() for _, found in rows)
        self.species: dict[int, str] = {}
        self.rates: dict[tuple[str, int], str] = {}
        self.dialect = Dialect(self.name, self.function)

    def draft(self) -> Draft:
        built = self.built
        built.renamed = changed(self.names)
        for row in self.blocks["species"]:
            self.read_species(row)
        for title, rows in self.defined.items():
            for row, found in rows:
                self.define(title, row, found)
        for row in self.blocks["reactions"]:
            built.add_reaction(self.reaction(row), Place(row[0]))
        return built

    def name(self, written: str) -> Expression:
        if written in self.names:
            return Name(self.names[written])
        if written not in _CONSTANTS:
            raise InputError(f"Unknown name {quote(written)}.{suggest(written, self.names)}")
        return _CONSTANTS[written]

    def function(self, written: str, args: list[Expression]) -> Expression:
        if not args:
            return Name(TIME) if written in ("t", "time") and written not in self.names else self.name(written)
        if written == "log":
            raise InputError("The base of 'log' differs between BioNetGen's simulators. Write 'ln' or 'log10'.")
        if written == "rint" and len(args) == 1:
            return call("floor", call("+", args[0], Number(0.5)))
        if written in ("sum", "avg"):
            return total(args) if written == "sum" else call("/", total(args), Number(float(len(args))))
        return applied(written, args)

    def formula(self, row: Row, start: int, end: int | None = None) -> Expression:
        try:
            return read_formula(row[2], self.dialect, start, end)
        except InputError as error:
            fault = error.faults[0]
            raise InputError.of([replace(fault, line=row[0], column=row[1] + (fault.column or 1))]) from None

    def read_species(self, row: Row) -> None:
        found = _match(_SPECIES, row, "a number, a species and its initial amount")
        index, pattern = int(found[1]), found[2].replace("$", "")
        if index in self.species or index == 0:
            raise InputError(f"The species number {index} is used twice, or is 0.", line=row[0])
        plain = pattern.removesuffix("()")
        name = self.namer.fresh(plain if is_name(plain) and plain not in self.namer.taken else f"S{index}")
        if name != pattern:
            self.built.renamed[pattern] = name
        initial = 0.0 if row[2][found.end() :] == "0" else formula(self.formula(row, found.end()))
        self.species[index] = name
        self.built.species[name] = {"initial": initial, "constant": True} if _FIXED.match(found[2]) else initial
        self.built.places["species", name] = Place(row[0])

    def define(self, title: str, row: Row, found: re.Match[str]) -> None:
        name, built = self.names[found[1]], self.built
        if name in built.parameters or name in built.observables:
            raise InputError(f"{quote(found[1])} is defined twice.", line=row[0])
        if title == "groups":
            members = row[2][found.end() :]
            value = total(self.member(it, row) for it in members.split(",") if members)
            built.amounts.append(name)
        elif (found[2] or "").strip("() "):
            raise InputError(f"Functions with arguments, such as {quote(found[1])}, are not supported.", line=row[0])
        else:
            value = self.formula(row, found.end())
        section = "parameters" if title == "parameters" else "observables"
        getattr(built, section)[name] = formula(value)
        built.places[section, name] = Place(row[0])

    def member(self, written: str, row: Row) -> Expression:
        if not (found := _MEMBER.fullmatch(written)):
            raise InputError(f"Expected a species number, as in '3' or '2*3', but found {quote(written)}.", line=row[0])
        return product(Number(float(found[1] or 1)), Name(self.numbered(found[2], row)))

    def numbered(self, index: str, row: Row) -> str:
        if (name := self.species.get(int(index.strip()[:20]))) is None:
            raise InputError(f"There is no species number {quote(index.strip())}.", line=row[0])
        return name

    def counts(self, indices: str, row: Row) -> dict[str, int]:
        counts: dict[str, int] = {}
        for index in indices.split(",") if indices != "0" else ():
            name = self.numbered(index, row)
            counts[name] = counts.get(name, 0) + 1
        return counts

    def reaction(self, row: Row) -> str:
        found = _match(_REACTION, row, "a number, reactants, products and a rate")
        reactants, products = self.counts(found[1], row), self.counts(found[2], row)
        if sum(reactants.values()) > HIGHEST_ORDER:
            raise InputError(f"A reaction may have up to {HIGHEST_ORDER} reactants.", line=row[0])
        # The rate column multiplies A(A − 1), where our constant multiplies A(A − 1)/2.
        key = row[2][found.end() :], math.prod(map(math.factorial, reactants.values()))
        if key not in self.rates:
            if named := _NAMED_LAW.fullmatch(row[2], found.end()):
                with on_line(row[0]):
                    return arrow(render(self.named_law(named, row, found[1])), reactants, products, False)
            factors = [Number(float(key[1])), *operands(self.formula(row, found.end()), "*")]
            if isinstance(factors[0], Number) and isinstance(factors[1], Number):
                factors[:2] = [Number(factors[0].value * factors[1].value)]
            self.rates[key] = render(product(*factors))
        return arrow(self.rates[key], reactants, products, True)

    def named_law(self, named: re.Match[str], row: Row, indices: str) -> Expression:
        """The propensity under one of the laws `Sat`, `Hill` and `MM`, whose first reactant is the substrate."""
        law, (k, *constants) = named[2], [read_formula(it, self.dialect) for it in named[3].split()]
        reactants = [self.numbered(index, row) for index in indices.split(",")]
        substrate, others = Name(reactants[0]), reactants[1:]
        if law == "MM" and len(constants) == len(others) == 1:
            inputs = {"k": k, "K": constants[0], "S": substrate, "E": Name(others.pop())}
            saturation = substitute(_MICHAELIS_MENTEN, inputs)
        elif law == "Hill" and len(constants) == 2:
            saturation = applied("hill", [substrate, k, *constants])
        elif law == "Sat" and len(constants) == 1:
            saturation = applied("mm", [substrate, k, *constants])
        else:
            raise InputError("The laws read are 'Sat k K', 'Hill v K n', and 'MM kcat Km' with two reactants.")
        rest = [it for name in dict.fromkeys(others) for it in falling_factorial(Name(name), others.count(name))]
        return product(self.formula(row, *named.span(1)) if named[1] else ONE, saturation, *rest)
