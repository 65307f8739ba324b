"""A sample of the SBML Test Suite's semantic cases: each matches as an `ode` job, or is refused by name."""

import re

import numpy as np
import pytest

from jumpchain.schemas.errors import InputError
from tests.formats.files import expected_of, imported, settings_of
from tests.support.running import SHARED_DATA, needs_shared_data, run

CASES = sorted(path.name for path in (SHARED_DATA / "sbml-semantic").glob("0*")) or ["absent"]

# How a refusal names each feature, and what shows that the file uses it.
FEATURES = {
    "event delays": ("Event delays are not supported", r"<delay[ >]"),
    "algebraic rules": ("Algebraic rules are not supported", r"<algebraicRule"),
    "the delay function": ("The delay function is not supported", r"symbols/delay"),
    "fast reactions": ("Fast reactions are not supported", r'fast="true"'),
    "changing priorities": ("priorities that change during a run", r"<priority"),
    "equal priorities": ("Equal event priorities", r"<priority"),
    "external models": ("External model definitions", r"externalModelDefinition"),
    "inverse trigonometry": ("is supported only where its argument is a number", r"<arc(sin|cos|tan)"),
    "values that are not finite": ("not a finite number", r"<notanumber|<infinity"),
}
REFUSED = {
    "event delays": 32,
    "algebraic rules": 14,
    "the delay function": 7,
    "fast reactions": 5,
    "changing priorities": 4,
    "external models": 3,
    "equal priorities": 2,
    "inverse trigonometry": 1,
    "values that are not finite": 1,
}

pytestmark = needs_shared_data


def text_of(number):
    (file,) = (SHARED_DATA / "sbml-semantic" / number).glob("*.xml")
    return file.read_text()


def feature_refused(text, error):
    (feature,) = (name for name, (words, _) in FEATURES.items() if words in str(error))
    assert re.search(FEATURES[feature][1], text)
    return feature


def compartment_of(text, species):
    """A species of a submodel has that submodel's prefix, and so has its compartment unless it was replaced."""
    import libsbml

    document = libsbml.readSBMLFromString(text)
    if document.isPackageEnabled("comp") and document.getLevel() == 3:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    found = document.getModel().getSpecies(species)
    return found and found.getCompartment()


@pytest.mark.parametrize("number", CASES)
def test_case_matches_or_is_refused_by_name(number):
    case, text = SHARED_DATA / "sbml-semantic" / number, text_of(number)
    try:
        answer = imported(text)
    except InputError as error:
        feature_refused(text, error)
        return
    settings, model = settings_of(case), answer.model.model_dump(mode="json")
    probes = {}
    for index, name in enumerate(settings["variables"]):
        size = compartment_of(text, name) if name in settings["concentration"] else None
        probes[f"probe_{index}_"] = "/".join(answer.renamed.get(it, it) for it in (name, size) if it)
    model["observables"] = model.get("observables", {}) | probes
    times, *columns = expected_of(case).values()
    start, duration, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "absolute", "relative")
    )
    job = {"kind": "ode", "model": model, "t_start": start, "t_end": start + duration, "points": len(times)}
    values = run(job | {"record": list(probes)})["values"]
    for probe, expected in zip(probes, columns, strict=True):
        got = np.array(values[probe], dtype=float)
        np.testing.assert_allclose(got, expected, rtol=relative, atol=absolute, err_msg=probes[probe])


def test_the_counts_are_those_in_the_manual():
    refused = dict.fromkeys(FEATURES, 0)
    for text in map(text_of, CASES):
        try:
            imported(text)
        except InputError as error:
            refused[feature_refused(text, error)] += 1
    assert refused == REFUSED
