"""PEtab problems: the public cases, a problem of our own in both versions, and what is refused."""

import io
import math
import zipfile

import numpy as np
import pytest
import yaml
from scipy import stats

from jumpchain.formats import petab
from jumpchain.formats.petab.files import Row
from jumpchain.formats.petab.parameters import prior
from jumpchain.schemas.errors import InputError
from tests.support.running import SHARED_DATA, needs_shared_data, run

PUBLIC = SHARED_DATA / "petab"
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
LAW = MATH.format("<apply><minus/><ci>feed</ci><apply><times/><ci>k</ci><ci>A</ci></apply></apply>")
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"><model id="tank">
<listOfCompartments><compartment id="V" size="2" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="V" initialConcentration="3" hasOnlySubstanceUnits="false"
 boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfParameters><parameter id="k" value="9" constant="true"/><parameter id="feed" value="0" constant="true"/>
</listOfParameters>
<listOfReactions><reaction id="flow" reversible="true">
<listOfProducts><speciesReference species="A" stoichiometry="1" constant="true"/></listOfProducts>
<kineticLaw>{LAW}</kineticLaw></reaction></listOfReactions></model></sbml>"""


def table(*rows):
    return "".join(row.replace("|", "\t") + "\n" for row in rows)


ONE = {
    "p.yaml": "format_version: 1\nparameter_file: parameters.tsv\nproblems:\n- sbml_files: [model.xml]\n"
    "  condition_files: [conditions.tsv]\n  observable_files: [observables.tsv]\n  measurement_files: [data.tsv]\n",
    "model.xml": SBML,
    "parameters.tsv": table(
        "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate",
        "k|log10|0.01|100|1|1",
        "gain|lin|0|5|2|0",
    ),
    "conditions.tsv": table("conditionId|V|feed|A", "big|4||NaN", "fed||5|", "dosed|||gain"),
    "observables.tsv": table(
        "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution",
        "a|observableParameter1_a * A|noiseParameter1_a|lin|normal",
        "b|A**2 + time|0.3|log10|laplace",
    ),
    "data.tsv": table(
        "observableId|preequilibrationConditionId|simulationConditionId|time|measurement|observableParameters|noiseParameters",
        *("a||big|2|1.5|1|0.5", "a||big|2|1.7|1|0.25", "a|fed|big|1|4|gain|1", "b||dosed|1|2||", "a||fed|inf|4.5|1|1"),
    ),
}
TWO = ONE | {
    "p.yaml": "format_version: 2.0.0\nparameter_files: [parameters.tsv]\nmodel_files: {m: {language: sbml, location: "
    "model.xml}}\ncondition_files: [conditions.tsv]\nexperiment_files: [experiments.tsv]\n"
    "observable_files: [observables.tsv]\nmeasurement_files: [data.tsv]\n",
    "parameters.tsv": table("parameterId|lowerBound|upperBound|nominalValue|estimate", "k|0.01|100|1|true"),
    "conditions.tsv": table("conditionId|targetId|targetValue", "dose|A|A + 2*k", "grow|V|4"),
    "experiments.tsv": table("experimentId|time|conditionId", "e|3|dose", "e|1|", "e|3|grow"),
    "observables.tsv": table(
        "observableId|observableFormula|noiseFormula|noiseDistribution|noisePlaceholders",
        "a|A|share*a|log-normal|share",
    ),
    "data.tsv": table(
        "observableId|experimentId|time|measurement|noiseParameters", "a|e|3|3|0.1", "a|e|5|2|0.2", "a||2|1|k"
    ),
}


def zipped(files, folder="study/"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(folder + name, text)
    return packed.getvalue()


def at_nominal_values(imported):
    return run(imported.request | {"goal": "evaluate"})["log_likelihood"]


def test_version_1():
    imported = petab.import_archive(zipped(ONE))
    assert (imported.request["goal"], imported.request["estimate"]) == ("maximum", {"k": {"loguniform": [0.01, 100]}})
    normal = stats.norm.logpdf(
        [1.5, 1.7, 4, 4.5], [3 * math.exp(-0.5)] * 2 + [10 * math.exp(-0.25), 5], [0.5, 0.25, 1, 1]
    )
    laplace = stats.laplace.logpdf(math.log10(2), math.log10(4 * math.exp(-1) + 1), 0.3) - math.log(2 * math.log(10))
    assert at_nominal_values(imported) == pytest.approx(normal.sum() + laplace, abs=1e-6)


def test_version_2():
    dosed = 3 * math.exp(-1) + 2
    means = np.array([dosed, dosed * math.exp(-0.5), 3 * math.exp(-1)])
    expected = stats.lognorm.logpdf([3, 2, 1], means * [0.1, 0.2, 1], scale=means).sum()
    assert at_nominal_values(petab.import_archive(zipped(TWO))) == pytest.approx(expected, abs=1e-6)


def test_tables_as_spreadsheets_save_them_give_the_same_request():
    saved = {
        name: ("\ufeff" + it.replace("\t", ",").replace("\n", ",,\r\n")) for name, it in ONE.items() if ".tsv" in name
    }
    assert petab.import_archive(zipped(ONE | saved, "")).request == petab.import_archive(zipped(ONE)).request


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("log10|parameterScaleNormal|1;2|0|inf", {"lognormal": [math.log(10), 2 * math.log(10)]}),
        ("log|parameterScaleLaplace|1;2|1|9", {"loglaplace": [1, 2], "bounds": [1, 9]}),
        ("log10|uniform||1|9", {"uniform": [1, 9]}),
        ("lin|normal|1;2|0|inf", {"normal": [1, 2], "bounds": [0, None]}),
        ("|chisquare|4|0|inf", {"gamma": [2, 2]}),
    ],
)
def test_priors(cells, expected):
    columns = ("parameterScale", "objectivePriorType", "objectivePriorParameters", "lowerBound", "upperBound")
    assert prior(Row("", 1, dict(zip(columns, cells.split("|"), strict=True)))) == expected


@pytest.mark.parametrize(
    ("files", "name", "old", "new", "message"),
    [
        (ONE, "p.yaml", "[model.xml]", "[../model.xml]", "only files in its own folder"),
        (ONE, "p.yaml", "[model.xml]", "[/model.xml]", "only files in its own folder"),
        (ONE, "p.yaml", "[model.xml]", "['https://example.org/model.xml']", "only files in its own folder"),
        (ONE, "p.yaml", "[data.tsv]", "[lost.tsv]", "'lost.tsv': The archive has no such file"),
        (ONE, "p.yaml", "[model.xml]", "[model.xml, model.xml]", "one SBML model"),
        (ONE, "p.yaml", "problems:", "problems: [", "line 4: The YAML file cannot be read"),
        (TWO, "p.yaml", "sbml,", "pysb,", "the 'language' sbml"),
        (TWO, "p.yaml", "model_files", "extensions: {sciml: {required: true}}\nmodel_files", "extension 'sciml'"),
        (ONE, "observables.tsv", "laplace", "student", "line 3: 'observables.tsv': Noise that is 'student'"),
        (ONE, "observables.tsv", "A**2", "B**2", "line 3: 'observables.tsv': Unknown name 'B'"),
        (ONE, "data.tsv", "1.7\t1\t", "1.7\t1;2\t", "line 3: 'data.tsv': 'a' takes 1 observableParameters, but 2"),
        (ONE, "data.tsv", "dosed", "dozed", "No condition is called 'dozed'. Did you mean 'dosed'"),
        (TWO, "conditions.tsv", "V\t4", "A\t4", "'A' is set twice at once"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(files, name, old, new, message):
    with pytest.raises(InputError, match=message):
        petab.import_archive(zipped(files | {name: files[name].replace(old, new)}))


def test_a_link_cannot_lead_out_of_the_folder(tmp_path):
    (folder := tmp_path / "study").mkdir()
    for name, text in ONE.items():
        (folder / name).write_text(text)
    assert petab.import_folder(ONE["p.yaml"].encode(), folder).format == "petab1"
    (folder / "data.tsv").rename(tmp_path / "data.tsv")
    (folder / "data.tsv").symlink_to(tmp_path / "data.tsv")
    with pytest.raises(InputError, match="leads outside"):
        petab.import_folder(ONE["p.yaml"].encode(), folder)


def public(index):
    return petab.import_folder(index.read_bytes(), index.parent)


@pytest.mark.conformance
@needs_shared_data
@pytest.mark.parametrize("index", sorted(PUBLIC.glob("v?/*/_????.yaml")), ids=lambda it: "-".join(it.parts[-3:-1]))
def test_the_test_suite(index):
    solution = yaml.safe_load(index.with_name(f"{index.stem}_solution.yaml").read_text())
    assert at_nominal_values(public(index)) == pytest.approx(solution["llh"], abs=solution["tol_llh"])


@pytest.mark.conformance
@needs_shared_data
@pytest.mark.parametrize(("name", "expected"), [("Boehm", -138.221997), ("Bruno", 46.688177), ("Elowitz", 63.202800)])
def test_published_problems(name, expected):
    (index,) = PUBLIC.glob(f"{name}*/*.yaml")
    assert at_nominal_values(public(index)) == pytest.approx(expected, abs=1e-4)
