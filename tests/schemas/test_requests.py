"""What a request is understood as, and how a bad one is refused."""

import json

import pytest

from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.requests import parse_request
from tests.support.ensembles import ensemble, model, simulate

SPECIES = {"A": 5, "B": 5, "E1": 5}


def understood(*reactions, **more):
    return parse_request(ensemble(model(SPECIES, *reactions, **more), 1)).explanation()["reactions"]


@pytest.mark.parametrize(
    ("text", "reactants", "products", "propensity"),
    [
        ("3, 2A -> B", {"A": 2}, {"B": 1}, "3/2*A*(A - 1)"),
        ("3, 2 * A + A --> ∅", {"A": 3}, {}, "3/6*A*(A - 1)*(A - 2)"),
        ("3,2E1-->", {"E1": 2}, {}, "3/2*E1*(E1 - 1)"),
        ("min(1, B), 0 → A", {}, {"A": 1}, "min(1, B)"),
        ("A*B, A + B => 10 E1", {"A": 1, "B": 1}, {"E1": 10}, "A*B"),
        ("if(t>=1,2,3), A <-- B", {"B": 1}, {"A": 1}, "if(t >= 1, 2, 3)*B"),
    ],
)
def test_arrows(text, reactants, products, propensity):
    (reaction,) = understood(text)
    assert (reaction["reactants"], reaction["products"], reaction["propensity"]) == (reactants, products, propensity)


def test_a_reversible_arrow_is_two_reactions():
    reactions = understood("(1, max(2, 3)), A + B <--> E1", "bind: (4, 5), A <-> B", "6, A --> 0")
    assert [it["name"] for it in reactions] == ["r1", "r2", "bind_forward", "bind_reverse", "r5"]
    assert [it["propensity"] for it in reactions[:2]] == ["1*A*B", "max(2, 3)*E1"]


def test_a_rate_may_name_its_reactant_once_that_is_confirmed():
    assert understood({"reactants": {"A": 1}, "rate": "A", "multiply": True})[0]["propensity"] == "A*A"


def test_constants_from_chemists_units():
    pair, twin = {"reactants": {"A": 1, "B": 1}}, {"reactants": {"A": 2}}
    molar = model(
        SPECIES, pair | {"k": 1e6}, twin | {"k": 1e6}, {"reactants": {"A": 1}, "k": 3}, {"k": 1e-9}, volume=1e-15
    )
    expected = [0.00166054, 2 * 0.00166054, 3, 0.602214076]
    assert list(simulate(molar, 1)["rates"].values()) == pytest.approx(expected, rel=1e-6)
    assert simulate("collision", 1)["rates"] == {"binding": pytest.approx(0.06049972, abs=1e-8)}


def with_model(**changes):
    return ensemble(model(SPECIES, "k, A --> B", parameters={"k": 1}) | changes, 1)


def sweep(**fields):
    return {"kind": "sweep", "job": with_model(parameters={"k": 1, "twice": "2*k"}), **fields}


