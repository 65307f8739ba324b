"""A problem's SBML model, and what PEtab's identifiers and formulas mean in it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any
from xml.etree import ElementTree

from jumpchain.formats.models import import_model
from jumpchain.formats.models.algebra import formula, product, quotient
from jumpchain.formats.models.functions import applied
from jumpchain.formats.models.infix import Dialect, read_formula
from jumpchain.formats.models.naming import Namer
from jumpchain.formats.petab.files import Row
from jumpchain.formats.text import gunzipped, read_text
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import TIME, Expression, Name, Number, call, names, substitute
from jumpchain.schemas.language.parser import parse

_LITERALS: dict[str, Expression] = {
    "true": Number(1.0),
    "false": Number(0.0),
    "inf": call("/", Number(1.0), Number(0.0)),
    "time": Name(TIME),
}
_FOR_ENSEMBLES = ("Results give species as amounts", "Amounts are in", "Amounts have")


def _function(name: str, args: list[Expression]) -> Expression:
    if name.lower() == "piecewise" and len(args) % 2:
        return args[0] if len(args) == 1 else call("if", args[1], args[0], _function(name, args[2:]))
    if name == "log" and len(args) == 2:
        return call("/", call("log", args[0]), call("log", args[1]))
    return applied(name.lower().replace("arc", "a", name.startswith("arc")), args, name)


class SbmlModel:
    """`body` is the model as JSON. Its species are amounts, while PEtab may mean their concentrations."""

    def __init__(self, file: bytes, mapping: list[Row]) -> None:
        imported = import_model(file, "sbml")
        self.warnings = [
            it for it in imported.warnings if it not in imported.count_warnings and not it.startswith(_FOR_ENSEMBLES)
        ]
        self.body: dict[str, Any] = {"parameters": {}, "variables": {}, "observables": {}} | imported.model.model_dump()
        self._names = dict(imported.renamed)
        self.namer = Namer(
            name for it in ("species", "parameters", "variables", "observables") for name in self.body[it]
        )
        self._aliases = {row["petabEntityId"]: row["modelEntityId"] for row in mapping if row["modelEntityId"]}
        try:
            self._markup = ElementTree.fromstring(read_text(gunzipped(file)).lstrip())
        except ElementTree.ParseError as error:
            raise InputError(f"The model is not plain XML: {error}.") from None
        species = self._markup.findall(".//{*}listOfSpecies/{*}species")
        points = {
            it.get("id") for it in self._markup.findall(".//{*}compartment") if it.get("spatialDimensions") == "0"
        }
        self._species = {self.name(it.get("id") or it.get("name", "")): it.attrib for it in species}
        self.compartments = {
            name: self.name(it["compartment"])
            for name, it in self._species.items()
            if it.get("hasOnlySubstanceUnits") not in ("true", "1") and it["compartment"] not in points
            if self.name(it["compartment"]) in self.namer.taken
        }
        """Of each species that is meant as a concentration."""

    def name(self, identifier: str) -> str:
        identifier = self._aliases.get(identifier, identifier)
        return self._names.get(identifier, identifier)

    def parameter(self, identifier: str, value: float | None = None) -> str:
        """Adds it if the model has nothing of that name."""
        if (name := self.name(identifier)) not in self.namer.taken:
            name = self._names[identifier] = self.namer.fresh(identifier)
            self.body["parameters"][name] = 0.0
        if value is not None:
            if name not in self.body["parameters"]:
                raise InputError(f"{quote(identifier)} is no constant parameter of the model.")
            self.body["parameters"][name] = value
        return name

    def meaning(self, identifier: str) -> Expression:
        if (name := self.name(identifier)) in self.namer.taken:
            return self.concentration(name) if name in self.compartments else Name(name)
        if identifier.lower() in _LITERALS or identifier in ("t", "pi"):
            return _LITERALS.get(identifier.lower(), Name(identifier))
        raise InputError(f"Unknown name {quote(identifier)}.{suggest(identifier, self.namer.taken)}")

    def concentration(self, name: str) -> Expression:
        return quotient(Name(name), Name(self.compartments[name]))

    def formula(self, text: str, local: Callable[[str], Expression | None] = lambda _: None) -> Expression:
        return read_formula(text, Dialect(lambda it: local(it) or self.meaning(it), _function))

    def start_of(self, name: str) -> Any:
        """A parameter's or an initial value, as JSON has it."""
        entry = next(self.body[it][name] for it in ("parameters", "species", "variables") if name in self.body[it])
        return entry["initial"] if isinstance(entry, dict) and "initial" in entry else entry

    def at_the_start(self, expression: Expression, time: float) -> Expression:
        """In terms of parameters alone."""
        known: dict[str, Expression] = {TIME: Number(time)}
        for name in (it for it in names(expression) if it not in self.body["parameters"] and it not in (TIME, "pi")):
            source = self.body["observables"][name] if name in self.body["observables"] else self.start_of(name)
            if not isinstance(source, str | int | float):
                raise InputError(f"{quote(name)} has no value at the start.")
            known[name] = self.at_the_start(parse(str(source)), time)
        return substitute(expression, known)

    def following(self, targets: Collection[str]) -> list[str]:
        """The parameters whose initial assignments read any of these."""
        formulas = {name: names(parse(it)) for name, it in self.body["parameters"].items() if isinstance(it, str)}
        found = set(targets)
        while more := [name for name, read in formulas.items() if name not in found and found.intersection(read)]:
            found.update(more)
        return [name for name in formulas if name in found and name not in targets]

    def release(self, free: Collection[str], sizes: Mapping[str, Any]) -> None:
        """Undoes what the import worked out from the values of names that are now `free`, or refuses it.

        `sizes` are the parameters as the file had them.
        """
        free = {*free, *self.following(free)}
        assignments = {self.name(it.get("symbol", "")): it for it in self._markup.findall(".//{*}initialAssignment")}
        for name, facts in self._species.items():
            size, start = (
                self.name(facts["compartment"]),
                None if name in self.body["observables"] else self.start_of(name),
            )
            diluted = name in self.compartments if name in assignments else "initialConcentration" in facts
            if size in free and diluted and isinstance(start, int | float) and start:
                if name in assignments and not isinstance(sizes[size], int | float):
                    raise InputError(
                        f"The size of {quote(size)} is a formula, and cannot be changed for {quote(name)}."
                    )
                value = start / sizes[size] if name in assignments else float(facts["initialConcentration"])
                section = self.body["species" if name in self.body["species"] else "variables"]
                amount = formula(product(Number(value), Name(size)))
                section[name] = section[name] | {"initial": amount} if isinstance(section[name], dict) else amount
        worked_out = [
            it for name, it in assignments.items() if name not in free and not isinstance(sizes.get(name, ""), str)
        ]
        counts = {it.get("id") for it in self._markup.findall(".//{*}speciesReference")} - {None}
        worked_out += [it for it in self._markup.iter() if counts & {it.get("symbol"), it.get("variable")}]
        read = [
            (it.text or "").strip()
            for part in (*worked_out, *self._markup.findall(".//{*}stoichiometryMath"))
            for it in part.findall(".//{*}ci")
        ]
        read += [it.get("conversionFactor", "") for it in self._markup.iter()]
        for identifier in (it for it in read if self.name(it) in free):
            raise InputError(
                f"{quote(identifier)} sets a stoichiometry, a conversion factor, or the start of a parameter that "
                "events change. Those are fixed on import, so the problem cannot change it."
            )
