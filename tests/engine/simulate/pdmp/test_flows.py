"""Variables alone, against closed forms and a library's tight solutions."""

import numpy as np
import pytest
from scipy import integrate, linalg

from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.trajectories import Selection
from tests.support.ensembles import ensemble, means, model, simulate
from tests.support.hybrid import equations, paths, variables
from tests.support.running import replay

OSCILLATOR = equations(x=(0, "y"), y=(1, "-x"))


@pytest.mark.parametrize(("rtol", "steps"), [(1e-4, 60), (1e-7, 200), (1e-10, 700)])
def test_the_error_follows_the_tolerance_at_the_cost_of_order_five(rtol, steps):
    result = simulate(OSCILLATOR, 10, points=401, rtol=rtol, atol=rtol / 100, max_events=steps)
    assert abs(means(result, "x") - np.sin(result["times"])).max() < 5 * rtol
    assert result["exact"] is False and result["method"] == "direct"


@pytest.mark.parametrize(("rtol", "steps"), [(1e-4, 150), (1e-8, 3000)])
def test_a_stiff_variable_follows_its_forcing_between_steps_too(rtol, steps):
    """Prothero and Robinson's problem. An explicit method would need thirty million steps."""
    stiff = equations(x=(1, "-1e7*(x - sin(t)) + cos(t)"))
    result = simulate(stiff, 10, points=401, rtol=rtol, atol=rtol / 100, max_events=steps)
    assert abs(means(result, "x") - np.sin(result["times"]))[1:].max() < 5 * rtol


def test_robertsons_kinetics_over_eleven_decades():
    def drift(_, y):
        first, second = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-first, first - second, second]

    times = np.logspace(-3, 8, 23)
    exact = integrate.solve_ivp(drift, (0, 1e8), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-20).y
    kinetics = equations(a=(1, "1e4*b*c - 0.04*a"), b=(0, "0.04*a - 1e4*b*c - 3e7*b^2"), c=(0, "3e7*b^2"))
    values = paths(ensemble(kinetics, None, times=list(times), atol=1e-14, max_events=1500)).values[0]
    assert values == pytest.approx(exact, rel=1e-5)


def test_a_relaxation_oscillator_passes_in_and_out_of_stiffness():
    """Van der Pol's equation, with the reference value of the test set of Hairer and Wanner."""
    result = simulate(equations(x=(2, "y"), y=(0, "((1 - x^2)*y - x)/1e-6")), 2, max_events=10_000)
    assert means(result, "x")[-1] == pytest.approx(1.7061677, rel=1e-5)


def heat(cells, rate):
    """A rod with cold ends, hot at first in its third cell."""
    names = ["0", *(f"u{n}" for n in range(cells)), "0"]
    sides = zip(names, names[1:], names[2:], strict=False)
    return equations(**{u: (int(u == "u2"), f"{rate}*({left} - 2*{u} + {right})") for left, u, right in sides})


def test_many_stiff_variables():
    laplacian = np.eye(40, k=1) + np.eye(40, k=-1) - 2 * np.eye(40)
    values = paths(ensemble(heat(40, 1000), 1, max_events=400, atol=1e-12)).values[0, :, -1]
    assert values == pytest.approx(linalg.expm(1000 * laplacian)[2], rel=1e-4)


def test_too_many_stiff_variables_are_named_as_such():
    with pytest.raises(JobError, match=r"301 variables turned out to be stiff.*up to 300"):
        simulate(equations(**{f"u{n}": (1, f"-1e9*u{n}") for n in range(301)}), 1, record=["u0"])


@pytest.mark.parametrize(
    ("drift", "area"),
    [
        ("if(t > 5 and t < 5.001, 1000, 0)", 1),
        ("cos(t) + if(abs(t - 5) <= 1e-6, 5e5, 0)", 1 + np.sin(10)),
        ("1e3*exp(-(t - 7)^2*pi*1e6)", 1),
        ("if(mod(t, 1) < 0.001, 1000, 0)", 10),
        ("if(clock > 3 and clock < 3.001, 1000, 0)", 1),
        ("1e3*max(0, 1 - 1e3*abs(t - 4))", 1),
        ("floor(t)", 45),
    ],
)
def test_no_pulse_in_a_drift_is_stepped_over(drift, area):
    dosed = equations(u=(0, "dose"), clock=(0, 1)) | {"observables": {"dose": drift}}
    assert means(simulate(dosed, 10, max_events=1000), "u")[-1] == pytest.approx(area, rel=2e-5)


