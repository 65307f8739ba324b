"""Sweeps of jobs whose outcome is not a mean at the last time."""

import math

import pytest

from jumpchain import local
from tests.plots.test_plots import svg, texts

MODEL = {"species": {"X": 0}, "parameters": {"k": 1, "loss": 1}, "reactions": ["k, 0 --> X", "loss, X --> 0"]}
GRID = {"k": [7, 9], "loss": [0.4, 0.8]}


@pytest.mark.parametrize(
    ("job", "heading", "cell"),
    [
        (
            {"kind": "ode", "t_end": 5, "record": [], "passages": {"five": "X >= 5"}},
            "time of five",
            -math.log(5 / 7) / 0.4,
        ),
        ({"kind": "ode", "steady_state": True}, "steady state", 7 / 0.4),
        ({"kind": "master_equation", "stationary": True}, "in the long run", 7 / 0.4),
    ],
)
def test_a_heat_map_shows_the_outcome_that_the_job_asked_for(job, heading, cell):
    swept = local.run({"kind": "sweep", "job": job | {"model": MODEL}, "grid": GRID}).job
    written = texts(svg(swept, "heatmap"))
    assert heading in " ".join(written).lower() and f"{cell:.3g}" in written
    assert heading in " ".join(texts(svg(swept, "response"))).lower()
