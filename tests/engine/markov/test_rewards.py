"""Rewards, changing chains and drawn parameters, against closed forms and the mean over sample paths."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from jumpchain.engine.jobs.markov_chain import ChainJob
from jumpchain.engine.jobs.markov_chain import samples as blocks
from jumpchain.engine.markov import matrices
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.engine.markov.chains import line, listed, solve
from tests.support.laws import SIGNIFICANCE
from tests.support.running import replay, run, steps

COHORT = example("cohort")
P = np.array([[0.5, 0.3, 0.2], [0.1, 0.6, 0.3], [0.4, 0.0, 0.6]])
PAID = {"states": [1, -2, 5], "transitions": [[0, 1, 7]]}


def totals(result):
    return [reward["total"] for reward in result["rewards"].values()]


def with_chain(job, **fields):
    return job | {"chain": job["chain"] | fields}


def decay(rate, **fields):
    return {"time": "continuous", "transitions": [["alive", "dead", rate]], **fields}


@pytest.mark.parametrize(
    ("values", "expected"),
    [({}, [20081.74668, 12.2287006]), ({"progress": 0.05, "drug": 800}, [24635.08916, 13.3459094])],
)
def test_the_cohort(values, expected):
    result = run(COHORT | {"set": values})
    assert totals(result) == pytest.approx(expected, rel=5e-9)
    assert [it["from_state"][0] for it in result["rewards"].values()] == pytest.approx(expected, rel=5e-9)
    assert "stationary" not in result and result["rewards"]["cost"]["long_run"] is None
    job = ChainJob(parse_request(COHORT))
    assert np.ravel(list(job.totals(values).values())) == pytest.approx(expected, rel=5e-9)
    assert np.ravel(list(job.case(values).totals({}).values())) == pytest.approx(expected, rel=5e-9)


@pytest.mark.parametrize("written", [P.tolist(), [["rest", "0.3", 0.2], [0.1, "rest", 0.3], ["0.4 + 0*t", 0, "rest"]]])
@pytest.mark.parametrize("half_cycle", [False, True])
def test_steps_add_up_as_a_geometric_series(written, half_cycle):
    reward, chain = PAID | {"discount": 0.1}, {"matrix": written, "orientation": "rows"}
    found = solve(chain, steps=20, initial=1, rewards={"r": reward}, half_cycle=half_cycle)["rewards"]["r"]
    own = np.array(PAID["states"])
    gain = ((own + P @ own) / 2 if half_cycle else own) + np.array([7 * 0.3, 0, 0])
    sums = np.cumsum([np.zeros(3), *(np.linalg.matrix_power(P / 1.1, step) @ gain for step in range(20))], axis=0)
    np.testing.assert_allclose(found["by_time"], sums[:, 1], rtol=1e-12)
    np.testing.assert_allclose(found["from_state"], sums[-1], rtol=1e-12)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_the_infinite_horizon_and_the_long_run(time):
    chain = {"matrix": (P if time == "discrete" else P - np.eye(3)).tolist(), "time": time}
    result = solve(chain, initial=0, rewards={"r": PAID | {"discount": 0.1}, "endless": PAID})
    gain = np.array([1 + 7 * 0.3, -2, 5])
    system = np.eye(3) - P / 1.1 if time == "discrete" else (1 + np.log(1.1)) * np.eye(3) - P
    np.testing.assert_allclose(result["rewards"]["r"]["from_state"], np.linalg.solve(system, gain), rtol=1e-12)
    assert result["rewards"]["r"]["long_run"] == pytest.approx(np.linalg.matrix_power(P, 200)[0] @ gain)
    assert result["rewards"]["endless"]["total"] is None and "for ever" in result["warnings"][-1]


def test_without_a_discount_only_states_that_can_settle_where_it_pays_have_no_total():
    matrix = [[0.5, 0, 0.25, 0.25], [0, 0.9, 0.1, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    found = solve(matrix, initial=[0.5, 0.5, 0, 0], rewards={"r": {"states": [1, 2, 0, 8]}})["rewards"]["r"]
    assert (found["from_state"], found["long_run"]) == ([None, pytest.approx(20), 0, None], pytest.approx(2))


def test_a_large_sparse_chain_has_its_rewards():
    rates, law = line(20_000)
    amounts = np.arange(20_000) % 7
    reward = {"states": amounts.tolist(), "discount": 0.01}
    found = solve(listed(rates, "discrete"), ["rewards"], initial=law.tolist(), rewards={"r": reward})["rewards"]["r"]
    assert (found["long_run"], found["total"]) == pytest.approx((law @ amounts, 101 * law @ amounts), rel=1e-9)


@pytest.mark.parametrize("speed", [1, 1e6])
def test_continuous_time_pays_the_integral_of_the_exponential(speed):
    generator = (P - np.eye(3)) * [[speed], [1], [1]]
    chain, times = {"time": "continuous", "matrix": generator.tolist(), "orientation": "rows"}, [0, 0.5, 8]
    found = solve(chain, ["rewards"], times=times, initial=0, rewards={"r": PAID | {"discount": 0.1}})["rewards"]["r"]
    system = np.log(1.1) * np.eye(3) - generator
    forever = np.linalg.solve(system, [1 + 7 * 0.3 * speed, -2, 5])
    exact = np.array([forever - linalg.expm(-system * time) @ forever for time in times])
    np.testing.assert_allclose(found["by_time"], exact[:, 0], rtol=1e-7)
    np.testing.assert_allclose(found["from_state"], exact[-1], rtol=1e-8)


HAZARDS = {
    "Gompertz": ("0.05*exp(0.4*t)", lambda t: 0.125 * np.expm1(0.4 * t)),
    "Weibull": ("0.15*sqrt(t)", lambda t: 0.1 * t**1.5),
    "steps": ("0.05*floor(t)", lambda t: 0.05 * np.floor(t) * (t - (np.floor(t) + 1) / 2)),
    "short window": ("if(t > 3 and t < 3.0001, 5000, 0)", lambda t: 5000 * np.clip(t - 3, 0, 1e-4)),
    "narrow pulse": (
        "1000*exp(-((t - 4.3)*1000)^2)",
        lambda t: np.sqrt(np.pi) * stats.norm.cdf(t, 4.3, 2**-0.5 / 1000),
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(it, marks=[pytest.mark.conformance] * (it in ("Weibull", "narrow pulse"))) for it in HAZARDS]
)
def test_survival_under_a_changing_hazard(name):
    (rate, hazard), times = HAZARDS[name], np.array([0, 1.5, 3.00005, 4.3, 7])
    rewards = {"years": {"states": {"alive": 1}}, "deaths": {"transitions": [["alive", "dead", 1]]}}
    fields = {"initial": "alive", "times": times.tolist(), "targets": ["dead"], "paths": 200_000, "seed": 1}
    result, dead = solve(decay(rate), rewards=rewards, **fields), -np.expm1(-hazard(times))
    for found in (
        np.array(result["evolution"])[:, 1],
        result["hitting"]["cdf"],
        result["rewards"]["deaths"]["by_time"],
    ):
        np.testing.assert_allclose(found, dead, atol=1e-9)
    years = integrate.quad(lambda t: np.exp(-hazard(t)), 0, 7, points=[1, 2, 3, 3.0001, 4, 4.29, 4.31, 5, 6])[0]
    assert result["rewards"]["years"]["from_state"][0] == pytest.approx(years, rel=1e-8)
    shares, exact = np.diff([*np.array(result["occupancy"])[:, 1], 1]), np.diff([*dead, 1])
    assert not shares[exact < 1e-12].any()
    assert stats.chisquare(200_000 * shares[exact > 1e-12], 200_000 * exact[exact > 1e-12]).pvalue > SIGNIFICANCE


def test_rewards_are_the_mean_over_paths_of_a_changing_chain():
    job = COHORT | {"paths": 200_000, "seed": 3}
    paths = replay(job, Selection(0, 200_000)).values[:, 0].astype(int)
    paid = np.array([500, 4000, 0])[paths[:, :-1]] + 2000 * ((paths[:, :-1] == 0) & (paths[:, 1:] == 1))
    assert stats.ttest_1samp(paid @ 1.035 ** -np.arange(30), 20081.74668).pvalue > SIGNIFICANCE
    np.testing.assert_array_equal(replay(job | {"steps": 10}, Selection(5, 1)).values[0, 0], paths[5, :11])


def test_paths_of_a_changing_chain_choose_their_targets_by_the_rates_of_the_moment():
    moves = [["a", "b", "1 + sin(3*t)"], ["a", "c", "t/2"], ["b", "a", 2], ["c", "a", "if(t < 1, 0, 3)"]]
    job = {"kind": "markov_chain", "chain": {"time": "continuous", "transitions": moves}, "initial": "a"}
    job |= {"times": [0.9, 2, 3], "paths": 200_000, "seed": 2}
    result = run(job)
    for seen, exact in zip(result["occupancy"], result["evolution"], strict=True):
        assert stats.chisquare(200_000 * np.array(seen), 200_000 * np.array(exact)).pvalue > SIGNIFICANCE
    jumps = replay(job, Selection(4, 1, jumps=(0, 100)))
    at_grid = jumps.values[0, np.searchsorted(jumps.times, job["times"]) - 1]
    np.testing.assert_array_equal(at_grid, replay(job, Selection(0, 9)).values[4, 0])


@pytest.mark.parametrize("changing", ["", " + 0*t"])
def test_the_chance_of_having_arrived_counts_those_that_left_again(changing):
    moves = [["a", "b", "0.3" + changing], ["b", "a", 1]]
    fields = {"initial": {"a": 0.9, "b": 0.1}, "targets": ["b"]}
    stepped = solve({"transitions": [*moves, ["a", "a", "rest"]]}, steps=5, **fields)["hitting"]["cdf"]
    np.testing.assert_allclose(stepped, 1 - 0.9 * 0.7 ** np.arange(6))
    timed = solve({"time": "continuous", "transitions": moves}, times=[1, 4], **fields)["hitting"]["cdf"]
    np.testing.assert_allclose(timed, 1 - 0.9 * np.exp([-0.3, -1.2]))


@pytest.mark.parametrize(("interpolation", "area"), [("step", 0.8), ("linear", 0.85)])
def test_a_life_table(interpolation, area):
    life = {"tables": {"q": {"x": [60, 62, 63], "y": [0.1, 0.2, 0.1], "interpolation": interpolation}}}
    life["parameters"] = {"age": "59 + t"}
    timed = solve(decay("q(age)", **life), initial="alive", times=[7])
    assert timed["evolution"][0][0] == pytest.approx(np.exp(-area), rel=1e-10)
    moves = [["alive", "dead", "q(age)"], ["alive", "alive", "rest"], ["dead", "dead", 1]]
    stepped = solve({"transitions": moves, **life}, initial="alive", steps=5)
    assert stepped["evolution"][5][0] == pytest.approx(0.9**3 * 0.8 * (0.9 if interpolation == "step" else 0.85))


@pytest.mark.parametrize("entry", [0.5, "0.5 + 0*t"])
@pytest.mark.parametrize("clock", [{"steps": 0}, {"times": [0]}])
def test_a_horizon_of_no_length(entry, clock):
    chain = decay(entry) if "times" in clock else {"transitions": [[0, 1, entry], [0, 0, "rest"], [1, 1, 1]]}
    result = solve(chain, rewards={"r": {"states": 3}}, paths=2, initial=[1, 0], **clock)
    assert (totals(result), result["rewards"]["r"]["from_state"], result["occupancy"]) == ([0], [0, 0], [[1, 0]])


def test_drawn_rewards_on_a_constant_chain_leave_it_every_analysis():
    chain = {"matrix": P.tolist(), "parameters": {"price": {"normal": [10, 2]}}}
    result = solve(chain, rewards={"r": {"states": "price", "discount": 0.25}}, steps=2, paths=5, samples=20)
    np.testing.assert_allclose(result["rewards"]["r"]["draws"], 1.8 * np.array(result["draws"]["price"]))
    assert result["rewards"]["r"]["long_run"] == pytest.approx(np.mean(result["draws"]["price"]))
    assert {"stationary", "evolution", "occupancy"} <= result.keys()


def test_a_repeat_of_a_job_is_solved_and_timed_again(monkeypatch):
    solved, solver = [], matrices.stationary
    monkeypatch.setattr(matrices, "stationary", lambda rates: solved.append(1) or solver(rates))
    job = ChainJob(parse_request({"kind": "markov_chain", "chain": {"matrix": P.tolist()}}))
    for count in (1, 2):
        job.run(job.plan(1).parts[0].work)
        assert len(solved) == count


def test_constant_expressions_have_every_analysis():
    chain = {"parameters": {"p": 0.2, "q": "2*p"}, "matrix": [["rest", "q"], ["p", "rest"]], "orientation": "columns"}
    assert solve(chain)["stationary"] == [pytest.approx([2 / 3, 1 / 3])]


def test_a_probability_that_leaves_its_range_names_the_state_and_the_step():
    with pytest.raises(JobError, match=r"'rest' from 'ill' to 'ill' is -0.06.* at step 42") as failure:
        run(COHORT | {"steps": 60})
    assert failure.value.facts == {"state": "ill", "step": 42}
    with pytest.raises(JobError, match=r"from 'alive' to 'dead' is -.* at time 2"):
        solve(decay("2 - t"), times=[2.5])


UNCERTAIN = with_chain(
    COHORT, parameters={"progress": {"beta": [10, 90]}, "drug": {"gamma": [4, 100]}, "death": "0.01*exp(0.08*t)"}
)


def test_each_sample_is_the_job_at_its_draws_however_the_work_is_shared(monkeypatch):
    job = UNCERTAIN | {"samples": 6000, "seed": 5}
    result = run(job)
    assert stats.kstest(result["draws"]["progress"], stats.beta(10, 90).cdf).pvalue > SIGNIFICANCE
    for sample in (0, 5999):
        alone = run(COHORT | {"set": {name: values[sample] for name, values in result["draws"].items()}})
        assert totals(alone) == pytest.approx([it["draws"][sample] for it in result["rewards"].values()], rel=1e-12)
    cost = result["rewards"]["cost"]
    assert (cost["total"], cost["sd"]) == pytest.approx((np.mean(cost["draws"]), np.std(cost["draws"], ddof=1)))
    assert cost["quantiles"]["0.5"] == pytest.approx(np.median(cost["draws"]))
    assert run(job | {"samples": 7, "set": {"drug": 1}})["draws"] == {"progress": result["draws"]["progress"][:7]}
    monkeypatch.setattr(blocks, "perf_counter", iter(range(10**6)).__next__)
    assert run(job, workers=3) == result
    previews = [ChainJob(parse_request(job)).preview(step.state) for step in steps(job)]
    assert previews[0] is None and previews[1]["rewards"]["cost"]["draws"].tolist() == cost["draws"][:2500]


@pytest.mark.parametrize("horizon", [{}, {"times": [3]}])
def test_samples_in_continuous_time(horizon):
    chain = decay("k", parameters={"k": {"uniform": [0.5, 2]}, "d": {"uniform": [0, 0.2]}})
    result = solve(
        chain, initial="alive", rewards={"years": {"states": [1, 0], "discount": "d"}}, samples=50, **horizon
    )
    speed = result["draws"]["k"] + np.log1p(result["draws"]["d"])
    exact = -np.expm1(-speed * horizon.get("times", [np.inf])[0]) / speed
    np.testing.assert_allclose(result["rewards"]["years"]["draws"], exact, rtol=1e-8)


def test_each_sample_may_switch_at_a_time_of_its_own():
    chain = decay("if(t < start, 0, 1)", parameters={"start": {"uniform": [0, 2]}})
    result = solve(chain, initial="alive", times=[3], samples=5, seed=1)
    assert result["evolution"][0][0] == pytest.approx(np.exp(np.array(result["draws"]["start"]) - 3).mean(), rel=1e-9)


@pytest.mark.parametrize(
    "chain",
    [
        {"matrix": [{"dirichlet": [6, 0, 2]}, [0, 1, 0], [0, 0, 1]]},
        {
            "parameters": {"a, b, c": {"dirichlet": [6, 0, 2]}},
            "transitions": [[0, 0, "a"], [0, 1, "b"], [0, 2, "c"], [1, 1, 1], [2, 2, 1]],
        },
    ],
)
def test_a_dirichlet_row_has_beta_margins(chain):
    rewards = {str(state): {"transitions": [[0, state, 1]]} for state in range(3)}
    result = solve(chain, initial=0, steps=1, rewards=rewards, samples=50_000, seed=1)
    stay, never, leave = (np.array(it["draws"]) for it in result["rewards"].values())
    assert stats.kstest(leave, stats.beta(2, 6).cdf).pvalue > SIGNIFICANCE
    assert not never.any() and np.allclose(stay + leave, 1)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (COHORT | {"analyses": ["stationary"]}, "'stationary' needs a constant chain, but this one changes with time"),
        (COHORT | {"steps": None}, "/steps: .*need a horizon"),
        (
            COHORT | {"set": {"progress": 1.5}},
            "/chain/matrix/0/1: The probability from 'well' to 'ill' is 1.5 at step 0",
        ),
        (COHORT | {"rewards": {"c": {"states": {"Ill": 1}}}}, "/rewards/c/states/Ill: Unknown state"),
        (COHORT | {"rewards": {"c": {"states": {"ill": "drugs"}}}}, "/rewards/c/states/ill.*Did you mean 'drug'"),
        (COHORT | {"rewards": {"c": {"states": 1, "discount": "death"}}}, "cannot change with time"),
        (COHORT | {"rewards": {"c": {"states": 1, "discount": -0.1}}}, "must be 0 or more"),
        (UNCERTAIN | {"paths": 5}, "/paths: .*entries are drawn"),
        (with_chain(COHORT, matrix=[["rest", "rest", 0], [0, 1, 0], [0, 0, 1]]), "/chain/matrix/0/1: .*twice"),
        (with_chain(COHORT, matrix=[["1 - rest", 0, 0], [0, 1, 0], [0, 0, 1]]), "only be a whole entry"),
        (with_chain(COHORT, matrix=[["progress", 0.89, 0], [0, 1, 0], [0, 0, 1]]), "'well' sum to 0.99"),
        (with_chain(COHORT, matrix=[["rest", 0.1, 0], [0, "rest", 0], [0, 0, 1]], orientation="auto"), "two chains"),
        (with_chain(COHORT, parameters={"a": "b", "b": "a"}), "in a circle"),
    ],
)
def test_refusals(job, message):
    with pytest.raises(InputError, match=message):
        parse_request(job)


def test_the_sums_tell_the_orientation_where_they_can():
    flipped = [list(column) for column in zip(*COHORT["chain"]["matrix"], strict=True)]
    assert totals(run(with_chain(COHORT, matrix=flipped, orientation="auto"))) == totals(run(COHORT))
