"""Derivatives, scenarios and Sobol's indices against closed forms and the master equation."""

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from jumpchain.engine.jobs import rounds
from jumpchain.engine.sensitivity import sobol
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.kinds.sensitivity import SensitivityRequest, SensitivityResult
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import mean
from jumpchain.schemas.language.model import Distribution
from jumpchain.schemas.requests import parse_request
from tests.support.ensembles import model
from tests.support.running import run

LONG = pytest.mark.conformance
GENE = model(
    {"M": 0, "P": 0}, "2, 0 --> M", "10, M --> M + P", "decay, M --> 0", "1, P --> 0", parameters={"decay": 0.25}
)
IMMIGRATION = model({"X": 5}, "k, 0 --> X", "d, X --> 0", parameters={"k": 10, "d": 0.5})
TIMES = np.array([1.0, 2.0])


def study(source, kind="ensemble", job=None, workers=1, **fields):
    inner = {"kind": kind, "model": source, "times": list(TIMES)} | ({"seed": 1} if kind == "ensemble" else {})
    result = run({"kind": "sensitivity", "job": inner | (job or {})} | fields, workers)
    assert TypeAdapter(SensitivityResult).validate_python(result).model_extra == {}
    header, *rows = SensitivityRequest.table(result)
    assert {len(row) for row in rows} == {len(header)}
    return result


def assert_near(figures, truth, within=np.inf):
    value, sem = np.array(figures["value"]), np.array(figures["sem"])
    assert (np.abs(value - truth) <= 4 * sem + 1e-9).all() and (sem <= within).all()


def immigration(k=10, d=0.5, start=5):
    return k / d + (start - k / d) * np.exp(-d * TIMES)


def test_the_gene_model_by_coupled_differences():
    result = study(GENE, job={"times": [30], "trajectories": 16_000}, to=["decay"])
    found = result["derivatives"]["P"]["decay"]
    assert_near(found, -318.072808, within=0.01 * 318)
    assert result["method"] == "split_coupling" and not result["warnings"]
    assert found["elasticity"][0] == pytest.approx(-318.072808 * 0.25 / 79.941004, rel=0.05)
    # The mean is nearly 20/decay, so a central difference is off by the square of the relative step.
    assert 318 * (result["step_sizes"]["decay"] / 0.25) ** 2 < found["sem"][0]


@pytest.mark.parametrize("kind", ["ode", pytest.param("master_equation", marks=LONG)])
def test_the_gene_model_exactly(kind):
    result = study(GENE, kind, {"times": [30]}, to=["decay"])
    assert result["baseline"]["P"] == pytest.approx([79.941004], abs=1e-6)
    assert result["derivatives"]["P"]["decay"]["value"] == pytest.approx([-318.072808], abs=1e-5)
    assert result["derivatives"]["P"]["decay"]["sem"] == [0] and not result["warnings"]


@pytest.mark.parametrize("kind", ["ensemble", "ode", "master_equation"])
def test_derivatives_by_an_initial_value_and_by_a_rate_of_zero(kind):
    job = {"set": {"k": 0}} | ({"trajectories": 20_000} if kind == "ensemble" else {})
    result = study(IMMIGRATION, kind, job, to=["X", "k"])
    for name, truth in {"X": np.exp(-TIMES / 2), "k": -2 * np.expm1(-TIMES / 2)}.items():
        found = result["derivatives"]["X"][name]
        assert_near(found, truth, 0.06) if kind == "ensemble" else np.testing.assert_allclose(
            found["value"], truth, 1e-6
        )
    assert ("Counts are whole" in "".join(result["warnings"])) == (kind != "ode")


def test_the_other_outputs_of_the_rate_equations():
    job = {"passages": {"ten": "X >= 10"}, "increments": {"gain": "X"}, "extremes": ["X"], "steady_state": True}
    found = {name: it["k"]["value"] for name, it in study(IMMIGRATION, "ode", job, to=["k"])["derivatives"].items()}
    course = -2 * np.expm1(-TIMES / 2)
    assert found["gain"] == pytest.approx(np.diff(course, prepend=0))
    assert (found["X_peak"], found["X_long_run"]) == pytest.approx((course[-1], 2))
    assert found["ten"] == pytest.approx(2 * (2 / 15 - 2 / 10))  # it is 2 log((2k − 5)/(2k − 10))


@LONG
def test_the_stationary_mean_of_the_master_equation():
    found = study(IMMIGRATION, "master_equation", {"stationary": True}, to=["d"])["derivatives"]["X_long_run"]
    assert found["d"]["value"] == pytest.approx(-10 / 0.5**2)


def test_a_parameter_at_the_end_of_its_range_is_changed_one_way():
    source = model({"X": 0}, "3*(1 - p)*(X >= 0), 0 => X", parameters={"p": 1})
    assert_near(study(source, job={"trajectories": 4000}, to=["p"])["derivatives"]["X"]["p"], -3 * TIMES, 0.8)


