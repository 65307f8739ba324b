"""Many parameter sets at once, their derivatives, and their steady states."""

import numpy as np
import pytest

from jumpchain.engine.model.lowered import lower
from jumpchain.engine.ode import RateEquations
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.requests import parse_request

TIMES = np.linspace(0, 4, 5)
TO = ("feed", "k", "dose")
# X' = feed·push(t) − 2k·X from X = 3·dose, with push(t) = 1 throughout.
MODEL = {
    "species": {"X": "3*dose"},
    "parameters": {"feed": 2, "k": 0.25, "dose": 1, "loss": "2*k"},
    "tables": {"push": {"x": [0, 2], "y": [1, 1]}, "same": {"x": [0, 1e3], "y": [0, 1e3]}},
    "reactions": ["feed*push(t), 0 --> X", "loss*same(X), X => 0"],
    "observables": {"root": "sqrt(X)"},
}


def equations(model=MODEL, to=TO):
    request = parse_request({"kind": "ode", "model": model, "t_end": 4})
    lowered = lower(request.network, request.outputs, varying=TO)
    return RateEquations(Setup(lowered, 4.0, times=TIMES, rtol=1e-10, atol=None), to)


def exact(feed, k, dose, t=TIMES):
    x = feed / (2 * k) + (3 * dose - feed / (2 * k)) * np.exp(-2 * k * t)
    return np.stack([x, np.sqrt(x)], axis=-1)


def exact_slopes(values, t=TIMES):
    """By complex steps."""
    return np.stack([exact(*(values + 1e-30j * unit), t).imag / 1e-30 for unit in np.eye(3)], axis=-1)


SETS = np.array([[2, 0.25, 1], [0.5, 3, 7], [1e-20, 0.1, 1e-20]])
GIVEN = dict(zip(TO, SETS.T, strict=True))
HARMLESS_EVENT = {"events": [{"when": "X < 0", "assign": {"X": 0}}]}


@pytest.mark.parametrize("more", [{}, HARMLESS_EVENT], ids=["tangents", "differences"])
def test_values_and_derivatives(more):
    solver = equations(MODEL | more)
    found, rest = solver.solve(GIVEN), solver.steady_state(GIVEN)
    assert rest.settled.all()
    for at, values in enumerate(SETS):
        sizes = exact(*values)[..., None] / values
        assert found.values[at] == pytest.approx(exact(*values), rel=1e-8, abs=0)
        assert found.derivatives[at] / sizes == pytest.approx(exact_slopes(values) / sizes, abs=2e-6)
        assert rest.values[at] == pytest.approx(exact(*values, 1e3), rel=1e-9, abs=0)
        assert rest.derivatives[at] / sizes[-1] == pytest.approx(exact_slopes(values, 1e3) / sizes[-1], abs=2e-6)


@pytest.mark.parametrize("more", [{}, HARMLESS_EVENT], ids=["tangents", "differences"])
def test_a_solution_goes_on_from_another(more):
    solver = equations(MODEL | more)
    first = solver.solve({})
    second = solver.solve({}, first.states, first.state_derivatives, first.truths)
    assert second.values[0] == pytest.approx(exact(*SETS[0], TIMES + 4), rel=1e-8)
    assert second.derivatives[0] == pytest.approx(exact_slopes(SETS[0], TIMES + 4), rel=1e-5)


def test_a_set_that_fails_leaves_the_others_alone():
    found = equations().solve({"feed": [2, np.nan, 1e308], "k": [0.25, 1, -1]})
    assert found.failed.tolist() == [False, True, True] and np.isnan(found.values[1:]).all()
    assert found.values[0] == pytest.approx(exact(*SETS[0]), rel=1e-8)
    assert "start was impossible" in found.error(1).detail and "without bound" in found.error(2).detail
