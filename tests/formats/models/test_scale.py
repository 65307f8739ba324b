"""`scale=auto`: which scale it takes, and what it says."""

import math

import pytest
from scipy import stats

from jumpchain.schemas.errors import JobError
from tests.formats.models.files import (
    compartment,
    ensemble,
    event,
    imported,
    model_of,
    propensities,
    reaction,
    refusal,
    sbml,
    species,
    tag,
)
from tests.support.laws import fits


def decay(amount, unit=None, rate=0.5, volume=1):
    given = {"initialConcentration": amount, "hasOnlySubstanceUnits": False}
    definition = tag("listOfUnits", tag("unit", kind="mole", exponent=1, scale=-9, multiplier=1))
    return sbml(
        tag("unitDefinition", definition, id="nanomole"),
        compartment(size=volume),
        species("A", **given),
        reaction("decay", {"A": 1}, {}, f"cell*{rate}*A"),
        substanceUnits=unit,
    )


def chosen(text):
    answer = imported(text, scale="auto")
    (said,) = [it for it in answer.warnings if it.startswith("scale=auto chose ")]
    assert float(said.split()[2]) == pytest.approx(answer.scale)
    assert answer.model == imported(text, scale=answer.scale).model
    return answer.scale, said


@pytest.mark.parametrize(
    ("text", "scale", "words"),
    [
        (decay(100, "nanomole", volume=1e-15), 6.02214076e14, "what the file's units declare"),
        (decay(2, "item"), 1, "what the file's units declare"),
        (decay(100, "nanomole"), 100, "units declare 6.022e14"),
        (decay(1e-3, "nanomole", volume=1e-15), 1e22, "units declare 6.022e14"),
        (decay(0.002, "item"), 1e6, "units declare 1,"),
        (decay(2, "dimensionless"), 1e3, "declares no number"),
        ("S = 999, I = 1, R = 0\n1e-4, S + I --> 2 I\n0.01, I --> R", 1, "as they stand"),
        ("u = 1\nu' = -u", 1, "no reaction"),
    ],
    ids=lambda it: "" if isinstance(it, str) else None,
)
def test_declared_units_are_taken_where_they_give_workable_counts(text, scale, words):
    found, said = chosen(text)
    assert found == pytest.approx(scale)
    assert words in said


@pytest.mark.parametrize("unit", [1e-24, 1e-9, 1e3, 1e20])
@pytest.mark.parametrize(
    "model",
    [
        "X = 0.25*u\n1, X --> 0",
        "X = 0\n2.5*u, 0 --> X\n1, X --> 0",
        "X = 0.0025*u\n1, X --> 2 X\nX^2/u, X => 0",
        "X = 0\n1, X --> 0\nwhen t == 5.1 then X = 2.5*u",
    ],
    ids=["decay", "from nothing", "growth", "dose"],
)
def test_counts_are_workable_whatever_the_files_unit(model, unit):
    assert 100 <= chosen(f"u = {unit}\n{model}")[0] * unit <= 1e5


def test_fast_reactions_lower_the_scale_and_too_fast_ones_are_mentioned():
    exchange = "A = 0.5, B = 0.5\n({0}, {0}), A <--> B"
    assert chosen(exchange.format(1))[0] == 1000
    assert chosen(exchange.format(900))[0] == 100
    assert "That is slow" in chosen(exchange.format(1e9))[1]


def test_an_ensemble_at_the_chosen_scale_has_the_exact_law():
    answer = imported(decay(0.002), scale="auto")
    final = ensemble(answer.model.model_dump(), 2, 2000)["final"]["A"]
    assert fits(final, stats.binom(round(0.002 * answer.scale), 1 / math.e))


def test_an_events_fraction_is_rounded_even_at_a_scale_of_1():
    halving = event("halve", "time >= 1", {"A": "A/2"})
    text = sbml(species("A", 5), species("B", 0), reaction("in", {}, {"B": 1}, "1"), halving, substanceUnits="item")
    assert ensemble(imported(text, scale="auto").model.model_dump(), 2, 5)["final"]["A"]["values"] == [3]


def test_a_law_that_whole_counts_make_0_over_0_is_0_there_and_unchanged_elsewhere():
    text = "species A = 0, B = 0, C = 0\nN := A + B\n3*A/N, 0 => C\nA/(1 + B), 0 => C\nA/(2 - B), 0 => C"
    assert propensities(text, {}, scale=2) == [0, 0, 0]
    assert propensities(text, {"A": 4, "B": 4}, scale=2) == [3, 4 / 3, math.inf]
    assert imported(text, scale=2).warnings[0].endswith("taken as 0: r1, r3.")


def test_delays_draws_and_counts_of_firings_are_read_in_the_files_unit():
    text = """A = gamma(2, 0.5), B = 0
    step: 1, A --> B after B via E
    when fired(step) > 1 after A then let n = 2*A, B = n [priority B]"""
    model = model_of(text, scale=10)
    assert model["species"]["A"] == {"gamma": [2, 5]}
    assert (model["reactions"][0]["delay"], model["reactions"][0]["in_transit"]) == ("B/10", "E")
    assert model["events"] == [
        {"when": "fired(step)/10 > 1", "delay": "A/10", "let": {"n": "2*(A/10)"}, "priority": "B/10"}
        | {"assign": {"B": "floor(10*n + 0.5)"}}
    ]
    assert 100 <= chosen(text)[0] <= 1e4


def test_a_scale_that_cannot_be_is_refused():
    assert "'auto' or the number" in refusal(decay(1), scale="automatic").detail
    assert "indices" in refusal("index n = 2\nA[n] = 1\n1, A[i] --> 0 for i in n", scale=2).detail
    assert "floating-point" in refusal("A = 1\n1, 20 A --> 0", scale=6e23).detail


def test_warnings_about_counts_are_told_apart():
    answer = imported(decay(0.25, "nanomole", volume=2))
    assert [it[:14] for it in answer.count_warnings] == ["Amounts are in", "Species are wh"]
    assert [it[:12] for it in answer.warnings if it not in answer.count_warnings] == ["Results give"]


@pytest.mark.parametrize(
    ("law", "start", "more", "words"),
    [
        ("2*ln(A/1.1)", 2, (), "scale=auto"),
        ("0.1*A/B", 9, (species("B", 0.4),), "larger 'scale'"),
        ("1e-9*A", 5, (event("halve", "time >= 1", {"A": "A/2"}),), "scale=auto rounds"),
    ],
)
def test_an_ensemble_that_fails_says_what_would_make_it_run(law, start, more, words):
    text = sbml(species("A", start), reaction("step", {"A": 1}, {}, law), *more)
    with pytest.raises(JobError, match=words):
        ensemble(model_of(text), 50, 20)
    assert ensemble(model_of(text, scale="auto"), 2, 20)["events"] > 0


def test_an_ensemble_that_never_fires_says_what_would_make_it():
    assert any("No reaction fired" in it and "scale=auto" in it for it in ensemble(model_of(decay(0.2)), 1)["warnings"])
