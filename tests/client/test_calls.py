"""The same calls, against a real server and in this process."""

import io
import math
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest

from jumpchain import client as remote
from jumpchain import local
from jumpchain.client import InvalidRequest, JobCanceled, JobFailed, JumpchainWarning, NotFound, WaitTimeout
from jumpchain.client import paths as paging
from jumpchain.schemas.requests import AnyResult
from tests.plots.jobs import JOBS
from tests.support.server import until

DECAY = "X = 100\n1, X --> 0"
ENDLESS = {
    "kind": "ensemble",
    "model": {"species": {"X": 1000}, "reactions": ["1000, 0 --> X", "1, X --> 0"]},
    "t_end": 100,
    "trajectories": 10**6,
}


def without_timing(value):
    if isinstance(value, dict):
        return {name: without_timing(it) for name, it in value.items() if name != "compute_seconds"}
    return [without_timing(it) for it in value] if isinstance(value, list) else value


def unknown_members(value):
    if isinstance(value, dict | list):
        return [name for it in (value.values() if isinstance(value, dict) else value) for name in unknown_members(it)]
    return [*value.model_extra, *unknown_members(vars(value))] if hasattr(value, "model_extra") else []


@pytest.mark.parametrize("kind", JOBS)
def test_local_gives_the_numbers_of_the_server(server, kind):
    there, here = remote.Client(server.url).run(JOBS[kind]), local.run(JOBS[kind])
    assert without_timing(there.to_dict()) == without_timing(here.to_dict())
    assert (there.job.request, there.job.plots, there.job.csv()) == (here.job.request, here.job.plots, here.job.csv())
    assert len(here.to_frame()) > 1
    assert unknown_members(here) == [], "every member of a result has a type"


def fields_of(annotation, around=()):
    """The names of the members, at every depth. A class that holds itself is entered once."""
    members = {} if annotation in around else getattr(annotation, "model_fields", {})
    inside = {name: fields_of(field.annotation, (*around, annotation)) for name, field in members.items()}
    nested = {(name, *path) for name, paths in inside.items() for path in {(), *paths}}
    return nested.union(*(fields_of(it, around) for it in get_args(annotation)))


@pytest.mark.parametrize("schema", get_args(AnyResult), ids=lambda it: it.__name__)
def test_a_result_has_the_members_of_its_schema(schema):
    untyped = ("solvers", "error", "gershgorin")
    ours, served = (
        {it for it in fields_of(model) if not set(it[:-1]) & set(untyped)}
        for model in (getattr(remote, schema.__name__), schema)
    )
    assert {it for it in ours if it[-1] != "partial"} == {it for it in served if it[-1] != "partial"}


def test_what_a_later_server_adds_comes_as_arrays():
    frame = {"kind": "later", "version": "9", "warnings": [], "compute_seconds": 1}
    result = remote.Result.of(frame | {"laws": {"X": [[1, None], [2, 3]]}, "names": ["1"], "rows": [[1], [2, 3]]})
    np.testing.assert_array_equal(result.laws["X"], [[1, np.nan], [2, 3]])
    assert (result.names, result.rows[1].sum()) == (["1"], 5)


def test_local_gives_the_paths_and_plots_of_the_server(server):
    there, here = remote.Client(server.url).run(JOBS["sweep"]).job, local.run(JOBS["sweep"]).job
    for read in (lambda job: job.trajectories(offset=150, limit=3, case=4), lambda job: job.jumps(7, case=1)):
        pd.testing.assert_frame_equal(read(there).to_frame(), read(here).to_frame())
    options = {"case": 2, "names": ["β"], "log": True}
    assert there.plot("mean", **options).data == here.plot("mean", **options).data


def test_an_ensemble_comes_as_arrays_and_a_frame(client):
    result = client.ensemble(DECAY, times=np.linspace(0, 1, 5), trajectories=np.int64(40_000), seed=1)
    assert result.mean["X"] == pytest.approx(100 * np.exp(-result.times), abs=0.11)  # 4.4 standard errors
    assert result.final["X"].counts.sum() == 40_000
    frame = result.to_frame()
    assert frame.loc[1.0, ("X", "q0.5")] == result.statistics["X"].quantiles[0.5][-1] == 37
    assert pd.read_csv(io.StringIO(result.job.csv()))["X_sd"].to_numpy() == pytest.approx(frame["X", "sd"].to_numpy())


