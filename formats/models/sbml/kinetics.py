"""SBML's reactions as ours: whole-number jumps, in one direction each, under mass action where the law is that."""

import math
from collections.abc import Iterator
from typing import Any

from jumpchain.formats.models.algebra import by_sign, formula, fraction, operands, product, quotient, total
from jumpchain.formats.models.draft import Draft, Place, on_line, snapped
from jumpchain.formats.models.functions import falling_factorial
from jumpchain.formats.models.sbml.guards import unguarded
from jumpchain.formats.models.sbml.irreversible import Irreversible
from jumpchain.formats.models.sbml.parts import Process
from jumpchain.formats.models.sbml.splitting import Halves, Splitter
from jumpchain.formats.models.sbml.symbols import Symbols, drawn
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.checks import listed
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call, names
from jumpchain.schemas.language.reactions import HIGHEST_ORDER

Counts = dict[str, int]

_NOTES = {
    "continuous": "These species change by amounts that are not fixed whole numbers, so they became variables, "
    "which follow their rate equations in an ensemble too: {}.",
    "frozen": "Stoichiometries were worked out once, and will not follow changes to {}.",
    "split": "These reversible reactions were each split into a forward and a reverse one: {}.",
    "net": "These reversible laws cannot be split into a forward and a reverse rate: {}. Each fires at its net rate, "
    "in the direction of its sign. That is right for an 'ode' job, but an ensemble misses the noise of opposing "
    "firings: write such a reaction as two.",
    "hidden": "These reactions are marked irreversible, yet their laws are differences, which could turn negative. "
    "They were taken to be reversible: {}.",
    "negative": "These species start below 0, so they became variables, which follow their rate equations in an "
    "ensemble too: {}.",
}


