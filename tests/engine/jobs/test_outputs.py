"""Increments, tables of draws, pairs, independent cases, constant levels and the honesty of a precision."""

import csv
import io

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.examples import example
from jumpchain.schemas.paths import paths_csv, paths_npz
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.laws import fits
from tests.support.running import replay, run, steps

GENE = model({"M": 0, "P": 0}, "2, 0 --> M", "10, M --> M + P", "0.25, M --> 0", "1, P --> 0")
DECAY = model({"X": 20}, "k, X --> 0", parameters={"k": 1})


def test_daily_cases_are_independent_poisson_counts():
    body = example("daily_cases") | {"trajectories": 20_000, "joint": [["X", "cases"]]}
    table, result = body["model"]["tables"]["rate"], run(body)
    daily = np.interp(np.arange(28) + 0.5, table["x"], table["y"])
    cases = result["statistics"]["cases"]
    assert cases["max"][0] == 0 and (abs(cases["mean"][1:] - daily) < 4.5 * np.array(cases["sem"][1:])).all()
    assert fits(result["final"]["cases"], stats.poisson(daily[-1]))
    # The total covaries with the last day only through that day itself.
    assert result["joint"][0]["covariance"][-1] == pytest.approx(daily[-1], abs=4.5 * (daily.sum() * 6 / 2e4) ** 0.5)


def test_increments_count_from_the_start_as_its_events_leave_it():
    source = {"indices": {"g": 2}, "species": {"X[g]": {"poisson": 5}}, "reactions": ["in: 3, 0 => X[i] for i in g"]}
    source["events"] = [{"when": "t >= 1", "assign": {"X[1]": 100}}]
    increments = {"grown": "sum(X)", "new[g]": "fired(in[g])"}
    body = ensemble(source, 4, 50, t_start=1, times=[2, 4], increments=increments, record=["X", "new"])
    paths = replay(body, Selection(0, 50))
    assert paths.names == ["X[1]", "X[2]", "grown", "new[1]", "new[2]"] and all(paths.whole)
    first, _, grown, one, two = paths.values.transpose(1, 0, 2)
    assert (grown == one + two).all() and (first == 100 + one.cumsum(axis=1)).all() and one.any()


def test_each_trajectory_takes_its_row_of_draws_which_files_show():
    body = ensemble(DECAY, 1, 30_000, draws={"k": [0, 1, 50], "X": [7, 20, 3]})
    survivors = stats.binom(20, np.exp(-1)).pmf(range(21)) + (np.arange(21) == 7) + (np.arange(21) == 0)
    assert fits(run(body)["final"]["X"], stats.rv_discrete(values=(range(21), survivors / 3)))
    paths = replay(body, Selection(4, 3))
    header, *rows = csv.reader(io.StringIO(paths_csv(paths).decode()))
    assert header == ["trajectory", "time", "X", "k", "X_drawn"]
    assert [row[3:] for row in rows[::2]] == [["1", "20"], ["50", "3"], ["0", "7"]]
    arrays = np.load(io.BytesIO(paths_npz(paths)))
    assert (list(arrays["drawn_names"]), arrays["drawn"].tolist()) == (["k", "X"], [[1, 20], [50, 3], [0, 7]])


def test_a_pair_is_summarised_as_numpy_does_it_whatever_the_workers():
    source = GENE | {"observables": {"tiny": "1e-12*(40 - P)/(M + 1)"}}
    body = ensemble(source, 10, 3001, points=3, joint=[["M", "P"], ["tiny", "P"]], given="M > 3")
    result, paths = run(body), replay(body, Selection(0, 3001))
    assert run(body, workers=7) == result
    values = dict(
        zip(paths.names, paths.values[[it["matched"] for it in paths.details]].transpose(1, 2, 0), strict=True)
    )
    for pair in result["joint"]:
        x, y = (values[name] for name in pair["names"])
        assert pair["covariance"] == pytest.approx(
            [np.cov(a, b)[0, 1] for a, b in zip(x, y, strict=True)], rel=1e-11, abs=1e-40
        )
        assert pair["correlation"] == [None, *(pytest.approx(np.corrcoef(x[at], y[at])[0, 1]) for at in (1, 2))]
        final = pair["final"]
        axes = zip((x[-1], y[-1]), final["values"], final["bin_width"], strict=True)
        inside = [
            (it[:, None] >= np.array(at) - (w or 1) / 2) & (it[:, None] < np.array(at) + (w or 1) / 2)
            for it, at, w in axes
        ]
        assert (inside[0].T.astype(int) @ inside[1]).tolist() == final["counts"]
    assert [pair["final"]["approximate"] for pair in result["joint"]] == [False, True]


@pytest.mark.conformance
def test_the_covariance_of_rna_and_protein():
    (pair,) = simulate(GENE, 40, 20_000, joint=[["M", "P"]])["joint"]
    assert pair["covariance"][-1] == pytest.approx(64, abs=4 * ((8 * 720 + 64**2) / 20_000) ** 0.5)