def test_a_threshold_on_counts_moves_by_one():
    source = model({"X": 0}, "100*(X < 2*K), 0 => X", parameters={"K": 3})
    result = study(source, "master_equation", to=["K"])
    assert result["step_sizes"] == {"K": 0.5} and result["derivatives"]["X"]["K"]["value"] == pytest.approx([2, 2])


def test_scenarios_are_paired_whatever_the_workers_and_pauses(monkeypatch):
    scenarios = {"more": {"k": 10.2}, "fewer": {"X": 4, "d": 0.51}, "same": {}}
    result = study(IMMIGRATION, job={"trajectories": 10_000}, scenarios=scenarios)
    found = result["differences"]["X"]
    assert_near(found["more"], immigration(k=10.2) - immigration(), 0.006)  # independent ensembles would have 0.05
    assert_near(found["fewer"], immigration(d=0.51, start=4) - immigration(), 0.006)
    assert found["same"] == {"value": [0, 0], "sem": [0, 0]}
    monkeypatch.setattr(rounds, "PART_SECONDS", 1e-4)
    assert study(IMMIGRATION, job={"trajectories": 10_000}, workers=3, scenarios=scenarios) == result


def random_model(seed):
    random = np.random.default_rng(seed)
    more = ["{}/5, A + B --> 2 B", "{}*(1 + (t > 1)), B --> A", "hill(B, 3*k, 2, {}), 0 => A", "{}/4, 2 A --> B"]
    chosen = [it.format(round(random.uniform(0.6, 1.4), 2)) for it in random.choice(more, 2, replace=False)]
    burst = {"propensity": "0.5*(B < 9)", "assign": {"B": "B + binomial(2, 0.5)"}}
    events = [{"when": "A >= 6", "assign": {"A": "A - 2", "d": "2*d"}, "once": True}]
    reactions = ["k, 0 --> A", "d, A --> B", "d, B --> 0", burst, *chosen]
    return model({"A": 3, "B": 1}, *reactions, parameters={"k": random.uniform(1, 3), "d": 0.6}, events=events)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=LONG) for seed in (1, 2))])
def test_random_models_agree_with_the_master_equation(seed):
    source, watched = random_model(seed), {"passages": {"many": "B >= 5"}}
    for member, asked in {"derivatives": {"to": ["k"]}, "differences": {"scenarios": {"k": {"k": 1, "A": 5}}}}.items():
        exact = study(source, "master_equation", watched, **asked)[member]
        sampled = study(source, job=watched | {"trajectories": 40_000}, **asked)
        assert sampled["method"] == "split_coupling"
        for output in ("A", "B", "many"):
            assert_near(sampled[member][output]["k"], exact[output]["k"]["value"], 0.03)


def test_each_side_stops_by_itself_and_shares_what_is_drawn():
    source = model({"X": {"poisson": 1}}, "k*u, 0 --> X", parameters={"k": 1, "u": {"gamma": [4, 0.25]}})
    job = {"trajectories": 40_000, "stop_when": "X >= 3", "increments": {"new": "X"}, "extremes": ["X"]}
    found = study(source, job=job, scenarios={"double": {"k": 2, "u": 1}})["differences"]

    def stopped(births):
        start, born = np.ogrid[:20, :60]
        chances = stats.poisson.pmf(start, 1) * births.pmf(born)
        return (chances * np.maximum(start, np.minimum(start + born, 3))).sum()

    truth = np.array([stopped(stats.poisson(2 * it)) - stopped(stats.nbinom(4, 4 / (4 + it))) for it in TIMES])
    assert_near(found["X"]["double"], truth, 0.005)
    assert_near(found["new"]["double"], np.diff(truth, prepend=0), 0.005)
    assert_near(found["X_peak"]["double"], truth[-1], 0.005)


def test_delays_fall_back_on_common_random_numbers_and_say_so():
    source = model({"X": 0}, "k, 0 --> X after 0.5", parameters={"k": 10})
    result = study(source, job={"trajectories": 10_000}, scenarios={"more": {"k": 11}})
    assert result["method"] == "common_random_numbers" and "has delays" in result["warnings"][0]
    assert_near(result["differences"]["X"]["more"], TIMES - 0.5, 0.02)