def test_passages_and_peaks_are_found_between_steps():
    passages = {
        "half": "x > 0.5",
        "narrow": "x > -0.5 and x < -0.499999",
        "never": "x > 1.00001",
        "mixed": "x + 1 < t/2",
    }
    watched = {"passages": passages, "extremes": ["x"], "rtol": 1e-9, "atol": 1e-12}
    (details,) = paths(ensemble(OSCILLATOR, 5, **watched)).details
    expected = {"half": np.pi / 6, "narrow": np.pi + np.arcsin(0.499999), "mixed": 2.754673754}
    assert details["passages"].pop("never") is None
    assert details["passages"] == pytest.approx(expected, rel=1e-8)
    assert details["extremes"]["x"]["peak"] == pytest.approx(1, rel=1e-8)
    assert details["extremes"]["x"]["time"] == pytest.approx(np.pi / 2, rel=1e-4)


def test_variables_that_move_together_can_be_compared():
    twins = equations(u=(1, "-u"), v=(1, "-v"), w=(1, "-w + if(t > 2, t - 2, 0)"), lost=(0, "u"))
    watched = {"passages": {"never": "u > v", "parted": "w > u + 1e-12"}, "extremes": ["total"]}
    (details,) = paths(ensemble(twins | {"observables": {"total": "u + lost"}}, 4, **watched)).details
    assert details["passages"] == {"never": None, "parted": pytest.approx(2, abs=1e-3)}
    assert details["extremes"]["total"]["peak"] == pytest.approx(1, rel=1e-12)


def test_an_event_on_a_variable_fires_at_its_crossing():
    """A ball dropped from 1 lands at √2, and each flight lasts 0.8 of twice the fall before."""
    ball = equations(h=(1, "v"), v=(0, -1)) | {"events": [{"when": "h <= 0", "assign": {"v": "-0.8*v"}}]}
    trace = replay(ensemble(ball, 8), Selection(0, 1, jumps=(0, 100)))
    assert trace.times[1:] == pytest.approx(np.sqrt(2) * np.cumsum([1, 1.6, 1.28, 1.024, 0.8192])[:4], rel=1e-12)
    assert trace.reactions == [None, "e1", "e1", "e1", "e1"]


@pytest.mark.parametrize("method", ["direct", "tau_leap"])
@pytest.mark.parametrize("bounce", [0.02, 0.5, 0.99])
def test_a_ball_that_bounces_without_end_fails_the_job_at_that_instant(bounce, method):
    events = [{"name": "bounce", "when": "h <= 1", "assign": {"v": f"-{bounce}*v"}}]
    ball = model({"X": 0}, "0.1, 0 --> X", variables=variables(h=(2, "v"), v=(0, -1)), events=events)
    with pytest.raises(JobError, match="'bounce' came ever closer") as failure:
        simulate(ball, 400, method=method)
    assert failure.value.facts["time"] == pytest.approx(np.sqrt(2) * (1 + bounce) / (1 - bounce), rel=2e-4)


def test_firings_that_are_close_by_chance_or_by_design_are_all_made():
    reset = {"when": "u >= 1", "assign": {"u": 0, "n": "n + 1"}}
    late = {"t_start": 1000, "t_end": 1001}
    periodic = model({"n": 0}, variables=variables(u=(0, "1e4 + 0.5")), events=[reset])
    assert means(simulate(periodic, **late), "n")[-1] == 10_000
    rearmed = model({"n": 0}, {"propensity": 100, "assign": {"u": "1 - 1e-9"}}, variables=variables(u=(0, 1)))
    result = simulate(rearmed | {"events": [reset]}, trajectories=200, **late)
    assert means(result, "n")[-1] == result["firings"]["r1"]


def test_events_at_the_start_on_the_grid_and_at_the_end_are_included():
    doses = [{"when": f"t >= {time}", "assign": {"u": "u + 1"}} for time in (0, 1, 2)]
    result = simulate(equations(u=(0, "-u")) | {"events": doses}, 2, points=3)
    assert means(result, "u") == pytest.approx([1, 1 + np.exp(-1), 1 + np.exp(-1) + np.exp(-2)], rel=1e-6)


