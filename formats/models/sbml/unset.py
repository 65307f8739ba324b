"""Values that a file leaves unset. Those that a formula reads stay missing; the rest must not keep it from running."""

import re
from collections.abc import Iterator
from typing import Any

from jumpchain.formats.models.draft import Draft
from jumpchain.formats.models.sbml.parts import Parts
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed

_WORD = re.compile(r"\w+")


def give_telluriums_defaults(parts: Parts, draft: Draft) -> None:
    """Antimony is written for Tellurium, where a species starts at 0 and a compartment has size 1 unless told."""
    for kind, default, warning in (
        ("species", 0.0, "These species have no initial value, and start at 0, as in Tellurium: {}."),
        ("compartment", 1.0, "These compartments have no size, and were given 1, as in Tellurium: {}."),
    ):
        unset = [name for name, it in parts.quantities.items() if it.kind == kind and _is_unset(parts, name)]
        for name in (unset := [name for name in unset if not parts.quantities[name].infinite]):
            parts.quantities[name].value = default
        draft.warnings += [warning.format(listed(unset))] * bool(unset)


def fill_unset(parts: Parts, draft: Draft) -> None:
    """Drops the unset constants and stand-in compartments that nothing reads. Other unset values start at 0."""
    assigned = {name for event in parts.events for name in event.assignments}
    read, zeroed = _names_read(draft, assigned), []
    # With nothing to simulate, the constants are all that the file says, and an infinite one matters.
    simulates = draft.reactions or draft.variables or draft.observables or draft.events
    idle = {
        name: set(_words(entry))
        for name, entry in draft.parameters.items()
        if name not in read and name not in assigned
    }
    void = {
        name
        for name in idle
        if name in parts.quantities and _is_unset(parts, name) and (simulates or not parts.quantities[name].infinite)
    }
    while following := {name for name in idle.keys() - void if idle[name] & void}:
        void |= following
    still_read = read.union(*(idle[name] for name in idle.keys() - void))
    for name, quantity in parts.quantities.items():
        unset = _is_unset(parts, name)
        stand_in = name == "default_compartment" or quantity.marks.get("role") == "stand-in"
        if name in void or (stand_in and name in idle and name not in still_read):
            del draft.parameters[name]
        elif unset and quantity.infinite:
            raise InputError(f"Infinite values are not supported, and {quote(name)} has one.", line=quantity.line)
        elif unset and name not in read:
            section = next(it for it in (draft.species, draft.variables, draft.parameters) if name in it)
            section[name] = section[name] | {"initial": 0.0} if section[name] else 0.0
            zeroed.append(name)
    if zeroed:
        draft.warnings.append(f"These have no initial value, and start at 0, as nothing reads them: {listed(zeroed)}.")


def _is_unset(parts: Parts, name: str) -> bool:
    given = name in parts.initial_assignments or name in parts.assignment_rules
    return parts.quantities[name].value is None and not given


def _names_read(draft: Draft, assigned: set[str]) -> set[str]:
    """By the run or by what it reports, directly or through parameters."""
    sections = draft.species, draft.variables, draft.observables
    entries = [*(it for section in sections for it in section.values()), *draft.reactions, *draft.events]
    waiting = list(_words([*entries, *map(draft.parameters.get, assigned)]))
    # A reaction waits for its reactants, and mass action multiplies by the constant ones too.
    for reaction in draft.reactions:
        reactants = reaction.get("reactants", ())
        waiting += [name for name in reactants if "rate" in reaction or not isinstance(draft.species[name], dict)]
    read: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in read:
            read.add(name)
            waiting += _words(draft.parameters.get(name))
    return read


def _words(entry: Any) -> Iterator[str]:
    if isinstance(entry, str):
        yield from _WORD.findall(entry)
    elif isinstance(entry, dict):
        for key, member in entry.items():
            yield from _words(member.values() if key in ("assign", "let") else () if key == "name" else member)
    elif not isinstance(entry, int | float | None):
        for member in entry:
            yield from _words(member)
