"""A fit as its users meet it: from frames and files, on the command line, and through a server."""

import json

import numpy as np
import pandas
import pytest

from jumpchain import local
from jumpchain.cli.main import main
from jumpchain.client import Client
from tests.engine.fit.problems import WARD, WARD_LOG_LIKELIHOOD
from tests.formats.petab.test_problems import ONE, zipped
from tests.support.server import Server, until

DAYS = pandas.date_range("2024-03-02", periods=8)
FRAME = pandas.DataFrame({"seen": WARD["data"]["seen"]}, index=DAYS)
FIELDS = {"observe": WARD["observe"], "origin": "2024-03-01"}


@pytest.mark.filterwarnings("ignore:Some reactions can never fire")
def test_a_posterior_from_a_frame_as_frames_plots_and_an_ensemble():
    fit = local.fit(WARD["model"], FRAME, estimate=WARD["estimate"], predict={"times": [9, 10]}, seed=1, **FIELDS)
    assert fit.to_frame().loc["gamma", "value"] == pytest.approx(0.5629, abs=0.02)
    assert fit.to_frame("draws").shape == (1000, 2)
    assert list(fit.to_frame("prediction")["seen", "mean"].index) == [9, 10]
    assert fit.to_arviz()["posterior"]["beta"].dims == ("chain", "draw")
    assert b"prediction" in fit.plot(format="svg").data and b"gamma" in fit.plot("pairs", format="svg").data
    ensemble = local.ensemble(WARD["model"], draws=fit.draws, set={"S": 0}, times=[1], trajectories=100_000, seed=1)
    assert ensemble.mean["I"] == pytest.approx([2 * np.exp(-fit.draws["gamma"]).mean()], abs=0.01)


def test_a_workbook_in_python_and_on_the_command_line(tmp_path, capsys):
    FRAME.rename_axis("day")[::-1].to_excel(cases := tmp_path / "cases.xlsx")
    exact = {"goal": "evaluate", "likelihood": "master_equation", "time_column": "day"}
    assert local.fit(WARD["model"], cases, **exact, **FIELDS).log_likelihood == pytest.approx(WARD_LOG_LIKELIHOOD)
    (model := tmp_path / "model.json").write_text(json.dumps(WARD["model"]))
    flags = [it for name, value in exact.items() for it in ("--" + name.replace("_", "-"), value)]
    flags += ["--data", str(cases), "--origin", "2024-03-01", "--observe", "seen=binomial(I, 0.5)", "--format", "csv"]
    assert main(["run", str(model), *flags]) == 0
    assert "log_likelihood,-15.65255" in capsys.readouterr().out


def test_a_petab_problem_from_its_folder_and_through_the_service(tmp_path, capsys, server):
    for name, text in ONE.items():
        (tmp_path / name).write_text(text)
    flags = [
        "--starts",
        "2",
        "--profile",
        "k",
        "--seed",
        "1",
        "--plot",
        str(tmp_path / "k.svg"),
        "--plot-name",
        "profiles",
    ]
    assert main(["run", str(tmp_path / "p.yaml"), *flags]) == 0
    here = json.loads(capsys.readouterr().out)
    assert "profile likelihoods" in (tmp_path / "k.svg").read_text()
    with Client(server.url) as client:
        there = client.run(client.import_fit(zipped(ONE))["request"] | {"starts": 2, "seed": 1})
    assert there.estimates["k"].value == here["estimates"]["k"]["value"]


@pytest.mark.conformance
def test_a_killed_worker_changes_no_draw(tmp_path):
    with Server(tmp_path, workers=2) as server:
        job = server.submit(WARD)
        until(lambda: server.http.get(job["links"]["self"]).json()["progress"] > 0.2)
        server.kill("worker")
        draws = server.ended(job)["result"]["draws"]
    assert draws["beta"] == list(local.run(WARD).draws["beta"])