@pytest.mark.parametrize(
    ("body", "pointer", "message"),
    [
        ([], "", "object"),
        ({}, "/kind", "required"),
        ({"kind": "ensembel"}, "/kind", "Did you mean 'ensemble'"),
        ({"kind": "ensemble", "t_end": 1}, "/model", "'model' is required"),
        (with_model() | {"trajectorys": 5}, "/trajectorys", "Did you mean 'trajectories'"),
        (with_model() | {"trajectories": True}, "/trajectories", "integer"),
        (with_model() | {"trajectories": 1.5}, "/trajectories", "integer"),
        (with_model() | {"trajectories": 1e12}, "/trajectories", "JUMPCHAIN_MAX_TRAJECTORIES"),
        (with_model() | {"seed": 2**53}, "/seed", "less than"),
        (with_model() | {"method": "rsa"}, "/method", "'rssa'"),
        (with_model() | {"t_end": None}, "/t_end", "Give 't_end'"),
        (with_model() | {"t_end": 0}, "/t_end", "later than t_start"),
        (with_model() | {"t_end": float("nan")}, "/t_end", "finite"),
        (with_model() | {"points": 1e9}, "/points", "JUMPCHAIN_MAX_POINTS"),
        (
            with_model() | {"points": 500_000, "keep": 100, "trajectories": 100, "quantiles": []},
            "/keep",
            "OUTPUT_VALUES",
        ),
        (with_model() | {"points": 500_000}, "/quantiles", "JUMPCHAIN_MAX_QUANTILE_CELLS"),
        (with_model() | {"times": [0, 1]}, "/points", "not both"),
        (with_model() | {"points": None, "times": [0, 1, 1]}, "/times/2", "later than the one before"),
        (with_model() | {"record": ["A", "e1"]}, "/record/1", "Did you mean 'E1'"),
        (with_model() | {"extremes": ["k"]}, "/extremes/0", "is a parameter"),
        (with_model() | {"passages": {"a/b": "C > 1"}}, "/passages/a~1b", "Unknown name 'C'"),
        (with_model() | {"stop_when": "A = 0"}, "/stop_when", "'=='"),
        (with_model() | {"quantiles": [95]}, "/quantiles/0", "less than or equal to 1"),
        (with_model() | {"dt": 0.1}, "/dt", "only to the method 'tau_leap'"),
        (with_model() | {"backend": "numpy", "method": "rssa"}, "/backend", "direct method"),
        (with_model(observables={"y": "t*A"}) | {"backend": "numpy", "extremes": ["y"]}, "/backend", "between jumps"),
        (with_model() | {"precision": {"of": "a", "sem": 1}}, "/precision/of", "Did you mean 'A'"),
        (with_model(species=SPECIES | {"A": -1}), "/model/species/A", "cannot be negative"),
        (with_model(species=SPECIES | {"A": 6e23}), "/model/species/A", "2^53"),
        (with_model(species=SPECIES | {"A": None}), "/model/species/A", "'A' has no value"),
        (with_model(species=SPECIES | {"A": "B"}), "/model/species/A", "Only parameters"),
        (with_model(species=SPECIES | {"A": [1]}), "/model/species/A", "number"),
        (with_model(species=SPECIES | {"A": {"intial": 1}}), "/model/species/A/intial", "Did you mean 'initial'"),
        (with_model(species=SPECIES | {"t": 1}), "/model/species/t", "cannot be a name"),
        (with_model(parameters={"k": 1, "A": 1}), "/model/parameters/A", "already among the species"),
        (with_model(parameters={"k": "1/0"}), "/model/parameters/k", "not a finite number"),
        (with_model(parameters={"k": "m", "m": "2*k"}), "/model/parameters/k", "in a circle"),
        (with_model(parameters={"k": {"uniform": [2, 1]}}), "/model/parameters/k/uniform", "lower end"),
        (with_model(parameters={"k": -1}), "/model/reactions/0", "is -1"),
        (with_model(observables={"x": "x + 1"}), "/model/observables/x", "in a circle"),
        (with_model(reactions=["1, A --> B", "A --> B"]), "/model/reactions/1", "start with its rate"),
        (with_model(reactions=["0,5, A --> B"]), "/model/reactions/0", "Decimals take a point"),
        (with_model(reactions=["1, A <--> B"]), "/model/reactions/0", "two rates"),
        (with_model(reactions=["1, 0.5 A --> B"]), "/model/reactions/0", "whole number and a species"),
        (with_model(reactions=["1, A --> b"]), "/model/reactions/0", "Did you mean 'B'"),
        (with_model(reactions=["1, A --> k"]), "/model/reactions/0", "only species react"),
        (with_model(reactions=["k*A*B, A + B --> 2 B"]), "/model/reactions/0", "use '=>'"),
        (with_model(reactions=["1, 1000 A --> B"]), "/model/reactions/0", "order 100"),
        (with_model(reactions=["r2: 1, A --> B", "1, B --> A"]), "/model/reactions/1", "called 'r2'"),
        (with_model(reactions=[{"rate": 1, "propensity": 1}]), "/model/reactions/0", "exactly one"),
        (with_model(reactions=[{"rate": 1, "products": {"A": 0}}]), "/model/reactions/0/products/A", "greater"),
        (with_model(reactions=[{"k": 1}]), "/model/reactions/0/k", "'volume'"),
        (
            with_model(reactions=[{"rate": 1, "products": {"A": 1}, "assign": {"A": 0}}]),
            "/model/reactions/0/assign/A",
            "also",
        ),
        (with_model(events=[{"when": "t > 1", "assign": {"a": 1}}]), "/model/events/0/assign/a", "Did you mean 'A'"),
        (
            with_model(observables={"x": "A"}, events=[{"when": "1", "assign": {"x": 1}}]),
            "/model/events/0/assign/x",
            "inputs",
        ),
        ({"kind": "ode", "t_end": 1, "model": model({"A": {"poisson": 3}})}, "/model/species/A", "Only an ensemble"),
        (sweep(), "/grid", "either"),
        (sweep(grid={"K": [1]}), "/grid/K", "Did you mean 'k'"),
        (sweep(grid={"k": []}), "/grid/k", "at least 1"),
        (sweep(grid=[{"name": "k", "values": [1]}] * 2), "/grid/1/name", "twice"),
        (sweep(cases=[{"k": 1}, {"twice": 1}]), "/cases/1/twice", "Sweep its inputs"),
        (sweep(grid={name: list(range(1000)) for name in "kAB"}), "/grid", "JUMPCHAIN_MAX_CASES"),
        (sweep(grid={"k": [1]}, job=with_model(reactions=["?"])), "/job/model/reactions/0", "arrow"),
        (sweep(grid={"k": [1]}, job=example("pi")), "/job/kind", "cannot be 'monte_carlo'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_at_its_place(body, pointer, message):
    with pytest.raises(InputError) as refusal:
        parse_request(body)
    (fault,) = refusal.value.faults
    assert fault.pointer == pointer
    assert message in fault.detail


def test_a_fault_inside_an_arrow_has_its_column():
    for text, column in [("go: 2*kk, A --> B", 7), ("k, A + 2C --> B", 9)]:
        with pytest.raises(InputError) as refusal:
            parse_request(with_model(reactions=[text]))
        assert refusal.value.faults[0].column == column


def test_a_limit_follows_its_variable(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_REACTIONS", "1")
    with pytest.raises(InputError, match=r"Too many reactions: 2, and the limit \(JUMPCHAIN_MAX_REACTIONS\) is 1"):
        understood("1, A --> B", "1, B --> A")


def test_rounding_and_reactions_that_cannot_fire_are_warned_of():
    result = simulate(model({"A": 2.5, "B": "0.1*3*10", "null": 0}, "1, null --> A"), 1)
    assert [result["statistics"][name]["min"][0] for name in "AB"] == [3, 3]
    assert "rounded: A from 2.5 to 3. If they are concentrations" in result["warnings"][0]
    assert "never fire" in result["warnings"][1] and "r1 (needs null)" in result["warnings"][1]


def test_defaults_are_filled_in():
    request = parse_request({"kind": "ensemble", "model": example("sir")["model"], "t_end": 1, "trajectories": 1e3})
    assert (request.points, request.keep, request.method, request.record) == (101, 100, "direct", ["S", "I", "R"])
    assert list(request.grid[[0, 7, 100]]) == [0, 0.07, 1]
    assert request.seed != parse_request(request.model_dump() | {"seed": None}).seed
    assert parse_request(request.model_dump() | {"points": 10_001, "keep": None}).keep == 4


@pytest.mark.parametrize("name", [entry["name"] for entry in catalogue()])
def test_a_settled_request_settles_to_itself(name):
    settled = json.loads(to_json(parse_request(example(name)).model_dump()))
    assert json.loads(to_json(parse_request(settled).model_dump())) == settled