def test_an_event_may_change_a_parameter_of_a_drift():
    turned = equations(u=(0, "k")) | {"parameters": {"k": 1}, "events": [{"when": "u >= 3", "assign": {"k": "-2"}}]}
    assert means(simulate(turned, 5, points=6), "u") == pytest.approx([0, 1, 2, 3, 1, -1])


def test_a_stop_freezes_the_variables():
    result = simulate(OSCILLATOR, 3, points=4, stop_when="x >= 0.9", given="x > 0.8")
    assert means(result, "x") == pytest.approx([0, np.sin(1), 0.9, 0.9], rel=1e-5)
    assert (result["stopped"], result["matched"]) == ([0, 0, 1, 1], 1)


def test_a_late_start_keeps_its_accuracy():
    late = simulate(equations(u=(1, "-100*u")), 1e15 + 0.125, t_start=1e15, atol=1e-15)
    assert means(late, "u")[-1] == pytest.approx(np.exp(-12.5), rel=1e-5)


def test_a_run_of_no_length_reports_the_start():
    assert means(simulate(equations(u=(2, "-u", 1)), None, times=[0]), "u") == [2]


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ((1, "u^2"), r"Variable 'u' could not be kept finite .* at t = (1\.0000|0\.9999)"),
        ((1, "100*u"), r"Variable 'u' could not be kept finite .* at t = 7\.0"),
        ((1, 1e308), "Variable 'u' could not be kept finite"),
        ((0, "1/u"), "drift of variable 'u' became inf .* at t = 0,"),
        ((1, "-sqrt(u)"), r"'u' .* at t = (2\.000|1\.999).*max\(0"),
        ((0.01, 0, "sqrt(u)"), "noise of variable 'u' became nan"),
    ],
)
def test_a_variable_that_is_not_finite_fails_by_name(flow, message):
    with pytest.raises(JobError, match=message):
        simulate(equations(calm=(1, 0), u=flow), 10, 5)


def test_an_assignment_that_is_not_finite_fails_by_name():
    reset = {"name": "reset", "propensity": 1, "assign": {"u": "log(-u)"}}
    with pytest.raises(JobError, match="'reset' would set u to nan"):
        simulate(model({}, reset, variables=variables(u=(1, "u"))), 100)


@pytest.mark.parametrize("control", [{"sde_dt": 1e-12}, {"dt": 1e-12, "method": "tau_leap"}])
def test_steps_too_many_to_take_are_refused_at_once(control):
    with pytest.raises(InputError, match="more than max_events"):
        simulate(equations(u=(0, 0, 1)), 1, **control)


@pytest.mark.parametrize(
    ("changes", "fields", "pointer"),
    [
        ({"events": [{"when": "u == 2", "assign": {"u": 0}}]}, {}, "/model/events/0/when"),
        ({}, {"passages": {"there": "t > 1 and twice == 3"}}, "/passages/there"),
        ({}, {"stop_when": "arrived"}, "/stop_when"),
    ],
)
def test_an_equality_that_a_variable_would_pass_unseen_is_refused(changes, fields, pointer):
    growth = equations(u=(1, "u")) | {"observables": {"twice": "2*u", "arrived": "u == 2"}}
    with pytest.raises(InputError, match=f"^{pointer}: A variable passes through"):
        simulate(growth | changes, 2, **fields)


def test_other_equalities_are_met_or_warned_of():
    passages = {"step": "floor(u) == 2", "flag": "mode == 1", "time": "t == 0.3", "beat": "t > 0 and mod(t, 0.7) == 0"}
    growth = equations(u=(1, "u"), mode=(1, 0))
    result = simulate(growth, 2, passages=passages)
    assert [it["mean"] for it in result["passages"].values()] == pytest.approx([np.log(2), 0, 0.3, 0.7], rel=1e-5)
    assert result["warnings"] == []
    (warning,) = simulate(growth, 2, passages={"root": "t*t == 0.3"})["warnings"]
    assert "'t*t == 0.3' from ever being true" in warning
