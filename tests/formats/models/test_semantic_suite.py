"""A sample of the SBML Test Suite's semantic cases: each matches as an `ode` job, or is refused by name."""

import re

import libsbml
import numpy as np
import pytest

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.expression import render
from jumpchain.schemas.language.resolve import resolve
from tests.formats.models.files import expected_of, imported, refusal, settings_of
from tests.support.running import SHARED_DATA, needs_shared_data, run

CASES = sorted(path.name for path in (SHARED_DATA / "sbml-semantic").glob("0*")) or ["absent"]

# The words that name each feature in a refusal, what shows that a file uses it, and the cases refused for it.
# docs/formats.md gives their counts.
REFUSED = [
    (
        "Algebraic rules are not supported",
        "<algebraicRule",
        "00535 00541 00547 00553 00559 00565 00571 00613 00661 00673 01483 01501 01579 01789",
    ),
    ("Fast reactions are not supported", 'fast="true"', "00871 01051 01399 01549 01567"),
    ("The delay function is not supported", "symbols/delay", "00937 00943 00985 01411 01417 01519 01537"),
    ("External model definitions", "externalModelDefinition", "01165 01471 01477"),
    ("not a finite number", "<notanumber|<infinity", "01813"),
]
RANDOM_ORDER = ("01591", "01627")
"""Their events have equal priorities. An `ode` job refuses them, so they run as one trajectory of an ensemble."""

pytestmark = needs_shared_data


def compartment_of(text, species):
    """A species of a submodel has that submodel's prefix, and so has its compartment unless it was replaced."""
    document = libsbml.readSBMLFromString(text)
    if document.isPackageEnabled("comp") and document.getLevel() == 3:
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        document.convert(options)
    found = document.getModel().getSpecies(species)
    return found and found.getCompartment()


@pytest.mark.conformance
@pytest.mark.parametrize("number", CASES)
def test_case_matches_or_is_refused_by_name(number):
    case = SHARED_DATA / "sbml-semantic" / number
    text = next(case.glob("*.xml")).read_text()
    for words, evidence, numbers in REFUSED:
        if number in numbers:
            assert words in refusal(text).detail
            assert re.search(evidence, text)
            return
    answer = imported(text)
    fluxes = {channel.name: render(channel.flux()) for channel in resolve(answer.model).reactions}
    settings, model = settings_of(case), answer.model.model_dump(mode="json")
    probes = {}
    for index, name in enumerate(settings["variables"]):
        size = compartment_of(text, name) if name in settings["concentration"] else None
        probes[f"probe_{index}_"] = fluxes.get(name) or "/".join(
            answer.renamed.get(it, it) for it in (name, size) if it
        )
    model["observables"] = model.get("observables", {}) | probes
    times, *columns = expected_of(case).values()
    start, duration, absolute, relative = (
        float(settings[key][0]) for key in ("start", "duration", "absolute", "relative")
    )
    job = {"kind": "ode", "model": model, "t_start": start, "t_end": start + duration, "points": len(times)}
    job["record"] = list(probes)
    if number in RANDOM_ORDER:
        with pytest.raises(InputError, match="_lot"):
            run(job)
        statistics = run(job | {"kind": "ensemble", "trajectories": 1, "seed": 1})["statistics"]
        values = {probe: it["mean"] for probe, it in statistics.items()}
    else:
        values = run(job)["values"]
    for probe, expected in zip(probes, columns, strict=True):
        got = np.array(values[probe], dtype=float)
        np.testing.assert_allclose(got, expected, rtol=relative, atol=absolute, err_msg=probes[probe])
