"""The plots of rewards, samples, fitted chains and their sweeps."""

from functools import cache

import pytest

from jumpchain import local
from tests.engine.markov.chains import visits
from tests.engine.markov.test_rewards import COHORT, UNCERTAIN
from tests.plots.jobs import MARKUP, TEX
from tests.plots.test_plots import svg, texts

pytestmark = pytest.mark.filterwarnings("ignore:.*(Left out|for ever|Every move|covariates of 0)")

REWARDS = dict(zip((TEX, MARKUP), COHORT["rewards"].values(), strict=True))
PANEL = visits(60, seed=1, effect=0.5)
JOBS = {
    "samples": UNCERTAIN | {"rewards": REWARDS, "samples": 50, "seed": 1, "targets": ["ill"]},
    "forever": COHORT | {"set": {"death": 0.02}, "steps": None, "rewards": REWARDS},
    "panel": {
        "kind": "markov_chain",
        "chain": {"time": "continuous", "panel": PANEL | {"covariates": {TEX: PANEL["covariates"]["x"]}}},
    },
    "sweep": {
        "kind": "sweep",
        "job": COHORT | {"rewards": REWARDS},
        "grid": {"progress": [0.05, 0.1], "drug": [0, 800]},
    },
}


@cache
def job(name):
    return local.run(JOBS[name]).job


@pytest.mark.parametrize(
    ("name", "plot", "written"),
    [
        ("samples", "draws", TEX),
        ("samples", "rewards", "mean of 50 samples"),
        ("samples", "hitting", "reaching ill"),
        ("forever", "rewards", TEX),
        ("panel", "estimate", TEX),
        ("sweep", "sweep", TEX),
        ("sweep", "heatmap", "13.3"),
    ],
)
def test_each_plot_says_what_it_shows(name, plot, written):
    assert written.lower() in " ".join(texts(svg(job(name), plot))).lower()


def test_each_case_of_a_sweep_is_the_job_with_its_values():
    cases = job("sweep").result().cases
    assert [case.result.rewards[TEX].total for case in (cases[1], cases[2])] == pytest.approx(
        [24635.08916, 20081.74668]
    )