def test_independent_cases_have_seeds_of_their_own_and_shared_noise_is_warned_of():
    job = ensemble(DECAY, 1, set={"X": 1})
    body = {"kind": "sweep", "job": job, "grid": {"k": [1 + 1e-9 * it for it in range(400)]}}
    assert "noise is shared" in run(body | {"grid": {"k": body["grid"]["k"][:11]}})["warnings"][0]
    result = run(body | {"independent": True})
    left = [means(case["result"], "X")[-1] for case in result["cases"]]
    assert result["warnings"] == [] and stats.binomtest(int(sum(left)), 400, np.exp(-1)).pvalue > 1e-4
    for case in (left.index(0), left.index(1)):
        alone = job | {
            "seed": result["cases"][case]["result"]["seed"],
            "set": {"X": 1} | result["cases"][case]["values"],
        }
        assert means(run(alone), "X")[-1] == left[case]
        assert replay(body | {"independent": True}, Selection(0, 1, case)).values[0, 0, -1] == left[case]


def test_a_sweep_reaches_elements_and_arrays():
    source = {"indices": {"g": 2}, "species": {"X[g, g]": 0}, "reactions": []}
    body = {
        "kind": "sweep",
        "job": ensemble(source, 1, record=["X[1, 2]", "X[2,2]"]),
        "cases": [{"X[1, 2]": 3, "X": 5}],
    }
    assert [it["mean"][0] for it in run(body)["cases"][0]["result"]["statistics"].values()] == [3, 5]


@pytest.mark.parametrize("method", ["direct", "rssa", "tau_leap"])
def test_a_constant_level_is_not_rounded(method):
    source = model({"F": {"initial": 0.4, "constant": True}, "X": 0, "Y": 0}, "10, F --> F + X", "10, 2 F --> Y")
    result = simulate(source, 1, 20_000, method=method)
    assert (result["warnings"], means(result, "F")) == ([], [0.4, 0.4])
    assert fits(result["final"]["X"], stats.poisson(4)) and fits(result["final"]["Y"], stats.poisson(0.8))


def test_a_constant_level_is_kept_in_a_sweep_and_in_the_master_equation():
    source = model({"F": {"initial": "f", "constant": True}, "X": 0}, "10, F --> X", parameters={"f": 1})
    job = {"kind": "master_equation", "model": source, "t_end": 1, "points": 1, "record": ["X"]}
    cases = run({"kind": "sweep", "job": job, "cases": [{"f": 0.4}, {"F": 2}, {"F": 1.5}]})["cases"]
    assert [means(case["result"], "X")[-1] for case in cases] == pytest.approx([4, 20, 15])


def test_no_spread_does_not_pass_for_precision():
    result = simulate(model({"X": 0}, "1e-9, 0 => X"), 1, 10**6, precision={"of": "X", "sem": 1e-12})
    assert (result["trajectories"], result["precision"]["reached"]) == (10**6, False)
    assert "another outcome is below 3e-06" in result["warnings"][-1]


@pytest.mark.conformance
def test_quantiles_of_wide_reals_keep_their_relative_error():
    source = model(
        {"X": 0}, parameters={"k": {"lognormal": [0, 9]}}, observables={"up": "k", "both": "k*sin(99*log(k))"}
    )
    body = ensemble(source, 1, 50_000, points=1, quantiles=[0.01, 0.3, 0.5, 0.99])
    result, paths = run(body, workers=3), replay(body, Selection(0, 50_000))
    for name, values in zip(paths.names[1:], np.sort(paths.values[:, 1:, 0].T), strict=True):
        found = [it[0] for it in result["statistics"][name]["quantiles"].values()]
        np.testing.assert_allclose(found, values[[499, 14_999, 24_999, 49_499]], rtol=2**-8)


def test_counts_too_spread_for_the_buckets_fail_at_once(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_QUANTILE_BUCKETS", "500")
    with pytest.raises(JobError, match="JUMPCHAIN_MAX_QUANTILE_BUCKETS"):
        list(steps(ensemble(DECAY, 1, 1000, points=101)))


def test_a_reactant_that_an_observable_hides_is_warned_of():
    def warnings(rate, **fields):
        reaction = {"rate": rate, "reactants": {"S": 1, "I": 1}, "products": {"I": 2}} | fields
        observables = {"force": "0.01*S*I/N", "N": "S + I"}
        return parse_request(ensemble(model({"S": 9, "I": 1}, reaction, observables=observables), 1)).warnings

    assert "multiplied by it again: r1 (S), r1 (I)" in warnings("2*force")[0]
    assert warnings("2/N") == warnings("force", multiply=True) == []


@pytest.mark.parametrize(
    ("source", "fields", "message"),
    [
        (DECAY, {"draws": {"k": [1, 2], "X": [1]}}, "/draws/X: This column has 1 values, but 'k' has 2"),
        (DECAY, {"draws": {"kk": [1]}}, "/draws/kk: .*Did you mean 'k'"),
        (DECAY, {"joint": [["X", "k"]]}, "/joint/0/1: 'k' is not recorded"),
        (DECAY, {"increments": {"X": "X"}}, "/increments/X: 'X' already names"),
        (DECAY, {"increments": {"n": "fired(r2)"}}, "/increments/n, line 1, column 7: No reaction is called 'r2'"),
        *[(model({"X": it}), {}, "exact only up to 2.53") for it in (2**53 + 1, "9007199254740993", "2^53 + 1")],
        (DECAY | {"observables": {"y": "X/3"}}, {"points": 500_000, "record": ["y"]}, "QUANTILE_BUCKETS"),
    ],
)
def test_faults_name_their_cause_and_place(source, fields, message):
    with pytest.raises(InputError, match=message):
        parse_request(ensemble({}, 1, 64, **fields) | {"model": source})
