import math

import libsbml
import numpy as np
import pytest
from scipy import stats

from jumpchain.formats.models import export_model
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.model import Model, Table
from jumpchain.schemas.language.resolve import resolve
from tests.formats.models.files import ensemble, imported, model_of, solved
from tests.support.laws import fits
from tests.support.running import run

MODELS = {
    "mass action": {
        "name": 'A "name" <with> & marks',
        "description": "Text <b>stays</b> text & all.",
        "species": {"A": 30, "β": "2*n", "cell": {"initial": 3, "constant": True}, "time": 0},
        "parameters": {"n": 5, "k": 1e-3, "beta": "k/3"},
        "volume": 1e-22,
        "reactions": [
            "A: (10*k, 1), 2 A <--> β",
            "odd name!: beta, 3 A + cell --> time",
            {"reactants": {"A": 1, "β": 1}, "products": {"time": 2}, "k": 0.5},
            {"reactants": {"time": 1}, "rate": "k*time", "multiply": True},
            "1, 0 --> A",
        ],
    },
    "general laws": {
        "species": {"A": 3, "B": 0, "F": {"initial": 0, "constant": True}},
        "observables": {"total": "A + B", "fixed": "2*pi"},
        "reactions": [
            "5, 2 A => B",
            "hill(B, 3, 2, 2) + (A > 1) + if(B, 1, 2), F => A",
            "B/total, B => 0",
            "max(0, sin(t), -1) + mod(-A, 3) + log10(1 + B) + log(2) + sqrt(A) + ceil(0.5), 0 => B",
            "asin(1/(1 + A)) + acos(1/(1 + B)) + atan(A) + factorial(min(B, 3)) + round(A/2) + ln(2), 0 => A",
            "(not A and B or total == 3)*2, 0 => A",
        ],
    },
    "events": {
        "species": {"X": 0, "Y": 0},
        "parameters": {"k": 10, "twice": "2*k"},
        "reactions": ["twice, 0 --> X", "1, X --> 0"],
        "events": [
            {"when": "X >= 5", "assign": {"X": 0, "Y": "Y + 1"}},
            {"name": "first only", "when": "X >= 5", "assign": {"Y": "2*Y + X"}, "once": True},
            {"when": "X >= 0", "assign": {"Y": 100}, "at_start": False},
            {"when": "t >= 0", "assign": {"X": 2}},
            {"when": "t > 1", "assign": {"k": "k/2"}},
        ],
    },
    "delays": {
        "species": {"X": 0, "Y": 0, "Z": 0},
        "reactions": ["20, 0 --> X", "1, X --> 0"],
        "events": [
            {"when": "X >= 5", "delay": "0.1*n", "let": {"n": "X", "m": "2*n"}, "assign": {"Y": "m"}},
            {"when": "X >= 6", "delay": 0.2, "persistent": False, "assign": {"X": "floor(X/2)"}},
            {"when": "X >= 7", "delay": 0.5, "assign": {"Z": "Z + X"}},
        ],
    },
    "priorities": {
        "species": {"X": 0, "Y": 1},
        "reactions": ["20, 0 --> X"],
        "events": [
            {"when": "X >= 5", "priority": "Y", "assign": {"Y": "Y + 3", "X": 0}},
            {"when": "X >= 5", "priority": 9, "assign": {"Y": "2*Y"}, "persistent": False},
            {"when": "t > 1", "assign": {"Y": "poisson(2)"}},
        ],
    },
    "variables": {
        "species": {"X": 5},
        "variables": {"u": {"initial": 1, "drift": "X - u"}},
        "reactions": ["u, 0 => X", "1, X --> 0"],
    },
    "draws": {
        "species": {"X": {"poisson": 20}, "Y": "10*k"},
        "parameters": {"k": {"uniform": [1, 2]}, "a": {"normal": [5, 0.1]}, "b": {"lognormal": [0, 0.1]}},
        "reactions": ["k, X --> 0", "a*b, 0 --> Y"],
    },
}


def exported(model, format="sbml"):
    return export_model(Model.model_validate(model), format)


