"""Sweeps, uncertain values and running to a precision."""

import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen import jit
from jumpchain.engine.jobs import sharing
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.running import replay, run, steps


def decay(start=20, rate=1.0):
    return model({"X": start}, "twice, X --> 0", parameters={"k": rate, "twice": "2*k"})


def untimed(result):
    return result | {"compute_seconds": 0}


@pytest.mark.parametrize("kind", ["ensemble", "ode", "master_equation"])
@pytest.mark.parametrize("hurried", [False, True])
def test_each_case_equals_its_job_run_alone(kind, hurried, monkeypatch):
    def job(given):
        return ensemble(given, 1, 150, points=5) if kind == "ensemble" else {"kind": kind, "model": given, "t_end": 1}

    expected = [untimed(run(job(decay(start, rate)))) for rate in (0.5, 3) for start in (1, 7, 40)]
    if hurried:
        monkeypatch.setattr(sharing, "PART_SECONDS", 0.0)
    cases = run({"kind": "sweep", "job": job(decay()), "grid": {"k": [0.5, 3], "X": [1, 7, 40]}}, workers=3)["cases"]
    assert [list(case["values"].values()) for case in cases[:4]] == [[0.5, 1], [0.5, 7], [0.5, 40], [3, 1]]
    assert [untimed(case["result"]) for case in cases] == expected


def test_a_sweep_is_compiled_once(monkeypatch):
    sweep = {"kind": "sweep", "job": ensemble(decay(), 1, 50), "grid": [{"name": "k", "values": [0.25]}]}
    run(sweep)
    monkeypatch.setattr(jit, "Kernel", lambda body: pytest.fail("compiled again"))
    assert len(run(sweep | {"grid": {"k": [0, 1, 2, 0.3], "X": [0, 5]}})["cases"]) == 8


def test_a_failing_case_reports_its_error_and_the_rest_stand():
    cases = [{"k": -1}, {"X": 500}, {"X": 5}]
    result = run({"kind": "sweep", "job": ensemble(decay(), 50, 10, max_events=100), "cases": cases})
    refused, failed, sound = result["cases"]
    assert refused["result"] is None and "is -2" in refused["error"]["detail"]
    assert failed["result"] is None and "max_events" in failed["error"]["detail"]
    assert (means(sound["result"], "X"), sound["error"]) == ([5, 0], None)
    assert result["warnings"] == ["2 of 3 cases failed; each holds its error."]
    header, *rows = SweepRequest.table(result)
    assert header[:5] == ["case", "k", "X", "time", "X_mean"] and {len(row) for row in rows} == {len(header)}
    assert [row[:5] for row in rows[2:]] == [[2, None, 5, 0, 5], [2, None, 5, 50, 0]]


def test_the_trajectories_of_a_case_are_kept_only_on_request_and_replay_alike():
    sweep = {"kind": "sweep", "job": ensemble(decay(), 1, 9, points=9), "grid": {"X": [10, 30]}}
    assert not any(step.kept for step in steps(sweep))
    sweep["job"]["keep"] = 4
    (block,) = [block for step in steps(sweep) for block in step.kept if block.case == 1]
    assert (replay(sweep, Selection(0, 4, case=1)).values == block.values).all() and block.values[0, 0, 0] == 30


def test_drawn_values_follow_their_laws_and_are_independent():
    laws = {"u": {"uniform": [2, 5]}, "n": {"normal": [-1, 3]}, "l": {"lognormal": [1, 0.5]}}
    body = ensemble(model({"X": "10*u"}, parameters=laws), 1, 40_000)
    paths = replay(body, Selection(0, 40_000))
    drawn = np.array([list(details["drawn"].values()) for details in paths.details]).T
    for sample, law in zip(
        drawn, [stats.uniform(2, 3), stats.norm(-1, 3), stats.lognorm(0.5, scale=np.e)], strict=True
    ):
        assert stats.kstest(sample, law.cdf).pvalue > 1e-4
    assert abs(stats.spearmanr(drawn, axis=1).statistic - np.eye(3)).max() < 4 / 200
    assert (paths.values[:, 0, 0] == np.round(10 * drawn[0])).all()


def test_an_impossible_draw_fails_by_name():
    with pytest.raises(JobError, match="would start with 'X' = -"):
        simulate(model({"X": {"normal": [3, 5]}}), 1, 100)
    with pytest.raises(JobError, match="propensity of reaction 'r1' became -"):
        simulate(model({"X": 9}, "k, X --> 0", parameters={"k": {"normal": [1, 5]}}), 1, 100)


@pytest.mark.parametrize(("name", "sem"), [("X", 0.02), ("low", 0.002)])
def test_a_run_stops_soon_after_its_precision_at_a_size_set_by_the_seed(name, sem):
    body = ensemble("decay", 1, 10**7, passages={"low": "X < 35"}, precision={"of": name, "sem": sem})
    result = run(body)
    assert 0.9 * sem < result["precision"]["sem"] <= sem and result["precision"]["reached"]
    assert run(body, workers=5) == result
    fixed = run(body | {"precision": None, "trajectories": result["trajectories"]})
    assert fixed == result | {"precision": None}


def test_a_rare_outcome_is_not_taken_for_no_spread():
    result = simulate(model({"X": 1}, "2e-5, X --> 0"), 1, 10**6, precision={"of": "X", "sem": 0.01})
    assert result["trajectories"] > 1000 and result["statistics"]["X"]["sd"][-1] > 0


def test_a_cap_that_comes_first_is_a_warning():
    result = simulate("decay", 1, 1500, precision={"of": "X", "sem": 0.001})
    assert (result["trajectories"], result["precision"]["reached"]) == (1500, False)
    assert "cap of 1,500 trajectories came first" in result["warnings"][0]
