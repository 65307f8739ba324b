"""SBML to a model. Species are amounts, assignment rules become observables, and rate rules variables."""

import re
from html import unescape
from typing import Any

from jumpchain.formats.models.algebra import formula, product
from jumpchain.formats.models.draft import Draft, Place, distribution, on_line
from jumpchain.formats.models.sbml.events import add_events
from jumpchain.formats.models.sbml.extraction import Extraction
from jumpchain.formats.models.sbml.kinetics import Kinetics
from jumpchain.formats.models.sbml.loading import load
from jumpchain.formats.models.sbml.symbols import Symbols, drawn
from jumpchain.formats.models.sbml.units import declared_units
from jumpchain.formats.models.sbml.unset import fill_unset, give_telluriums_defaults
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Call, Name, names, render


def read_sbml(text: str, from_antimony: bool = False) -> Draft:
    draft = Draft()
    document = load(text, draft.warnings)
    model = document.getModel()
    draft.header, (draft.molecules, draft.unit_advice) = _header(model), declared_units(model)
    extraction = Extraction(model, draft)
    parts = extraction.extracted()
    if from_antimony:
        give_telluriums_defaults(parts, draft)
    symbols = Symbols(parts, extraction.namer)
    kinetics = Kinetics(symbols)
    for name, quantity in parts.quantities.items():
        formulas = parts.assignment_rules.get(name) or parts.rate_rules.get(name) or parts.initial_assignments.get(name)
        with on_line(line := formulas.line if formulas else quantity.line):
            section = _add_quantity(draft, symbols, name, name in kinetics.continuous)
        if line:
            draft.places[section, name] = Place(line)
        if quantity.kind == "species" and section != "species":
            draft.amounts.append(name)
    _note_concentrations(draft, symbols)
    kinetics.add_to(draft)
    add_events(symbols, extraction.namer, draft)
    fill_unset(parts, draft)
    return draft


def _header(model: Any) -> dict[str, str]:
    notes = " ".join(unescape(re.sub(r"<[^<>]*>", " ", model.getNotesString())).split())
    name = model.getName() or model.getId().removeprefix("__main")
    return {key: text for key, text in (("name", name[:1000]), ("description", notes[:100_000])) if text}


def _add_quantity(draft: Draft, symbols: Symbols, name: str, continuous: bool) -> str:
    """Returns the section that it went to."""
    parts = symbols.parts
    if rule := parts.assignment_rules.get(name):
        section = "parameters" if parts.quantities[name].marks.get("role") == "parameter" else "observables"
        getattr(draft, section)[name] = formula(product(symbols.value(rule.tree), symbols.divisor(name)))
        return section
    if variable := symbols.concentration_variables.get(name):
        drift = symbols.value(parts.rate_rules[name].tree)
        draft.variables[variable] = {"initial": formula(symbols.start(Name(name))), "drift": formula(drift)}
        draft.observables[name] = formula(product(Name(variable), symbols.divisor(name)))
        return "observables"
    initial = _initial(symbols, name)
    if continuous or name in parts.rate_rules:
        draft.variables[name] = {"initial": initial, "drift": formula(symbols.value(symbols.drift(name)))}
        return "variables"
    if name in parts.species:
        draft.species[name] = {"initial": initial, "constant": True} if parts.species[name].fixed else initial
        return "species"
    # A parameter given by a formula would follow its inputs through events, and could not be assigned itself.
    start = symbols.initial(name)
    if isinstance(initial, str) and start and not symbols.assigned.isdisjoint([name, *names(start)]):
        if (initial := symbols.number(start)) is None:
            detail = "from values that are missing or drawn, and events change it or them. That is not supported."
            raise InputError(f"{quote(name)} has an initial assignment {detail}")
        if names(start):
            draft.warnings.append(f"Events change {quote(name)}, so its initial assignment was worked out once.")
    draft.parameters[name] = initial
    return "parameters"


def _initial(symbols: Symbols, name: str) -> Any:
    start = symbols.initial(name)
    if start is None or not drawn(start):
        return start and formula(start)
    assert isinstance(start, Call)
    numbers = [symbols.number(arg) for arg in start.args]
    if None in numbers:
        raise InputError(f"{quote(name)} is drawn with arguments that are drawn or missing. That is not supported.")
    return distribution(start.op, [it for it in numbers if it is not None])


def _note_concentrations(draft: Draft, symbols: Symbols) -> None:
    if diluted := [name for name in symbols.parts.species if symbols.constant(symbols.divisor(name)) != 1]:
        example = render(symbols.value(Name(diluted[0])))
        draft.warnings.append(
            f"Results give species as amounts, though the file's formulas read {listed(diluted)} as concentrations. "
            f"To report a concentration, add an observable such as {quote(example)}."
        )