class Kinetics:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols, self.parts, self.splitter = symbols, symbols.parts, Splitter(symbols)
        self.irreversible = Irreversible(symbols)
        self.noted: dict[str, dict[str, None]] = {kind: {} for kind in _NOTES}
        self.jumps: dict[str, dict[str, tuple[int, int]]] = {}
        for key, reaction in self.parts.reactions.items():
            with on_line(reaction.line):
                self.jumps[key] = dict(self.counts(reaction))
        self.noted["negative"] = dict.fromkeys(filter(self.starts_negative, self.parts.species))
        self.continuous = self.noted["continuous"] | self.noted["negative"]
        """The species that cannot be counts."""
        self.signed: list[str] = []

    def starts_negative(self, species: str) -> bool:
        if species in self.parts.assignment_rules or species in self.parts.rate_rules:
            return False
        with on_line(self.parts.quantities[species].line):
            start = self.symbols.initial(species)
            return start is not None and not drawn(start) and (self.symbols.number(start) or 0) < 0

    def counts(self, reaction: Process) -> Iterator[tuple[str, tuple[int, int]]]:
        """How many of each species a firing takes and gives."""
        for species in dict.fromkeys(name for name, _ in (*reaction.reactants, *reaction.products)):
            substance = self.parts.species[species]
            if species in self.parts.assignment_rules or species in self.parts.rate_rules:
                if not substance.fixed:
                    raise InputError(f"{quote(species)} has a rule and reacts, so it must be a boundary species.")
                continue
            taken, given = (
                self.fixed_value(total(count for name, count in side if name == species))
                for side in (reaction.reactants, reaction.products)
            )
            factor = substance.conversion_factor
            change = (given - taken) * (self.fixed_value(Name(factor)) if factor and not substance.fixed else 1.0)
            # A catalyst's share is needed and returned as written. Only the net change is converted.
            kept = int(min(taken, given)) if _is_whole(min(taken, given)) and min(taken, given) > 0 else 0
            if _is_whole(change := snapped(change)):
                yield species, (kept + max(-int(change), 0), kept + max(int(change), 0))
            elif not substance.fixed:
                self.noted["continuous"][species] = None

    def fixed_value(self, count: Expression) -> float:
        if (value := self.symbols.constant(count)) is None:
            return math.nan
        if not isinstance(count, Number):
            read = sorted(self.symbols.reads([count]))
            self.noted["frozen"] |= {it: None for it in read if self.symbols.definition(it) is None}
        return value

    def add_to(self, draft: Draft) -> None:
        taken = {reaction.name for reaction in self.parts.reactions.values()}
        for key, reaction in self.parts.reactions.items():
            jumps = {name: it for name, it in self.jumps[key].items() if name not in self.continuous}
            feeds_variables = any(name in self.continuous for name, _ in (*reaction.reactants, *reaction.products))
            if feeds_variables and all(a == b or self.parts.species[name].fixed for name, (a, b) in jumps.items()):
                continue
            reactants, products = ({name: it[side] for name, it in jumps.items() if it[side]} for side in (0, 1))
            with on_line(reaction.law.line):
                halves = self.directions(reaction)
                entries = [self.entry(reaction, halves[0] if halves else reaction.law.tree, reactants, products)]
                entries += [self.entry(reaction, halves[1], products, reactants)] if halves else []
            for entry, suffix in zip(entries, ("_forward", "_reverse") if halves else ("",), strict=True):
                name = reaction.name + suffix
                while suffix and name in taken:
                    name += "_"
                draft.add_reaction({"name": name} | entry, Place(reaction.line) if reaction.line else None)
        draft.signed = self.signed
        for kind, found in self.noted.items():
            if found:
                warn = draft.warnings.append if kind == "frozen" else draft.warn_of_counts
                warn(_NOTES[kind].format(listed(list(found))))

    def directions(self, reaction: Process) -> Halves | None:
        """The forward and the reverse rate, or None for a reaction that runs one way."""
        law = reaction.law.tree
        if reaction.marks.get("law") or not self.splitter.may_be_negative(law):
            return None
        if not reaction.reversible:
            if not self.irreversible.found_negative(law):
                return None
            if not self.irreversible.hides_reverse(law):
                self.signed.append(reaction.name)
                return None
            self.noted["hidden"][reaction.name] = None
        reactants, products = ({name for name, _ in side} for side in (reaction.reactants, reaction.products))
        halves = self.splitter.halves(law)
        reverse_reads = self.symbols.reads(halves[1:] if halves else ())
        free_products = {name for name in products if not self.parts.species[name].fixed}
        if halves and (reverse_reads & products or not (free_products or reverse_reads & reactants)):
            self.noted["split"][reaction.name] = None
            return halves
        self.noted["net"][reaction.name] = None
        return by_sign(law)

    def entry(self, reaction: Process, written: Expression, reactants: Counts, products: Counts) -> dict[str, Any]:
        entry: dict[str, Any] = {key: it for key, it in (("reactants", reactants), ("products", products)) if it}
        law = self.symbols.value(written)
        if kind := reaction.marks.get("law"):
            free = {name: count for name, count in reactants.items() if not self.parts.species[name].fixed}
            law = unguarded(law, reactants if kind == "rate" else free) if "guarded" in reaction.marks else law
            rate = _exported_constant(law, reactants) if kind == "rate" else None
        else:
            rate = self.first_order_constant(law, reactants)
        if rate is None:
            return entry | {"propensity": formula(law)}
        return entry | {"rate": formula(rate)} | ({"multiply": True} if reactants.keys() & set(names(rate)) else {})

    def first_order_constant(self, law: Expression, reactants: Counts) -> Expression | None:
        """c, where the law is c times each reactant once. Only then do counts and rate equations both agree."""
        above, below = fraction(law)
        for name, count in reactants.items():
            if count != 1 or Name(name) not in above:
                return None
            above.remove(Name(name))
        for size in [it for it in below if isinstance(it, Name)]:
            if size in above and self.is_compartment(size.name):
                above.remove(size)
                below.remove(size)
        rate = quotient(product(*above), product(*below))
        fixed = all(it in self.parts.quantities and it not in self.parts.species for it in names(rate))
        return rate if fixed and len(reactants) <= HIGHEST_ORDER else None

    def is_compartment(self, name: str) -> bool:
        return name in self.parts.quantities and self.parts.quantities[name].kind == "compartment"


def _exported_constant(law: Expression, reactants: Counts) -> Expression | None:
    """Undoes `Channel.propensity`, provided that nobody has edited the law since we wrote it."""
    if sum(reactants.values()) > HIGHEST_ORDER:
        return None
    counted = [it for name, count in reactants.items() for it in falling_factorial(Name(name), count)]
    factors = operands(law, "*")
    if not counted:
        return law
    if factors[-len(counted) :] != counted:
        return None
    rate, symmetry = product(*factors[: -len(counted)]), math.prod(map(math.factorial, reactants.values()))
    if symmetry == 1:
        return rate
    return rate.args[0] if isinstance(rate, Call) and rate == call("/", rate.args[0], Number(float(symmetry))) else None


def _is_whole(value: float) -> bool:
    return abs(value) <= LARGEST_COUNT and value.is_integer()