def test_trajectories_and_jumps_are_gathered_across_pages(client, monkeypatch):
    monkeypatch.setattr(paging, "_PAGE_TRAJECTORIES", 70)
    monkeypatch.setattr(paging, "_PAGE_JUMPS", 30)
    result = client.ensemble(DECAY, t_end=50, points=26, trajectories=180, passages={"gone": "X == 0"})
    paths = result.job.trajectories()
    assert (paths["X"].shape, paths["X"].dtype, paths.indices.tolist()) == ((180, 26), np.int64, list(range(180)))
    assert paths["X"].mean(axis=0) == pytest.approx(result.mean["X"])
    assert paths.to_frame().loc[(179, 2.0), "X"] == paths["X"][179, 1]
    jumps = result.job.jumps(179)
    assert jumps["X"].tolist() == list(range(100, -1, -1))
    assert jumps.times[-1] == paths.details[179]["passages"]["gone"]
    assert result.job.jumps(179, offset=10, limit=31)["X"].tolist() == list(range(90, 59, -1))
    assert result.job.trajectories(offset=5, limit=72).indices.tolist() == list(range(5, 77))
    assert (list(paths), "X" in jumps, "Y" in jumps) == (["X"], True, False)
    assert len(result.job.trajectories(offset=180)) == 0
    with pytest.raises(NotFound, match="0 to 179"):
        result.job.jumps(180)


def test_a_chain_may_be_a_frame_with_its_columns_in_any_order(client):
    frame = pd.DataFrame({"rain": [0.1, 0.5], "sun": [0.9, 0.5]}, index=["sun", "rain"])
    result = client.markov_chain(frame, initial="rain", steps=2)
    assert result.to_frame("stationary")["stationary"].to_dict() == pytest.approx({"sun": 5 / 6, "rain": 1 / 6})
    assert result.to_frame()["sun"].tolist() == pytest.approx([0, 0.5, 0.7])
    assert result.spectrum.eigenvalues == pytest.approx([1 + 0j, 0.4])


def test_a_frame_may_have_numbers_for_labels(client):
    frame = pd.read_csv(io.StringIO(",2,1\n1,0.1,0.9\n2,0.5,0.5"), index_col=0)
    assert client.markov_chain(frame).to_frame("stationary").loc["1", "stationary"] == pytest.approx(5 / 6)


def test_states_name_a_chain_but_never_relabel_it(client):
    assert client.markov_chain("0.9,0.1\n0.5,0.5", states=["sun", "rain"]).states == ["sun", "rain"]
    with pytest.raises(InvalidRequest, match="its own states"):
        client.markov_chain("sun,rain\n0.9,0.1\n0.5,0.5", states=["rain", "sun"])


def test_default_probabilities_come_as_frames(client):
    with pytest.warns(JumpchainWarning):
        result = client.run({"kind": "markov_chain", "chain": ",A,B,D,NR\nA,80,10,0,10\nB,0,75,15,10", "steps": 2})
    assert result.to_frame("power").loc["A", "D"] == pytest.approx(0.015)
    assert result.to_frame("absorption")["P(D)"].to_dict() == pytest.approx({"A": 0.3, "B": 0.6})


def test_a_case_does_not_pass_for_its_sweep(client):
    job = {"kind": "ensemble", "model": "X = 10; k = 0; k, 2 X --> 3 X", "t_end": 10, "max_events": 100}
    with pytest.warns(JumpchainWarning, match="1 of 2 cases failed"):
        sweep = client.sweep(job | {"trajectories": 2}, grid={"k": [0, 1]})
    with pytest.raises(NotFound, match="case="):
        sweep.cases[0].result.job.plot("mean")
    with pytest.raises(JobFailed, match="Case 1 failed") as failure:
        sweep.job.trajectories(case=1)
    assert failure.value.problem["state"]["X"] > 100


def test_a_plot_takes_its_options_alike(client):
    job = client.ode(DECAY, t_end=1).job
    assert job.plot(format="svg", names=np.array(["X"]), title=None).data.startswith(b"<?xml")
    with pytest.raises(InvalidRequest, match="path"):
        job.plot(path="decay.png")


def test_an_undefined_value_is_nan(client):
    result = client.markov_chain(np.array([[0.5, 0.5], [0, 1]]), states=["a", "b"], targets=["a"])
    assert math.isnan(result.hitting.mean_time[1])


def test_a_sweep_is_indexed_by_its_values(client):
    model = "X = 1\nk = 1\nk, X --> 0"
    frame = client.sweep({"kind": "ode", "model": model, "times": [1]}, grid={"k": range(1, 3), "X": [5]}).to_frame()
    assert frame.index.names == ["k", "X", "time"]
    assert frame.loc[(2, 5, 1), "X"] == pytest.approx(5 * math.exp(-2))


