"""Indices, tables, random jumps and delays in reaction text."""

import pytest

from jumpchain.formats.models import export_model
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.resolve import resolve
from tests.formats.models.files import imported, model_of

TEXT = """
index age = child, adult, 65+
index patch = 3
index road = (1, 2), (2, 3)
S[age] = [2000, 5990, poisson(20)]
I[age] = 0; I[adult] = 10
species P = 0
C[age, age] = [[12, 4, 1],   # children
               [2, 8, 1],
               [1, 3, 4]]
w[a, b] = a/b for a, b in road
k = gamma(2, 0.5)
beta = table([0, 30, 60], [1, 0.4, 0.8], step, period = 90)
infection[a]: beta(t)*sum(C[a, b]*I[b] for b in age), S[a] --> I[a] for a in age
k, I[child] --> P after gamma(4, 2) via E
burst[i]: i, 0 => 0 after 130 then let n = geometric(3), P = P + n later P = P - n for i in patch
u[patch] = [1, 2, 3]
u[i]' = -u[i] for i in patch if i > 1
du[1]/dt = 1
cases[a] := fired(infection[a]) for a in age
when I[a] > 50 after 2 then let m = S[a], S[a] = m - I[a] [once, not persistent, priority u[1]] for a in age
when t > 5 then (u[i] = i for i in patch), I[child] = S[adult]
"""


def test_every_statement_means_what_the_manual_says():
    burst = {"name": "burst[i]", "propensity": "i", "let": {"n": "geometric(3)"}, "assign": {"P": "P + n"}}
    alarm = {"when": "I[a] > 50", "delay": 2, "let": {"m": "S[a]"}, "assign": {"S[a]": "m - I[a]"}, "once": True}
    assert model_of(TEXT) == {
        "indices": {"age": ["child", "adult", "65+"], "patch": 3, "road": [[1, 2], [2, 3]]},
        "species": {"S[age]": [2000, 5990, {"poisson": 20}], "I[age]": 0, "I[adult]": 10, "P": 0, "E": 0},
        "parameters": {
            "C[age, age]": [[12, 4, 1], [2, 8, 1], [1, 3, 4]],
            "w[a, b]": "a/b for a, b in road",
            "k": {"gamma": [2, 0.5]},
        },
        "tables": {"beta": {"x": [0, 30, 60], "y": [1, 0.4, 0.8], "interpolation": "step", "period": 90}},
        "reactions": [
            "infection[a]: beta(t)*sum(C[a, b]*I[b] for b in age), S[a] --> I[a] for a in age",
            "k, I[child] --> P after gamma(4, 2) via E",
            burst | {"delay": 130, "later": {"P": "P - n"}, "for": "i in patch"},
        ],
        "variables": {
            "u[patch]": {"initial": [1, 2, 3]},
            "u[i]": {"drift": "-u[i] for i in patch if i > 1"},
            "u[1]": {"drift": 1},
        },
        "observables": {"cases[a]": "fired(infection[a]) for a in age"},
        "events": [
            alarm | {"persistent": False, "priority": "u[1]", "for": "a in age"},
            {"when": "t > 5", "assign": {"u[i]": "i for i in patch", "I[child]": "S[adult]"}},
        ],
    }


def test_export_reads_back_as_the_same_model():
    model = imported(TEXT).model
    assert imported(export_model(model, "reactions")).model == model


def test_loops_in_keys_and_fields_survive_export():
    model = Model.model_validate(
        {
            "indices": {"n": [4], "age": ["0-4", "5-9"]},
            "species": {"X[i] for i in n": {"poisson": 2}, "F[age]": {"initial": [1, 2], "constant": True}},
            "parameters": {"k[a] for a in age if a != '0-4'": [3], "k[a] for a in age if a == '0-4'": "2*pi"},
            "reactions": [{"reactants": {"F[0-4]": 2}, "rate": "k[5-9]", "assign": {"X[i] for i in n": "i"}}],
            "variables": {"u[a]": {"initial": [1, 2], "drift": "k[a]", "noise": 1, "for": "for a in age"}},
            "events": [{"when": "u[a] > 3 for a in age", "assign": {"u[a]": "k[a]"}, "priority": 0, "delay": 0}],
        }
    )
    again = imported(export_model(model, "reactions"))
    assert (again.missing, resolve(again.model)) == ([], resolve(model))


def test_only_true_parameters_are_missing():
    assert imported("index g = a, b\nX[g] = 1\nif(c == a, k, 1e-3), X[c] --> 0 after d for c in g").missing == [
        "k",
        "d",
    ]


@pytest.mark.parametrize(
    ("statement", "at", "words"),
    [
        ("1, X[i] --> X[i + 1] for i in patch", "X[i + 1]", "no element X[4] (when i = 3)"),
        ("1, X[i] --> X[i + 1] then X[1] = 0 for i in patch if i > 2", "X[i + 1]", "no element X[4]"),
        ("1, 0 => 0 then X[i] = X[2*i] for i in patch", "X[2*i]", "no element X[4]"),
        ("1, 0 => 0 then X[2*i] = 0 for i in patch", "X[2*i]", "no element X[4]"),
        ("1, 0 => 0 then X[i] = 0 for i in path", "path", "Unknown index"),
        ("total[i] := 2*X[i - 1] for i in patch", "X[i - 1]", "no element X[0]"),
        ("C[patch, patch] = [[1, 2, 3], [1, 2], 0]", "[1, 2], 0", "Expected 3 values"),
        ("C[patch] = [1, 2, 3", "[1, 2, 3", "never closed"),
        ("c = table([0, 5, 3], [1, 1, 1])", "3]", "3 follows 5"),
        ("c = table([0, 5], [1, 1], cubic)", "cubic", "Expected a table such as"),
        ("k = gamma(-1, 2)", "k =", "cannot be drawn"),
        ("1, X[1] --> 0 after -2", "1, X", "must be finite and not negative"),
        ("when X[1] > 2 after normal(1) then X[1] = 0", "normal", "takes 2 arguments"),
        ("index z = a, b, a", "a$", "listed twice"),
    ],
)
def test_faults_give_the_line_and_column_of_what_was_written(statement, at, words):
    with pytest.raises(InputError) as caught:
        imported(f"index patch = 3\nspecies X[patch] = 1\n{statement}\n1, X[1] --> 0", format="reactions")
    (fault,) = caught.value.faults
    assert words in fault.detail
    assert (fault.line, fault.column) == (3, f"{statement}$".index(at) + 1)