@pytest.mark.parametrize("name", MODELS)
def test_libsbml_finds_no_error(name):
    document = libsbml.readSBMLFromString(exported(MODELS[name]).decode())
    document.checkConsistency()
    logged = [document.getError(index) for index in range(document.getNumErrors())]
    assert [it.getMessage() for it in logged if it.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []
    assert document.getModel().getNumSpecies() == len(MODELS[name]["species"])


@pytest.mark.parametrize("format", ["sbml", "reactions"])
@pytest.mark.parametrize("name", MODELS)
def test_export_then_import_gives_the_same_trajectories(name, format):
    answer = imported(exported(MODELS[name], format))
    assert answer.warnings == []
    again = answer.model.model_dump(mode="json")
    assert [again.get(key) for key in ("name", "description")] == [
        MODELS[name].get(it) for it in ("name", "description")
    ]
    before, after = (ensemble(model, 2, 50, points=9) for model in (MODELS[name], again))
    assert before["events"] > 0
    assert [after[key] for key in ("statistics", "firings")] == [before[key] for key in ("statistics", "firings")]


@pytest.mark.parametrize("name", ["mass action", "general laws"])
def test_export_then_import_gives_the_same_rate_equations(name):
    direct = run({"kind": "ode", "model": MODELS[name], "times": [0.2]})["values"]
    assert {key: list(it) for key, it in solved(exported(MODELS[name]), [0.2]).items()} == direct


def test_a_delayed_event_that_fires_once_is_spent_from_its_trigger():
    late = {"when": "sin(20*t) > 0.5", "delay": 1, "once": True, "assign": {"X": "X + 1"}}
    file = exported({"species": {"X": 0}, "reactions": [], "events": [late]})
    assert ensemble(model_of(file), 3, 1)["final"]["X"]["values"] == [1]


def test_nested_mod_takes_linear_room_and_comes_back_as_it_was():
    law = "mod(" * 40 + "A" + ", 7)" * 40
    file = exported({"species": {"A": 4}, "reactions": [f"{law}, 0 => A"]})
    assert len(file) < 5000
    assert model_of(file)["reactions"][0]["propensity"] == law


def test_a_law_edited_after_export_is_taken_as_written():
    file = exported({"species": {"A": 4}, "reactions": ["3, 2 A --> 0"]}).replace(b"<cn>1</cn>", b"<cn>0</cn>")
    assert model_of(file)["reactions"][0]["propensity"] == "3/2*A*(A - 0)"


@pytest.mark.parametrize(
    ("reaction", "guarded"),
    [
        ("k, 2 A --> 0", False),
        ("k*A/(k + A), A => 0", False),
        ("k*A^2, A => 0", False),
        ("k, F => A", False),
        ("k, A => 0", True),
        ("k*A^2, 2 A => 0", True),
        ("k*A, A + B => B", True),
        ("A*B/(A + B), A + B => 0", True),
        ("zero, A => 0", True),
    ],
)
def test_a_guard_is_written_only_into_a_law_that_needs_it(reaction, guarded):
    species = {"A": 1, "B": 1, "F": {"initial": 0, "constant": True}}
    file = exported({"species": species, "parameters": {"k": 2, "zero": 0}, "reactions": [reaction]})
    assert (b"<piecewise>" in file) == guarded


def test_another_simulator_runs_the_export_to_the_exact_laws():
    bngsim = pytest.importorskip("bngsim")
    model = {
        "species": {"A": 2, "B": 3, "X": 0, "F": {"initial": 2, "constant": True}},
        "parameters": {"k": 0},
        "reactions": ["1, 2 A --> 0", "50, 2 B => 0", "k, F --> X"],
        "events": [{"when": "t >= 0.5", "assign": {"k": 10}}],
    }
    peer = bngsim.Model.from_sbml_string(exported(model).decode())
    simulator, finals = bngsim.Simulator(peer, method="ssa"), []
    for seed in range(1, 3001):
        peer.reset()
        result = simulator.run(t_span=(0, 1), n_points=2, seed=seed)
        finals.append(np.array(result.species)[-1])
    final = dict(zip(result.species_names, np.transpose(finals), strict=True))

    def histogram(sample):
        return dict(zip(("values", "counts"), np.unique(sample, return_counts=True), strict=True))

    assert stats.binomtest(int((final["A"] == 2).sum()), len(finals), 1 / math.e).pvalue > 1e-4
    assert fits(histogram(final["X"]), stats.poisson(10))
    assert (set(final["B"]), set(final["F"])) == ({1}, {2})


@pytest.mark.parametrize("options", [{}, {"interpolation": "step"}, {"period": 400}])
def test_a_table_is_written_as_a_function_with_its_values(options):
    table = {"x": list(range(3, 303)), "y": [at * 37 % 11 for at in range(300)], **options}
    file = exported({"species": {"A": 0}, "tables": {"rain": table}, "reactions": ["rain(2*t), 0 => A"]})
    law, curve = resolve(imported(file).model).reactions[0].law, Table(**table).curve("rain")
    for time in (0, 1.5, 2, 20.3, 151, 170, 730.1):
        assert evaluate(law, {"t": time}) == pytest.approx(curve(2 * time))


def test_a_count_of_firings_is_written_as_a_species():
    model = {"species": {"A": 8}, "observables": {"gone": "fired(decay)"}, "reactions": ["decay: 1, A --> 0"]}
    assert solved(exported(model), [1])["gone"] == pytest.approx([8 * (1 - 1 / math.e)])


INDEXED = {
    "indices": {"age": ["child", "65+"]},
    "species": {"S[age]": [200, 300], "I[age]": 0, "I[child]": 10, "S_child": 1},
    "parameters": {"C[age, age]": [[0.02, 0.004], [0.002, 0.008]]},
    "observables": {"ill": "sum(I)", "cases": "fired(infection)"},
    "reactions": [
        "infection[a]: sum(C[a, b]*I[b] for b in age)*S[a], S[a] => I[a] for a in age",
        "recovery[a]: sum(I)/100, I[a] --> 0 for a in age",
    ],
    "events": [{"when": "I[a] > 50", "assign": {"S[a]": 7}, "for": "a in age"}],
}


def test_an_indexed_model_is_written_flat():
    document = libsbml.readSBMLFromString(exported(INDEXED).decode())
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    again = model_of(exported(INDEXED))
    assert list(again["species"]) == ["S_child_2", "S_65_", "I_child", "I_65_", "S_child", "fired_infection"]
    before, after = (ensemble(model, 2, 50, points=5) for model in (INDEXED, again))
    assert before["firings"] == after["firings"]
    assert all(before["statistics"][name] == after["statistics"][name] for name in ("ill", "cases"))


def test_the_elements_of_an_array_without_values_stay_missing():
    unset = INDEXED | {"species": {"S[age]": None, "S[child]": 1, "I[age]": 1}}
    assert imported(exported(unset)).missing == ["S_65_"]


def test_distributions_keep_their_meaning_or_are_refused():
    laws = {"a": {"exponential": 3}, "b": {"gamma": [2, 5]}, "c": {"laplace": [1, 2]}, "d": {"binomial": [9, 0.5]}}
    file = exported({"species": {}, "parameters": laws, "reactions": []})
    document = libsbml.readSBMLFromString(file.decode())
    assert libsbml.formulaToL3String(document.getModel().getInitialAssignment("a").getMath()) == "exponential(1 / 3)"
    assert model_of(file)["parameters"] == laws
    with pytest.raises(InputError, match="/parameters/p: SBML cannot say a draw from 'beta'"):
        exported({"species": {}, "parameters": {"p": {"beta": [1, 2]}}, "reactions": []})


def test_missing_values_stay_missing():
    file = exported({"species": {"A": None}, "parameters": {"k": None}, "reactions": ["k, A --> 0"]})
    assert imported(file).missing == ["A", "k"]


@pytest.mark.parametrize(
    ("model", "pointer"),
    [
        ({"reactions": [{"propensity": 1, "assign": {"A": 0}}]}, "/reactions/0/assign"),
        ({"reactions": ["1, A --> 0 after 2"]}, "/reactions/0/delay"),
        (
            {"reactions": [], "events": [{"when": "t > 1", "let": {"n": "poisson(3)"}, "assign": {"A": "n*n"}}]},
            "/events/0/let/n",
        ),
        (
            {"reactions": [], "events": [{"when": "t > 1", "delay": 1, "let": {"n": "A"}, "assign": {"A": "A + n"}}]},
            "/events/0/let",
        ),
        ({"reactions": [], "variables": {"u": {"initial": 1, "noise": 1}}}, "/variables/u/noise"),
    ],
)
def test_what_sbml_cannot_say_is_refused_by_name(model, pointer):
    with pytest.raises(InputError, match="SBML cannot say") as caught:
        exported({"species": {"A": 1}} | model)
    assert caught.value.faults[0].pointer == pointer
