"""Plots, read back from their SVG."""

import io
import subprocess
import sys
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from jumpchain import local
from jumpchain.client import InvalidRequest, JobFailed, NotFound
from jumpchain.plots.canvas import PALETTE, number
from jumpchain.plots.laws import binned
from tests.plots.jobs import JOBS, MARKUP, TEX

SVG = "{http://www.w3.org/2000/svg}"
PLOTS = {
    "ensemble": ["mean", "paths", "jumps", "phase", "final", "passages"],
    "ode": ["values", "phase"],
    "master_equation": ["marginals", "mean", "final", "passages", "stationary"],
    "sweep": ["sweep", "response", "heatmap", "mean", "paths", "jumps", "phase", "final", "passages"],
    "markov_chain": ["evolution", "stationary", "graph", "matrix", "gershgorin", "hitting", "paths"],
    "monte_carlo": ["convergence"],
}
DECAY = {"species": {"X": 5}, "reactions": ["1, X --> 0"]}


@cache
def job(kind):
    return local.run(JOBS[kind]).job


def svg(job, name=None, **options):
    return ElementTree.fromstring(job.plot(name, format="svg", **options).data)


def texts(picture):
    return ["".join(text.itertext()).strip() for text in picture.iter(f"{SVG}text")]


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind, names in PLOTS.items() for name in names[: 4 if kind == "sweep" else None]],
)
def test_each_plot_is_well_formed_and_names_stay_text(kind, name):
    assert job(kind).plots == PLOTS[kind]
    picture = svg(job(kind), name)
    written = " ".join(texts(picture))
    assert not [it for it in picture.iter() if it.tag.endswith(("img", "script", "}b")) or "onerror" in it.attrib]
    assert "mathdefault" not in written
    if kind == "markov_chain" and name != "gershgorin":
        assert TEX in written and MARKUP[:16] in written and "_hidden, too" in written
    elif kind not in ("markov_chain", "monte_carlo"):
        assert MARKUP in written
        assert (TEX if name in ("passages", "response", "heatmap") else "_prey") in written


def test_a_line_is_the_result_to_scale():
    result = local.ode(DECAY, t_end=2, points=5)
    (line,) = (it for it in svg(result.job).iter(f"{SVG}path") if PALETTE[0] in it.get("style", ""))
    x, y = np.array([float(it) for it in line.get("d").split() if it not in "ML"]).reshape(-1, 2).T
    assert (x - x[0]) / (x[-1] - x[0]) == pytest.approx(np.linspace(0, 1, 5), abs=1e-5)
    assert (y - y[-1]) / (y[0] - y[-1]) == pytest.approx(
        (np.exp(-result.times) - np.exp(-2)) / (1 - np.exp(-2)), abs=1e-5
    )


def test_a_matrix_given_by_columns_is_drawn_from_row_to_column():
    chain = local.markov_chain([[0.9, 0.4], [0.1, 0.6]], orientation="columns").job
    cells = [it for it in svg(chain, "matrix").iter(f"{SVG}text") if it.text in ("0.1", "0.4")][:2]
    place = {it.text: (float(it.get("x")), float(it.get("y"))) for it in cells}
    assert place["0.1"][0] > place["0.4"][0] and place["0.1"][1] < place["0.4"][1]


def test_options_choose_what_is_drawn():
    assert "_prey" not in texts(svg(job("ensemble"), names="β", log=True))
    chosen = texts(svg(job("markov_chain"), "evolution", names=["_hidden, too", f"{TEX},%{{y}}"], title="a\x00b"))
    assert {"_hidden, too", TEX, "%{y}", "a b"} <= set(chosen) and "__proto__" not in chosen
    assert any("k = 2, back = 1" in text for text in texts(svg(job("sweep"), "final", case=5)))


def test_a_png_has_the_size_asked_for_and_is_the_same_each_time():
    first, second = (job("ode").plot(width=400, height=300).data for _ in range(2))
    assert Image.open(io.BytesIO(first)).size == (800, 600)
    assert first == second


@pytest.mark.parametrize(
    ("kind", "name", "options", "error", "says"),
    [
        ("ensemble", "mean", {"names": "prey"}, InvalidRequest, "Did you mean '_prey'"),
        ("ensemble", "mean", {"nmes": "β"}, InvalidRequest, "Did you mean 'names'"),
        ("ensemble", "phase", {"names": "β"}, InvalidRequest, "two names"),
        ("ensemble", "jumps", {"index": 200}, InvalidRequest, "0 to 199"),
        ("ensemble", "mean", {"case": 0}, InvalidRequest, "Only a sweep"),
        ("ensemble", "mean", {"width": 10**6}, InvalidRequest, "2400"),
        ("sweep", "mean", {"case": 6}, InvalidRequest, "0 to 5"),
        ("ode", "heatmap", {}, NotFound, "values, phase"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(kind, name, options, error, says):
    with pytest.raises(error, match=says):
        job(kind).plot(name, **options)


@pytest.mark.filterwarnings("ignore::jumpchain.client.JumpchainWarning")
@pytest.mark.parametrize(
    "body",
    [
        {"kind": "ensemble", "model": DECAY, "t_end": 1, "points": 1, "trajectories": 1, "quantiles": []},
        {"kind": "ensemble", "model": DECAY, "t_end": 1, "given": "X > 9", "passages": {"never": "X > 9"}},
        {"kind": "master_equation", "model": DECAY | {"species": {"X": 0}}, "times": [0], "stationary": True},
        {"kind": "markov_chain", "chain": {"matrix": [[1]]}, "steps": 0, "paths": 1, "targets": ["0"]},
        {"kind": "monte_carlo", "expression": "0*x", "uniform": {"x": [0, 1]}, "samples": 1},
    ],
    ids=["one-point", "nothing-matches", "one-state", "one-state-chain", "one-sample"],
)
def test_degenerate_results_are_drawn(body):
    done = local.run(body).job
    for at, name in enumerate(done.plots):
        assert len(texts(svg(done, name, log=at % 2 == 0))) >= 2


def test_a_sweep_is_drawn_around_its_failed_cases():
    model = {"species": {"X": 0}, "parameters": {"k": 1}, "reactions": ["k - t, 0 => X"]}
    with pytest.warns(match="fail"):
        done = local.sweep({"kind": "ensemble", "model": model, "t_end": 1}, grid={"k": [0.01, 2], "X": [0, 1]}).job
    assert any("2 failed" in text for text in texts(svg(done, "heatmap")))
    with pytest.raises((InvalidRequest, JobFailed), match="Case 0 failed"):
        done.plot("final")


def test_bins_hold_equal_numbers_of_possible_values():
    evens = np.arange(0.0, 2000, 2)
    edges, sums = binned(evens, np.ones(1000), 100)
    assert sums.tolist() == [10] * 100
    assert (edges[0], edges[-1]) == (-1, 1999)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (12345.678, "12,350"), (-0.25, "−0.25"), (1e-5, "10⁻⁵"), (2.5e13, "2.5×10¹³"), (-1e9, "−1×10⁹")],
)
def test_numbers_are_written_without_tex(value, text):
    assert number(value) == text


def test_naming_plots_does_not_import_matplotlib():
    code = "import sys, jumpchain.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code], check=False).returncode == 0
