"""Small SBML files written for the tests, and short ways to import and run a model."""

import io
import re
import zipfile

import libsbml
import numpy as np
import pytest

from jumpchain.formats.models import import_model
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.resolve import resolve
from tests.support.running import run

_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(["assignmentRule", "rateRule", "algebraicRule"], "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}
_NAMESPACES = {(2, 4): "level2/version4", (3, 1): "level3/version1/core", (3, 2): "level3/version2/core"}


def mathml(formula):
    written = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(written.split("\n", 1)[1].split())


def tag(element, inner="", **attributes):
    text = {key: str(it).lower() if isinstance(it, bool) else it for key, it in attributes.items() if it is not None}
    return f"<{element} " + " ".join(f'{key}="{it}"' for key, it in text.items()) + f">{inner}</{element}>"


def compartment(id="cell", size=1, constant=True):
    return tag("compartment", id=id, size=size, constant=constant)


def species(id, amount=None, **given):
    usual = {"compartment": "cell", "hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
    return tag("species", id=id, initialAmount=amount, **usual | given)


def parameter(id, value=None, constant=True):
    return tag("parameter", id=id, value=value, constant=constant)


def rule(kind, variable, formula):
    return tag(f"{kind}Rule", mathml(formula), variable=variable)


def initially(symbol, formula):
    return tag("initialAssignment", mathml(formula), symbol=symbol)


def reaction(id, reactants, products, law, reversible=False, local=None, **attributes):
    def side(title, counts):
        listed = [tag("speciesReference", species=name, stoichiometry=n, constant=True) for name, n in counts.items()]
        return tag(f"listOf{title}", "".join(listed)) if counts else ""

    own = "".join(tag("localParameter", id=name, value=value) for name, value in (local or {}).items())
    kinetics = tag("kineticLaw", mathml(law) + (own and tag("listOfLocalParameters", own))) if law else ""
    inner = side("Reactants", reactants) + side("Products", products) + kinetics
    return tag("reaction", inner, id=id, reversible=reversible, **attributes)


def event(id, when, assign, priority=None, delay=None, persistent=True, from_trigger=True, initial=True):
    inner = tag("trigger", mathml(when), initialValue=initial, persistent=persistent)
    inner += "".join(tag(key, mathml(it)) for key, it in (("priority", priority), ("delay", delay)) if it)
    assignments = "".join(tag("eventAssignment", mathml(value), variable=name) for name, value in assign.items())
    inner += tag("listOfEventAssignments", assignments)
    return tag("event", inner, id=id, useValuesFromTriggerTime=from_trigger)


def sbml(*elements, level=(3, 2), root="", **attributes):
    """A document with one element a line, and a compartment `cell` of size 1 unless one is given."""
    if not any(element.startswith("<compartment") for element in elements):
        elements = (compartment(), *elements)
    lists = {title: [] for title in _LISTS.values()}
    for element in elements:
        lists[_LISTS[re.match(r"<(\w+)", element)[1]]].append(element)
    body = "\n".join(tag(f"listOf{title}", "\n".join(["", *it, ""])) for title, it in lists.items() if it)
    if level[0] == 2:
        body = re.sub(r'(<speciesReference [^>]*) constant="true"', r"\1", body)
        body = re.sub(r"<trigger [^>]*>", "<trigger>", body).replace("localP", "p").replace("LocalP", "P")
    opening = f'<sbml xmlns="http://www.sbml.org/sbml/{_NAMESPACES[level]}" level="{level[0]}" version="{level[1]}"'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{opening} {root}>\n{tag("model", body, **attributes)}\n</sbml>\n'


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def imported(text, **options):
    return import_model(text.encode() if isinstance(text, str) else text, **options)


def model_of(text, **options):
    return imported(text, **options).model.model_dump(mode="json")


def refusal(text, **options):
    with pytest.raises(InputError) as caught:
        imported(text, **options)
    return caught.value.faults[0]


def line_with(text, part):
    return text[: text.index(part)].count("\n") + 1


def propensities(text, state, **options):
    """Each reaction's firing rate in a state, with the rest of the model as it starts."""
    network = resolve(imported(text, **options).model)
    values = network.starting_values() | {"t": 0.0} | state
    for name, definition in network.observables.items():
        values[name] = evaluate(definition, values)
    return [evaluate(channel.guarded_propensity(), values) for channel in network.reactions]


def solved(text, times, **options):
    result = run({"kind": "ode", "model": model_of(text, **options), "times": list(times)})
    return {name: np.array(values) for name, values in result["values"].items()}


def ensemble(model, t_end, trajectories=100_000, **fields):
    body = {"t_end": t_end, "points": 1, "trajectories": trajectories, "seed": 1, "keep": 0, "quantiles": []}
    return run({"kind": "ensemble", "model": model, **body, **fields})


def settings_of(case):
    """The `key: value` lines of a case of the SBML Test Suite, each value as a list."""
    lines = (case / f"{case.name}-settings.txt").read_text().splitlines()
    return {key: value.replace(",", " ").split() for key, _, value in (line.partition(":") for line in lines)}


def expected_of(case):
    header, *rows = (case / f"{case.name}-results.csv").read_text().strip().splitlines()
    columns = np.array([[float(cell) for cell in row.split(",")] for row in rows]).T
    return dict(zip((name.strip() for name in header.split(",")), columns, strict=True))
