"""From the rows of a `.net` file to a model. Names and rates mean what they do in BioNetGen's own simulator."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jumpchain.formats.models.algebra import ONE, arrow, formula, operands, product, total
from jumpchain.formats.models.draft import Draft, Place, on_line
from jumpchain.formats.models.functions import applied
from jumpchain.formats.models.infix import Dialect, read_formula
from jumpchain.formats.models.naming import Namer, changed
from jumpchain.formats.models.net.blocks import Row, matched, read_blocks
from jumpchain.formats.models.net.laws import named_law, orderings
from jumpchain.formats.models.net.tables import TFUN, table_of
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, nodes, render, substitute
from jumpchain.schemas.language.parser import is_name
from jumpchain.schemas.language.reactions import HIGHEST_ORDER

_DEFINITION = re.compile(r"(?:[0-9]+\s+)?(\w+)(?:\(([^()]*)\))?(?:\s*=\s*|\s+)(?=\S)")
_SPECIES = re.compile(r"([0-9]{1,15})\s+(\S+)\s*")
_REACTION = re.compile(r"\S+\s+([0-9]+(?:\s*,\s*[0-9]+)*)\s+([0-9]+(?:\s*,\s*[0-9]+)*)\s+(?=[^\s,])")
_GROUP = re.compile(r"(?:[0-9]+\s+)?(\w+)(?:\s+|$)")
_MEMBER = re.compile(r"(?:([0-9]{1,15}(?:\.[0-9]*)?(?:[eE][-+]?[0-9]{1,2})?)\*)?([0-9]+)")
_NAMED_LAW = re.compile(r"(?:(\S+)\*)?(Sat|MM|Hill|Ele)\s+([\w.].*)")
_FIXED = re.compile(r"(?:@\w+::?)?\$")
_CONSTANTS: dict[str, Expression] = {"_pi": Number(math.pi), "_e": Number(math.e), "time": Name(TIME)}
_LOCAL = Name("a local observable")


def read_net(text: str, files: Mapping[str, bytes]) -> Draft:
    """`files` are those that came with it, by name."""
    return _Network(read_blocks(text), files).draft()


class _Network:
    def __init__(self, blocks: dict[str, list[Row]], files: Mapping[str, bytes]) -> None:
        self.blocks, self.files, self.built = blocks, files, Draft()
        self.namer = Namer()
        self.defined = {
            title: [(row, matched(pattern, row, form)) for row in blocks.get(title, [])]
            for title, pattern, form in (
                ("parameters", _DEFINITION, "a number, a name and a value"),
                ("groups", _GROUP, "a number, a name and a list of species"),
                ("functions", _DEFINITION, "a number, a name and a formula"),
            )
        }
        self.names = self.namer.adopt(found[1] for rows in self.defined.values() for _, found in rows)
        parameters = {found[1] for _, found in self.defined["parameters"]}
        shadowed = dict.fromkeys(found[1] for _, found in self.defined["groups"] if found[1] in parameters)
        self.shadowed = {name: self.namer.fresh(f"{name}_group") for name in shadowed}
        """The groups that share their name with a parameter, which is what a formula means by it."""
        self.with_arguments: dict[str, tuple[list[str], Expression]] = {}
        self.species: dict[int, str] = {}
        self.rates: dict[tuple[str, float], str] = {}
        self.dialect = Dialect(self.name, self.function)

    def draft(self) -> Draft:
        built = self.built
        built.renamed = changed(self.names) | {f"group {written}": name for written, name in self.shadowed.items()}
        if self.shadowed:
            built.warnings.append(
                "Some groups share their name with a parameter. As in BioNetGen, formulas read the parameter. "
                f"The groups are reported as {listed(list(self.shadowed.values()))}."
            )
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
        if written in self.with_arguments:
            arguments, body = self.with_arguments[written]
            if len(args) != len(arguments):
                raise InputError(f"The function {quote(written)} takes {len(arguments)} arguments, not {len(args)}.")
            return substitute(body, dict(zip(arguments, args, strict=True)))
        if written in self.built.tables and len(args) == 1:
            return call(written, *args)
        if written == "log":
            raise InputError("The base of 'log' differs between BioNetGen's simulators. Write 'ln' or 'log10'.")
        if written == "rint" and len(args) == 1:
            return call("floor", call("+", args[0], Number(0.5)))
        if written in ("sum", "avg"):
            return total(args) if written == "sum" else call("/", total(args), Number(float(len(args))))
        return applied(written, args)

    def formula(self, row: Row, start: int, end: int | None = None, dialect: Dialect | None = None) -> Expression:
        try:
            return read_formula(row[2], dialect or self.dialect, start, end)
        except InputError as error:
            fault = error.faults[0]
            raise InputError.of([replace(fault, line=row[0], column=row[1] + (fault.column or 1))]) from None

    def read_species(self, row: Row) -> None:
        found = matched(_SPECIES, row, "a number, a species and its initial amount")
        index, pattern = int(found[1]), found[2].replace("$", "")
        if index in self.species or index == 0:
            raise InputError(f"The species number {index} is used twice, or is 0.", line=row[0])
        plain = pattern.removesuffix("()")
        name = self.namer.fresh(plain if is_name(plain) and plain not in self.namer.taken else f"S{index}")
        if name != pattern:
            self.built.renamed[pattern] = name
        initial = 0.0 if row[2][found.end() :] in ("0", "") else formula(self.formula(row, found.end()))
        self.species[index] = name
        self.built.species[name] = {"initial": initial, "constant": True} if _FIXED.match(found[2]) else initial
        self.built.places["species", name] = Place(row[0])

    def define(self, title: str, row: Row, found: re.Match[str]) -> None:
        name, built = (title == "groups" and self.shadowed.get(found[1])) or self.names[found[1]], self.built
        if name in built.parameters or name in built.observables or found[1] in self.with_arguments:
            raise InputError(f"{quote(found[1])} is defined twice.", line=row[0])
        if title == "groups":
            members = re.sub(r"\s*\*\s*", "*", " ".join(row[2][found.end() :].split())).replace(",", " ").split()
            value = total(self.member(it, row) for it in members)
            built.amounts.append(name)
        elif arguments := (found[2] or "").replace(",", " ").split():
            self.define_with_arguments(row, found, arguments)
            return
        else:
            with on_line(row[0]):
                text = TFUN.sub(lambda found: self.table(name, found, row), row[2])
            if re.search(r"(?i)\btfun\(", text[found.end() :]):
                forms = "'tfun([0, 1], [5, 7], time)' or \"tfun('data.tfun', time)\", perhaps with method=>\"step\""
                raise InputError(f"A table function has the form {forms}.", line=row[0])
            value = self.formula((row[0], row[1], text), found.end())
        section = "parameters" if title == "parameters" else "observables"
        getattr(built, section)[name] = formula(value)
        built.places[section, name] = Place(row[0])

    def table(self, function: str, tfun: re.Match[str], row: Row) -> str:
        """Adds the table, and returns the text of a call of it."""
        name, index = self.namer.fresh(f"{function}_table"), tfun["index"] or "time"
        self.built.tables[name], self.built.places["tables", name] = table_of(tfun, self.files), Place(row[0])
        return f"{name}({'time' if index.lower() in ('t', 'time') and index not in self.names else index})"

    def define_with_arguments(self, row: Row, found: re.Match[str], arguments: list[str]) -> None:
        """Such a function is written out wherever it is called."""
        stand_ins = {written: f"argument {at}" for at, written in enumerate(arguments)}

        def name(written: str) -> Expression:
            return Name(stand_ins[written]) if written in stand_ins else self.name(written)

        def function(written: str, args: list[Expression]) -> Expression:
            # A group of one molecule belongs to a rule. In the network, each reaction has been given its value.
            return _LOCAL if args and self.names.get(written) in self.built.amounts else self.function(written, args)

        body = self.formula(row, found.end(), dialect=Dialect(name, function))
        if _LOCAL not in nodes(body):
            self.with_arguments[found[1]] = list(stand_ins.values()), body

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

    def reaction(self, row: Row) -> Any:
        found = matched(_REACTION, row, "a number, reactants, products and a rate")
        reactants, products = self.counts(found[1], row), self.counts(found[2], row)
        if sum(reactants.values()) > HIGHEST_ORDER:
            raise InputError(f"A reaction may have up to {HIGHEST_ORDER} reactants.", line=row[0])
        key = row[2][found.end() :], orderings(reactants)
        if key not in self.rates:
            if named := _NAMED_LAW.fullmatch(row[2], found.end()):
                factor = self.formula(row, *named.span(1)) if named[1] else ONE
                ordered = [self.numbered(index, row) for index in found[1].split(",") if reactants]
                with on_line(row[0]):
                    constants = [read_formula(it, self.dialect) for it in named[3].split()]
                    return named_law(named[2], factor, constants, ordered, products)
            factors = [Number(key[1]), *operands(self.formula(row, found.end()), "*")]
            if isinstance(factors[0], Number) and isinstance(factors[1], Number):
                factors[:2] = [Number(factors[0].value * factors[1].value)]
            self.rates[key] = render(product(*factors))
        return arrow(self.rates[key], reactants, products, True)