def test_files_go_in_and_out(client, tmp_path):
    (model := tmp_path / "decay.xml").write_text(client.export_model(DECAY))
    assert client.ode(model, times=[1]).values["X"] == pytest.approx([100 / math.e])
    (matrix := tmp_path / "chain.csv").write_text("0,1\n3,0\n")
    assert client.markov_chain(matrix, time="continuous", orientation="rows").stationary[0] == pytest.approx(
        [0.75, 0.25]
    )
    with pytest.raises(InvalidRequest, match=r"Pass Path\("):
        client.ode(str(model), t_end=1)


def test_examples_and_validation(client):
    assert {"name": "decay", "title": "Radioactive decay", "kind": "ensemble"} in client.examples()
    assert "c1" in client.validate(client.example("sir"))["reactions"][0]["propensity"]
    with pytest.raises(NotFound, match="Did you mean 'forest'"):
        client.example("forrest")


def test_bad_input_raises_with_its_place(client):
    with pytest.raises(InvalidRequest, match=r"/t_edn: .*Did you mean 't_end'") as refusal:
        client.ensemble(DECAY, t_edn=1)
    assert (refusal.value.status, refusal.value.errors[0]["pointer"]) == (422, "/t_edn")
    with pytest.raises(InvalidRequest, match=r"line 3.*Did you mean 'beta'"):
        client.ensemble("X = 1\nbeta = 1\nbta, X --> 0", t_end=1)
    with pytest.raises(InvalidRequest, match="JSON"):
        client.ensemble(DECAY, t_end=1, seed=math.nan)
    with pytest.raises(InvalidRequest, match=r"orientation|sideways"):
        client.import_chain("1\n", orientation="sideways")


def test_a_failed_job_raises_with_its_facts(client):
    with pytest.raises(JobFailed, match="max_events") as failure:
        client.ensemble("X = 10\n1, 2 X --> 3 X", t_end=10, max_events=1000)
    assert failure.value.problem["state"]["X"] > 1000


def test_warnings_point_at_the_callers_line(client):
    with pytest.warns(JumpchainWarning, match="rescaled") as caught:
        client.markov_chain([[0.5, 0.499], [0.1, 0.9]])
    assert Path(caught[0].filename) == Path(__file__)


def test_a_job_can_be_awaited_found_canceled_and_deleted(client):
    with pytest.raises(WaitTimeout) as timeout:
        client.run(ENDLESS, timeout=0.05)
    job = client.job(timeout.value.job.id)
    assert not job.done
    job.cancel()
    with pytest.raises(JobCanceled):
        job.result()
    assert job.id in [it.id for it in client.jobs(status="canceled")]
    job.delete()
    with pytest.raises(NotFound):
        client.job(job.id)


def test_a_running_job_has_a_result_so_far(client):
    job = client.submit(JOBS["monte_carlo"] | {"samples": 10**10})
    early = until(job.partial)
    job.cancel()
    assert early.partial and 0 < early.samples <= job.partial().samples < 10**10
    assert early.plot(format="svg").data.startswith(b"<?xml")


def test_jobs_are_found_by_their_labels(client):
    flu, cold = (client.submit(JOBS["ode"] | {"labels": {"study": it}}) for it in ("flu", "cold"))
    assert [(it.id, it.labels) for it in client.jobs(labels={"study": "flu"})] == [(flu.id, {"study": "flu"})]
    assert [it.id for it in client.jobs(labels={"study": None})] == [cold.id, flu.id]


@pytest.mark.filterwarnings("error")
def test_rate_equations_get_no_warning_about_counts():
    local.ode("X = 0.5\n1, X --> 0", t_end=1)
    with pytest.warns(JumpchainWarning, match="X"):
        local.validate({"kind": "ensemble", "model": "X = 0.5\n1, X --> 0", "t_end": 1})


def test_an_interrupt_cancels_the_job(client):
    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as kept:  # which keeps a local job alive
        client.run(ENDLESS | {"seed": 4242}, progress=interrupt)
    assert kept and any(job.request.get("seed") == 4242 for job in client.jobs(status="canceled"))


def test_progress_is_reported_up_to_the_end(client):
    shares = []
    client.ensemble(DECAY, t_end=1, progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1


def test_a_bar_shows_on_request(capsys):
    job = local.submit(ENDLESS)
    with pytest.raises(WaitTimeout):
        job.wait(0.8, progress=True)
    job.cancel()
    assert "% |" in capsys.readouterr().err


def test_one_key_is_one_job(client):
    first, second = (client.submit(JOBS["ode"], idempotency_key="the only one") for _ in range(2))
    assert first.id == second.id
    with pytest.raises(remote.JumpchainError, match=r"(?i)idempotency"):
        client.submit(JOBS["ensemble"], idempotency_key="the only one")
