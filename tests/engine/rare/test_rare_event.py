"""Rare events against exact probabilities."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.jobs import rounds
from jumpchain.engine.rare.estimate import Estimate
from jumpchain.engine.rare.resampling import rarity
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import model
from tests.support.running import replay, run, steps

LONG = pytest.mark.conformance
IMMIGRATION = model({"X": 40}, "1, 0 --> X", "0.025, X --> 0")
ISOMERS = model({"A": 100, "B": 0}, "(0.12, 1), A <--> B")
FUTILE_CYCLE = model(
    {"S1": 1, "S2": 50, "S3": 0, "S4": 1, "S5": 50, "S6": 0},
    *("(1, 1), S1 + S2 <--> S3", "0.1, S3 --> S1 + S5", "(1, 1), S4 + S5 <--> S6", "0.1, S6 --> S4 + S2"),
)
TANDEM = model({"A": 0, "B": 1}, "3*(A < 14), 0 => A", "2, A => B", "6, B => 0")
RUIN = {"model": model({"X": 1}, "1, 0 => X", "3, X => 0"), "condition": "X >= 8", "unless": "X == 0"}
SWITCH = model({"X": 0, "G": 0}, "off: 1e-9*(G == 0), 0 => G", "G, 0 => X")


def rare(source, condition, **fields):
    return run({"kind": "rare_event", "model": source, "condition": condition, "seed": 1, "keep": 0} | fields)


def assert_finds(result, truth):
    assert abs(result["probability"] - truth) < 3.5 * result["sem"] < 0.6 * truth
    assert not result["warnings"]


def test_the_reference_case_takes_ten_thousand_times_fewer_events_than_plain_sampling():
    result, truth = rare(IMMIGRATION, "X >= 80", t_end=100), 2.9859608e-7
    assert_finds(result, truth)
    assert result["sem"] <= 0.05 * result["probability"]
    assert result["events"] < 200 / (truth * 0.05**2) / 10_000
    assert result["cdf"][-1] == pytest.approx(result["probability"]) and result["cdf"][10] < 1e-3 * truth


@pytest.mark.parametrize(
    ("source", "condition", "fields", "truth"),
    [
        pytest.param(TANDEM, "B >= 14", {"unless": "B == 0"}, 1.1389311e-9, id="tandem", marks=LONG),
        pytest.param(TANDEM, "B >= 14", {"unless": "B == 0", "score": "B"}, 1.1389311e-9, id="trap", marks=LONG),
        pytest.param(IMMIGRATION, "X >= 110", {"t_end": 100}, 1.2633887e-18, id="1e-18", marks=LONG),
        pytest.param(ISOMERS, "B >= 30", {"t_end": 10}, 1.1911484e-5, id="isomers", marks=LONG),
        pytest.param(FUTILE_CYCLE, "S5 <= 25", {"t_end": 100}, 1.7381531e-7, id="futile cycle", marks=LONG),
        pytest.param(
            model({"X": 60}, "1, X --> 0"), "not X", {"t_end": 1.5}, (1 - np.exp(-1.5)) ** 60, id="extinct", marks=LONG
        ),
    ],
)
def test_no_score_is_needed(source, condition, fields, truth):
    assert_finds(rare(source, condition, relative_error=0.12, **fields), truth)


@LONG
def test_intervals_cover_the_truth():
    truth = 2 / (3**8 - 1)
    results = [run({"kind": "rare_event", **RUIN, "seed": it, "keep": 0, "relative_error": 0.2}) for it in range(100)]
    assert sum(it["ci95"][0] <= truth <= it["ci95"][1] for it in results) >= 88
    found = np.array([it["probability"] for it in results]) / truth
    assert abs(found.mean() - 1) < 3.5 * stats.sem(found) < 3.5 * 0.2 / 10


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=LONG) for seed in range(1, 4))])
def test_random_models_agree_with_the_master_equation(seed):
    random = np.random.default_rng(seed)
    laws = ["{}*3, 0 --> A", "{}, A --> B", "{}, B --> 0", "{}/20, A + B --> A", "{}/3*(1 + (t > 1)), B => A"]
    source = model({"A": 2, "B": 1}, *(law.format(round(random.uniform(0.6, 1.4), 2)) for law in laws))
    condition = ["B >= 15", "A >= 15 or B >= 14", "A >= 9 and B >= 9", "A + B == 22"][seed]
    asked = {"model": source, "t_end": 2, "points": 2, "record": []}
    exact = run({"kind": "master_equation", **asked, "passages": {"it": condition}, "tolerance": 1e-12})
    assert_finds(rare(source, condition, t_end=2, relative_error=0.12), exact["passages"]["it"]["probability"])


def test_a_reaction_too_slow_to_wait_for_is_forced():
    result = rare(SWITCH, "X >= 3", t_end=4, relative_error=0.1)
    assert result["forced"] == ["off"]
    assert_finds(result, 1e-9 * sum(stats.poisson.sf(count, 4) for count in range(3, 40)))


@LONG
@pytest.mark.parametrize(
    ("source", "condition", "truth"),
    [
        (
            model({"X": 0, "E": 0}, {"propensity": "3", "products": {"X": 1}, "delay": "uniform(0, 2)"}),
            "X >= 12",
            stats.poisson.sf(11, 3),
        ),
        (
            model({"X": 0}, "k, 0 --> X", parameters={"k": {"gamma": [8, 0.25]}}),
            "X >= 18",
            stats.nbinom.sf(17, 8, 2 / 3),
        ),
        (model({"X": 0}, "u, 0 => X", variables={"u": {"initial": 0, "drift": 2}}), "X >= 15", stats.poisson.sf(14, 4)),
    ],
    ids=["delays", "drawn values", "variables"],
)
def test_any_model_will_do(source, condition, truth):
    assert_finds(rare(source, condition, t_end=2, relative_error=0.12), truth)


def test_an_impossible_event_ends_with_a_bound():
    result = rare(IMMIGRATION, "X == 40.5", t_end=1, max_total_events=1e9)
    assert (result["probability"], result["sem"], result["paths"]) == (0, None, 0)
    assert result["ci95"][0] == 0 < result["ci95"][1] < 1e-3
    assert "never reached" in result["warnings"][0]


def test_an_attempt_that_always_fails_ends_with_a_bound():
    result = rare(RUIN["model"], "X == 1.5", unless="X == 0", max_total_events=2e9)
    assert 0 < result["ci95"][1] < 1e-3 and len(result["warnings"]) == 1


def test_a_race_that_nothing_ends_is_cut_short_and_said_to_be_undecided():
    result = rare(IMMIGRATION, "X < 0", unless="X < -1", max_total_events=3e8)
    assert result["ci95"] == [0, 1] and "undecided" in result["warnings"][1]


def test_what_holds_at_the_start_is_certain_and_a_tie_counts():
    result = rare(RUIN["model"], "X >= 1", unless="X == 1")
    assert result["probability"] == pytest.approx(1) and result["mean_time"] == 0


def test_paths_lead_to_the_event_jump_by_jump_whatever_the_workers_and_pauses(monkeypatch):
    body = {"kind": "rare_event", **RUIN, "seed": 1, "keep": 3, "relative_error": 0.3}
    *_, last = steps(body)
    (paths,) = last.kept
    assert (paths.values[:, 0, -1] == 8).all() and paths.values.min() == 1
    jumps = replay(body, Selection(2, 1, jumps=(0, 1000)))
    assert (jumps.times[-1], jumps.values[0, -1], jumps.more) == (paths.details[2]["stopped_at"], 8, False)
    assert (np.abs(np.diff(jumps.values[0])) == 1).all()
    assert (jumps.values[0, np.searchsorted(jumps.times, paths.times, "right") - 1] == paths.values[2, 0]).all()

    monkeypatch.setattr(rounds, "PART_SECONDS", 0.004)
    *_, paused = steps(body, workers=3)
    assert paused.result["probability"] == last.result["probability"]
    assert (paused.kept[0].values == paths.values).all()


def test_ties_are_treated_alike_and_runs_apart():
    scores, weights = np.array([2.0, 1, 2, 3, 1]), np.array([0.1, 0.6, 0.2, 0.1, 0.6])
    found, order = rarity(scores, weights, np.array([0, 4, 4, 5]), np.array([0.1, 0.5, 0.2]))
    assert found == pytest.approx(np.array([0.2 * 0.5, 0.5 * 1.1, 0.2 * 0.5, 0.1 * 0.2, 0.2 * 0.8]) ** -0.5)
    assert list(order) == [3, 0, 2, 1, 4]


def test_the_signs_of_an_underestimate_are_noticed():
    random = np.random.default_rng(1)
    sound = Estimate(random.gamma(4, 1e-200, 400))
    assert sound.doubt([3e-200, 9e-200]) is None and sound.relative_error == pytest.approx(0.025, rel=0.15)
    assert "pilot" in sound.doubt([3e-200, 1e-196])
    assert "one of" in Estimate(np.append(sound.runs, 1e-196)).doubt([])
    assert "tail" in Estimate(stats.pareto.ppf(np.arange(2000) / 2000, 1.1)).doubt([])


@pytest.mark.parametrize(
    ("fields", "path", "words"),
    [
        ({"condition": "X >= 80"}, ("t_end",), "'unless'"),
        ({"condition": "Y >= 80", "t_end": 1}, ("condition",), "'Y'"),
        ({"condition": "X >= 80", "unless": "X <"}, ("unless",), ""),
        ({"condition": "X >= 80", "t_end": 1, "score": "Z"}, ("score",), "'Z'"),
    ],
)
def test_a_bad_request_is_refused_at_its_place(fields, path, words):
    with pytest.raises(InputError) as refusal:
        parse_request({"kind": "rare_event", "model": IMMIGRATION} | fields)
    assert refusal.value.faults[0].path == path and words in refusal.value.faults[0].detail
