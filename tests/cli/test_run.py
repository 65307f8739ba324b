import csv
import io
import json
import subprocess

import numpy as np
import pytest

from jumpchain.cli.main import main
from jumpchain.schemas.examples import example
from tests.service.jobs import numbers, sir, undisturbed
from tests.support.server import command, environment

REACTIONS = "S = 999\nI = 1\nR = 0\nc2 = 0.01\nc1, S + I --> 2 I\nc2, I --> R\n"
WEATHER = ",sun,rain\nsun,0.9,0.1\nrain,0.5,0.5\n"


@pytest.fixture
def run(tmp_path, capsys):
    def running(content, *flags, status=0, encoding="utf-8"):
        file = tmp_path / "input"
        file.write_text(content if isinstance(content, str) else json.dumps(content, indent=1), encoding)
        assert main(["run", str(file), *map(str, flags)]) == status, capsys.readouterr().err
        return capsys.readouterr()

    return running


def result(output):
    return numbers(json.loads(output.out))


def test_the_command_gives_the_numbers_of_the_service(server):
    body = sir(trajectories=5000)
    done = subprocess.run(
        command("run", "-"), input=json.dumps(body), env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert numbers(json.loads(done.stdout)) == numbers(server.run(body)["result"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_change_a_job_file(run, encoding):
    body = sir(points=None, t_end=None, times=[1, 2])
    flags = ["--t-end", 9, "--points", 4, "--trajectories", "1e2", "--seed", 7, "--method", "tau_leap"]
    output = run(body, *flags, "--set", "I=30", "--set", "c2 = 100*c1", encoding=encoding)
    wanted = sir(t_end=9, points=4, trajectories=100, seed=7, method="tau_leap")
    wanted["model"]["species"]["I"], wanted["model"]["parameters"]["c2"] = 30, "100*c1"
    assert result(output) == undisturbed(wanted)


@pytest.mark.parametrize("file", [REACTIONS, sir()["model"]], ids=["reaction text", "a model in JSON"])
def test_a_model_file_runs_as_an_ensemble(run, file):
    output = run(file, "--t-end", 250, "--points", 6, "--trajectories", 20, "--seed", 1, "--set", "c1=1e-4")
    assert result(output)["statistics"] == undisturbed(sir())["statistics"]


def test_a_model_file_runs_as_rate_equations(run):
    output = run("A = 0.5\n2, A --> 0\n", "--kind", "ode", "--t-end", 1, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(output.out)))
    assert len(rows) == 101 and float(rows[-1]["A"]) == pytest.approx(0.5 * np.exp(-2))
    assert output.err == "", "only an ensemble would round the amount"


def test_flags_reach_the_job_inside_a_sweep(run):
    output = run({"kind": "sweep", "job": sir(), "grid": {"I": [1, 2]}}, "--trajectories", 3)
    assert [case["result"]["trajectories"] for case in result(output)["cases"]] == [3, 3]


def test_any_field_is_a_flag(run):
    flags = ["--record", "I,R", "--times", "5,250", "--passages", "over=I == 0", "--quantiles", 0.5]
    output = run(sir(passages={"big": "I > 9"}), *flags, "--stop-when", "R > 500")
    fields = {"record": ["I", "R"], "times": [5, 250], "quantiles": [0.5], "stop_when": "R > 500"}
    wanted = sir(t_end=None, points=None, passages={"big": "I > 9", "over": "I == 0"}, **fields)
    assert result(output) == undisturbed(wanted)


def test_a_model_file_runs_inside_a_sweep(run):
    flags = ["--kind", "sweep", "--job-kind", "ode", "--grid", "k=1,2", "--t-end", 1]
    cases = result(run("A = 100\nk = 5\nk, A --> 0\n", *flags))["cases"]
    assert [case["result"]["values"]["A"][-1] for case in cases] == pytest.approx(100 * np.exp([-1, -2]))


def test_a_matrix_file_runs_as_a_chain(run):
    chain = result(run(WEATHER, "--t-end", 4, "--trajectories", 10, "--seed", 1))
    np.testing.assert_allclose(chain["stationary"], [[5 / 6, 1 / 6]])
    assert len(chain["evolution"]) == len(chain["occupancy"]) == 5
    rates = result(run("-1 1\n3 -3\n", "--t-end", 2, "--points", 3))
    np.testing.assert_allclose(np.array(rates["evolution"])[:, 0], 0.75 - 0.25 * np.exp(-4.0 * np.arange(3)))


def test_json_may_have_comments_and_a_fence(run):
    text = '```json\n// the weather\n{"matrix": [[0.9, 0.1], [0.5, 0.5],]}\n```\n'
    np.testing.assert_allclose(result(run(text))["stationary"], [[5 / 6, 1 / 6]])


def test_warnings_and_a_drawn_seed_go_to_stderr(run):
    output = run(sir(seed=None), "--set", "I=1.5", "--format", "csv")
    assert output.out.startswith("time,") and output.err.count("warning:") == 1
    seed = output.err.partition("seed: ")[2].strip()
    assert run(sir(), "--set", "I=1.5", "--format", "csv", "--seed", seed).out == output.out


def test_a_plot_is_written(run, tmp_path):
    run(sir(keep=0), "--plot", tmp_path / "out.png")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (REACTIONS, ["--set", "c1=1"], "--t-end"),
        (REACTIONS, ["--t-end", 1], "'c1'"),
        (sir(), ["--set", "c11=1"], "Did you mean 'c1'"),
        (sir(), ["--set", "c1"], "NAME=VALUE"),
        (sir(), ["--method", "drect"], "/method"),
        (sir(), ["--steps", 3], "--steps does not apply"),
        (sir(), ["--t-end", "nan"], "/t_end"),
        (sir(), ["--plot", "out.gif"], ".png or .svg"),
        (sir(), ["--plot", "out.png", "--plot-name", "maen"], "'mean'"),
        (example("lotka_ode"), ["--seed", 1], "--seed does not apply"),
        (sir(), ["--passages", "over"], "NAME=VALUE"),
        (sir(), ["--stationary"], "--stationary does not apply"),
        (WEATHER, ["--t-end", 1.5], "/steps"),
        ('{"kind": "ensemble",\n oops}', [], "line 2"),
        ({"kind": ["ensemble"]}, [], "/kind"),
        ({"kind": "ensemble", "model": 3}, ["--set", "a=1"], "/model"),
        ("", [], "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_input_exits_with_2_and_names_the_cause(run, content, flags, words):
    output = run(content, *flags, status=2)
    assert words in output.err and output.out == ""


def test_a_missing_file_is_bad_input_and_a_failed_job_is_not(run, tmp_path):
    assert "max_events" in run(sir(max_events=5), status=1).err
    assert main(["run", str(tmp_path / "absent")]) == 2