def test_the_rewards_of_a_chain():
    job = example("cohort")
    result = run({"kind": "sensitivity", "job": job, "scenarios": {"drug": {"progress": 0.05, "drug": 800}}})
    assert result["differences"]["cost"]["drug"] == {"value": pytest.approx(24635.08916 - 20081.74668), "sem": 0}
    assert result["differences"]["qaly"]["drug"]["value"] == pytest.approx(13.3459094 - 12.2287006)
    slope = run({"kind": "sensitivity", "job": job, "to": ["drug"]})["derivatives"]["cost"]["drug"]["value"]
    rise = run({"kind": "sensitivity", "job": job, "scenarios": {"it": {"drug": 1000}}})["differences"]["cost"]["it"]
    assert slope == pytest.approx(rise["value"] / 1000)  # the cost is linear in the price
    found = run({"kind": "sensitivity", "job": job, "ranges": {"drug": {"uniform": [0, 900]}}, "seed": 1})
    assert found["variance"]["cost"] == pytest.approx((900 * slope) ** 2 / 12, rel=0.01)
    assert found["total"]["cost"]["drug"]["value"] == pytest.approx(1, abs=0.02)


def last(result, member, output, figure="value"):
    return np.array([it[figure][-1] for it in result[member][output].values()])


def test_the_indices_of_ishigami():
    observables = {"f": "sin(x) + 7*sin(y)^2 + 0.1*z^4*sin(x)"}
    source = model({"X": 0}, parameters=dict.fromkeys("xyz", 0), observables=observables)
    ranges = {name: {"uniform": [-np.pi, np.pi]} for name in "xyz"}
    result = study(source, "ode", ranges=ranges, samples=8000, seed=1)
    assert result["samples"] == 8192 and result["first_order"]["X"]["x"]["value"] == [None, None]
    assert last(result, "first_order", "f") == pytest.approx([0.3139, 0.4424, 0], abs=0.015)
    assert last(result, "total", "f") == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.015)


def test_the_indices_of_an_ensemble_are_those_of_its_mean_and_their_intervals_cover_them():
    source = model({"X": 0}, "a + 2*b + 0*c, 0 => X", parameters={"a": 1, "b": 1, "c": 1})
    ranges, truth = {name: {"uniform": [0, 1]} for name in "abc"}, np.array([0.2, 0.8])
    results = [study(source, job={"trajectories": 4}, ranges=ranges, samples=2048, seed=it) for it in range(25)]
    covered = 0
    for member in ("first_order", "total"):
        values = np.array([last(it, member, "X") for it in results])
        assert (np.abs(values.mean(axis=0)[:2] - truth) < 3.5 * stats.sem(values)[:2]).all()
        assert values.std(axis=0).max() < 0.05 and not values[:, 2].any()
        low, high = np.array([last(it, member, "X", "ci95")[:2] for it in results]).transpose(2, 0, 1)
        covered += ((low <= truth) & (truth <= high)).sum()
    assert covered >= 88
    assert np.mean([it["variance"]["X"][-1] for it in results]) == pytest.approx(4 * 5 / 12, rel=0.02)
    assert np.mean([it["intrinsic_share"]["X"][-1] for it in results]) == pytest.approx(3 / (3 + 5 / 3), abs=0.005)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_law_is_sampled_with_its_own_mean(name):
    arguments = {"binomial": [7, 0.3], "lognormal": [0.2, 0.4]}.get(
        name, [1.5, 2.5][: len(DISTRIBUTIONS[name].arguments)]
    )
    law = Distribution.model_validate({name: arguments})
    assert sobol.design([law], [1], 4096, 4096).mean() == pytest.approx(evaluate(mean(law.draw), {}), rel=0.003)


def test_a_range_that_the_model_cannot_run_fails_the_job():
    with pytest.raises(JobError, match="within 'ranges'"):
        study(IMMIGRATION, ranges={"k": {"normal": [0, 1]}})


@pytest.mark.parametrize(
    ("fields", "job", "path"),
    [
        ({}, {}, ("to",)),
        ({"to": ["k"], "ranges": {"k": {"uniform": [1, 2]}}}, {}, ("ranges",)),
        ({"to": ["k", "kk"]}, {}, ("to", 1)),
        ({"to": ["k", "k"]}, {}, ("to", 1)),
        ({"to": ["k"], "samples": 64}, {}, ("samples",)),
        ({"to": ["k"]}, {"set": {"k": {"uniform": [1, 2]}}}, ("to", 0)),
        ({"to": ["d", "k"]}, {"set": {"k": 5e-324}}, ("to", 1)),
        ({"to": ["k"]}, {"given": "X > 1"}, ("job", "given")),
        ({"to": ["k"]}, {"passages": {"X": "X > 1"}}, ("job",)),
        ({"scenarios": {"it": {"k": -1}}}, {}, ("scenarios", "it")),
        ({"scenarios": {"it": {"Y": 1}}}, {}, ("scenarios", "it", "Y")),
        ({"ranges": {"k": {"uniform": [1, 2]}}}, {"trajectories": 1}, ("job", "trajectories")),
    ],
)
def test_a_bad_request_is_refused_at_its_place(fields, job, path):
    with pytest.raises(InputError) as refusal:
        parse_request(
            {"kind": "sensitivity", "job": {"kind": "ensemble", "model": IMMIGRATION, "t_end": 1} | job} | fields
        )
    assert refusal.value.faults[0].path == path
