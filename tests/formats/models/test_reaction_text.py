import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpchain.formats.models import export_model
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.resolve import resolve
from tests.formats.models.files import imported, model_of, propensities, refusal

EVERYTHING = """
name "All # of it"
volume 1e-15
S = 999; I = 1, R = 0   # a comment
constant F = 10
species Spare = poisson(3)
c1 = 1e-4
c2 ~ uniform(0, 1)
half = c1/2
infect: c1, S + I --> 2I
(c2, half), I <--> R
molar(1e6), S + F --> R
collision(3e-10, 5e-26, 5e-26, 300, 2e4), S + R --> I
multiply(c1*S), S --> 0
"odd: name": 0.1, ∅ => ∅ then S = floor(S/2), c1 = 2*c1
u = 100
du/dt = I*R - u
noise u = 0.1*u
total := S + I + R
dose: when t >= 25 then I = I + 50, u = 0 [once, not at start]
"""


def test_every_statement_means_what_the_manual_says():
    collision = {"diameter": 3e-10, "masses": [5e-26, 5e-26], "temperature": 300, "activation_energy": 2e4}
    dose = {"name": "dose", "when": "t >= 25", "assign": {"I": "I + 50", "u": 0}, "once": True, "at_start": False}
    assert model_of(EVERYTHING) == {
        "name": "All # of it",
        "volume": 1e-15,
        "species": {"S": 999, "I": 1, "R": 0, "F": {"initial": 10, "constant": True}, "Spare": {"poisson": 3}},
        "parameters": {"c1": 1e-4, "c2": {"uniform": [0, 1]}, "half": "c1/2"},
        "reactions": [
            "infect: c1, S + I --> 2I",
            "(c2, half), I <--> R",
            {"reactants": {"S": 1, "F": 1}, "products": {"R": 1}, "k": 1e6},
            {"reactants": {"S": 1, "R": 1}, "products": {"I": 1}, "collision": collision},
            {"reactants": {"S": 1}, "rate": "c1*S", "multiply": True},
            {"name": "odd: name", "propensity": 0.1, "assign": {"S": "floor(S/2)", "c1": "2*c1"}},
        ],
        "variables": {"u": {"initial": 100, "drift": "I*R - u", "noise": "0.1*u"}},
        "observables": {"total": "S + I + R"},
        "events": [dose],
    }


def test_export_reads_back_as_the_same_model():
    model = imported(EVERYTHING).model
    assert imported(export_model(model, "reactions")).model == model


WORDS = ["when", "then", "species", "constant", "parameter", "noise", "volume", "name", "molar", "uniform", "end", "dt"]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.permutations([*WORDS, "begin", "model", "at", "β"]), st.text(min_size=1, max_size=12), st.text(max_size=12))
def test_keywords_as_names_and_any_label_survive_export(words, label, description):
    a, b, k, u, total, unset = words[:6]
    model = Model.model_validate(
        {
            "description": description,
            "species": {a: 1, b: {"initial": k, "constant": True}},
            "parameters": {k: 2, unset: 3},
            "reactions": [
                f"{k} * 2, {a} --> {b}",
                f"{k} ,\n{b} <-- {a}",
                {"name": f"x{label}", "propensity": f"{k} + {a}", "products": {b: 1}, "assign": {a: f"{a} + 1"}},
            ],
            "variables": {u: {"initial": 1, "drift": f"{u} - {a}", "noise": k}},
            "observables": {total: f"{a} + {b}"},
            "events": [{"name": label, "when": f"{a} > {total}", "assign": {k: u, a: 0}}],
        }
    )
    again = imported(export_model(model, "reactions"))
    assert (again.format, again.model.description) == ("reactions", description)
    assert resolve(again.model) == resolve(model)


def test_values_that_the_text_lacks_are_missing_and_placed():
    answer = imported("beta = 2\nS = 5\n  bta, S --> I\n")
    assert answer.model.model_dump()["parameters"] == {"beta": 2, "bta": None}
    assert answer.missing == ["I", "bta"]
    assert [(it["line"], it["column"]) for it in answer.missing_at] == [(3, 14), (3, 3)]
    assert "Did you mean 'beta'?" in answer.missing_at[1]["detail"]
    assert imported(export_model(answer.model, "reactions")).missing == ["I", "bta"]
    with pytest.raises(InputError, match="'bta' has no value"):
        resolve(answer.model)


@pytest.mark.parametrize(
    ("statement", "column", "words"),
    [
        ("  1, A ~> 0", 3, "a rate, a comma and an arrow"),
        ("A --> 0", 1, "start with its rate"),
        ("1, A --> 2.5 A", 10, "whole number"),
        ("0,5, A --> 0", 4, "Decimals take a point"),
        ("k = 0,5", 7, "Decimals take a point"),
        ("k = 1 000", 7, "operator"),
        ("k = 2; 2*foo(k), A --> 0", 10, "Unknown function 'foo'"),
        ("(1, A --> 0", 1, "never closed"),
        ("1, A <--> 0", 1, "two rates"),
        ("2*A, A --> 0", 1, "multiply(2*A)"),
        ("A = 2", 1, "already defined on line 1"),
        ("k = A", 1, "Only parameters"),
        ("k = k + 1", 1, "circle"),
        ("t = 1", 1, "cannot be a name"),
        ("parameter k = 1; 1, k --> 0", 21, "only species react"),
        ("species B = 1; B' = 1", 16, "only a variable"),
        ("when t > 1 then C = 1", 17, "Unknown name 'C'"),
        ("when t > 1: A = 1", 1, "needs 'then'"),
        ("when t = 1 then A = 1", 8, "'=='"),
        ("when t > 1 then A = 1 [twice]", 24, "'once'"),
        ("k = uniform(2, 1)", 1, "lower end"),
        ("k = normal(1)", 12, "takes 2"),
        ("molar(1), A --> 0", 1, "volume"),
        ("k = 1/0", 1, "finite"),
        ("Some title", 1, "Expected a reaction"),
    ],
)
def test_a_fault_has_its_line_and_column(statement, column, words):
    fault = refusal(f"A = 1\n1, A --> 0\n{statement}\n", format="reactions")
    assert words in fault.detail
    assert (fault.line, fault.column) == (3, column)


def test_a_consumed_nothing_species_gets_a_warning():
    assert "can never fire" in imported("Null = 0; X = 0\n5, Null --> X").warnings[0]


def test_scale_keeps_the_rate_equations():
    text = "A = 2e-3; B = 0\n3, 0 --> A\n5, A --> B\n7, A + B --> 0\n11, 3 A --> 0\n13*A/(1 + A), A => B"
    assert model_of(text, scale=1000)["species"] == {"A": 2, "B": 0}
    expected = [3000, 5 * 4000, 7 * 4000 * 2, 11 * 4000 * 3999 * 3998 / 6e6, 1000 * 13 * 4 / 5]
    assert propensities(text, {"A": 4000, "B": 2000}, scale=1000) == pytest.approx(expected)


@pytest.mark.parametrize("scale", [0, -1, float("nan"), float("inf")])
def test_a_scale_must_be_positive(scale):
    assert "scale" in refusal("A = 1\n1, A --> 0", scale=scale).detail


def test_the_examples_in_the_manual_import_whole():
    manual = (Path(__file__).parents[3] / "docs" / "formats.md").read_text()
    examples = [text for language, text in re.findall(r"```(\w*)\n(.*?)```", manual, re.S) if language != "sh"]
    assert [(answer.missing, len(answer.model.reactions)) for answer in map(imported, examples)] == [([], 2)] * 2
