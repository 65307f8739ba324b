"""From libSBML's objects to plain parts, under the names that the model will have."""

import math
from collections.abc import Mapping
from typing import Any

from jumpchain.formats.models.draft import Draft, on_line
from jumpchain.formats.models.naming import Namer, changed
from jumpchain.formats.models.sbml.mathml import MathReader
from jumpchain.formats.models.sbml.parts import (
    ANNOTATION_NAMESPACE,
    Math,
    Occurrence,
    Parts,
    Process,
    Quantity,
    Substance,
)
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.language.expression import Expression, Name, Number
from jumpchain.schemas.language.parser import is_name


def marks_of(element: Any) -> dict[str, str]:
    annotation = element.getAnnotation() if element.isSetAnnotation() else None
    for child in map(annotation.getChild, range(annotation.getNumChildren())) if annotation is not None else ():
        if child.getURI() == ANNOTATION_NAMESPACE:
            return {child.getAttrName(at): child.getAttrValue(at) for at in range(child.getAttributesLength())}
    return {}


def _line(element: Any) -> int | None:
    return int(element.getLine()) or None


def _flag(element: Any, attribute: str, default: bool) -> bool:
    return bool(getattr(element, f"get{attribute}")()) if getattr(element, f"isSet{attribute}")() else default


class Extraction:
    def __init__(self, model: Any, draft: Draft) -> None:
        self.model, self.draft, self.parts, self.namer = model, draft, Parts(), Namer()
        self.names = self.adopt_names()
        self.math = MathReader(self.names, {it.getId(): it for it in model.getListOfFunctionDefinitions()})

    def adopt_names(self) -> dict[str, str]:
        model, wanted = self.model, dict[str, str]()
        reactions = list(model.getListOfReactions())
        references = [it for r in reactions for it in (*r.getListOfReactants(), *r.getListOfProducts()) if it.isSetId()]
        valued = [*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments(), *references]
        for element in (*valued, *reactions):
            if (identifier := element.getId()) in wanted:
                raise InputError(f"The id {quote(identifier)} is used twice.", line=_line(element))
            wanted[identifier] = identifier
        for element in valued:
            if is_name(original := marks_of(element).get("name", "")) and original not in wanted:
                wanted[element.getId()] = original
        adopted = self.namer.adopt(wanted.values())
        if len(adopted) < len(wanted):
            raise InputError("Two elements are annotated with the same name.")
        names = {identifier: adopted[name] for identifier, name in wanted.items()}
        self.draft.renamed |= changed(names)
        return names

    def extracted(self) -> Parts:
        model = self.model
        for compartment in model.getListOfCompartments():
            self.add("compartment", compartment, compartment.getSize() if compartment.isSetSize() else None)
        for parameter in model.getListOfParameters():
            self.add("parameter", parameter, parameter.getValue() if parameter.isSetValue() else None)
        for read, elements in (
            (self.species, model.getListOfSpecies()),
            (self.reaction, model.getListOfReactions()),
            (self.rule, model.getListOfRules()),
            (self.initial_assignment, model.getListOfInitialAssignments()),
            (self.event, model.getListOfEvents()),
        ):
            for element in elements:
                with on_line(_line(element)):
                    read(element)
        if model.getNumConstraints():
            self.draft.warnings.append("Constraints are not checked. To watch one, make a passage of its negation.")
        return self.parts

    def add(self, kind: Any, element: Any, value: float | None, name: str | None = None) -> str:
        name = name or self.names[element.getId()]
        known = value if value is not None and math.isfinite(value) else None
        infinite = value is not None and math.isinf(value)
        self.parts.quantities[name] = Quantity(kind, known, _line(element), marks_of(element), infinite)
        return name

    def quantity(self, identifier: str, kind: str | None = None) -> str:
        found = self.parts.quantities.get(self.names.get(identifier, ""))
        if found is None or kind not in (None, found.kind):
            raise InputError(
                f"Unknown {kind or 'name'} {quote(identifier)}.{suggest(identifier, self.parts.quantities)}"
            )
        return self.names[identifier]

    def formula(self, element: Any, scope: Mapping[str, Expression] | None = None) -> Math | None:
        """Level 3 lets any element go without a formula, and then it has no effect."""
        if element is None or not element.isSetMath():
            return None
        with on_line(_line(element)):
            return Math(self.math.tree(element.getMath(), scope or {}), _line(element))

    def species(self, species: Any) -> None:
        compartment: str | None = self.quantity(species.getCompartment(), "compartment")
        place = self.model.getCompartment(species.getCompartment())
        # Antimony puts species that name no compartment into one of its own, which would only clutter each rate.
        stand_in = place.getId() == "default_compartment" and place.getSize() == 1 and place.getConstant()
        if place.getSpatialDimensionsAsDouble() == 0 and not place.isSetSize():
            compartment = None
        if stand_in and self.model.getInitialAssignmentBySymbol(place.getId()) is None:
            compartment = None
        concentration = species.isSetInitialConcentration()
        amount = species.getInitialAmount() if species.isSetInitialAmount() else None
        name = self.add("species", species, species.getInitialConcentration() if concentration else amount)
        factor = species.getConversionFactor() or self.model.getConversionFactor()
        self.parts.species[name] = Substance(
            compartment,
            given_as_concentration=concentration,
            read_as_concentration=not species.getHasOnlySubstanceUnits(),
            fixed=species.getBoundaryCondition() or species.getConstant(),
            conversion_factor=self.quantity(factor) if factor else None,
        )

    def reaction(self, reaction: Any) -> None:
        identifier, law, marks = reaction.getId(), reaction.getKineticLaw(), marks_of(reaction)
        if _flag(reaction, "Fast", False):
            raise InputError(f"Fast reactions are not supported, and {quote(identifier)} is marked fast.")
        if law is None or not law.isSetMath():
            raise InputError(f"The reaction {quote(identifier)} has no kinetic law.")
        scope: dict[str, Expression] = {}
        for local in law.getListOfLocalParameters() if reaction.getLevel() > 2 else law.getListOfParameters():
            name = self.draft.renamed[f"{identifier}.{local.getId()}"] = self.namer.fresh(
                f"{identifier}_{local.getId()}"
            )
            scope[local.getId()] = Name(
                self.add("parameter", local, local.getValue() if local.isSetValue() else None, name)
            )
        rate = self.formula(law, scope)
        assert rate is not None
        self.parts.reactions[self.names[identifier]] = Process(
            marks.get("name") or identifier,
            [self.reference(it) for it in reaction.getListOfReactants()],
            [self.reference(it) for it in reaction.getListOfProducts()],
            rate,
            _flag(reaction, "Reversible", True),
            _line(reaction),
            marks,
        )

    def reference(self, reference: Any) -> tuple[str, Expression]:
        species = self.quantity(reference.getSpecies(), "species")
        level_2_math = self.formula(reference.getStoichiometryMath()) if reference.isSetStoichiometryMath() else None
        # Level 3 has no default, but files that leave it out mean 1.
        count = reference.getStoichiometry() / reference.getDenominator()
        count = 1.0 if math.isnan(count) else count
        if not reference.isSetId():
            return species, level_2_math.tree if level_2_math else Number(count)
        name = self.add("stoichiometry", reference, count)
        if level_2_math:
            self.parts.assignment_rules[name] = level_2_math
        return species, Name(name)

    def rule(self, rule: Any) -> None:
        if not rule.isSetMath():
            return
        if rule.isAlgebraic():
            raise InputError("Algebraic rules are not supported. Solve for the variable, and use an assignment rule.")
        name, parts = self.quantity(rule.getVariable()), self.parts
        if name in parts.assignment_rules or name in parts.rate_rules:
            raise InputError(f"{quote(name)} has two rules.")
        if formula := self.formula(rule):
            (parts.rate_rules if rule.isRate() else parts.assignment_rules)[name] = formula

    def initial_assignment(self, assignment: Any) -> None:
        name = self.quantity(assignment.getSymbol())
        if formula := self.formula(assignment):
            if name in self.parts.initial_assignments or name in self.parts.assignment_rules:
                raise InputError(f"{quote(name)} has an initial assignment, and another one or an assignment rule.")
            self.parts.initial_assignments[name] = formula

    def event(self, event: Any) -> None:
        trigger, marks = event.getTrigger(), marks_of(event)
        if not (when := self.formula(trigger)):
            return
        assignments = {}
        for assignment in event.getListOfEventAssignments():
            if value := self.formula(assignment):
                name = self.quantity(assignment.getVariable())
                if name in assignments or name in self.parts.assignment_rules:
                    raise InputError(f"The event assigns {quote(name)}, which it or an assignment rule sets already.")
                assignments[name] = value.tree
        priority, delay = self.formula(event.getPriority()), self.formula(event.getDelay())
        occurrence = Occurrence(
            marks.get("name") or event.getId() or None,
            when.tree,
            assignments,
            priority.tree if priority else None,
            delay.tree if delay else None,
            at_start=not _flag(trigger, "InitialValue", True),
            persistent=_flag(trigger, "Persistent", True),
            values_from_trigger_time=_flag(event, "UseValuesFromTriggerTime", True),
            line=_line(event),
            marks=marks,
        )
        self.parts.events += [occurrence] * bool(assignments)
