"""Passages and extremes that share a loop give the very bits that they do when written out."""

import pytest

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Module
from jumpchain.engine.simulate.kernel import driver, watched
from jumpchain.engine.simulate.methods import stepper_class
from tests.support.ensembles import ensemble, model, setup_of
from tests.support.hybrid import variables
from tests.support.running import run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def chain(size, timed, **more):
    source = model(
        {"X[p]": 0, "Y": 900},
        "1, Y --> X[1]",
        "2, X[i] --> X[i + 1] for i in p if i < size(p)",
        indices={"p": size},
        observables={"all": "sum(X)", "share[p]": "X[p]/(1 + all)" + "*cos(t)" * timed},
        events=[{"when": "Y < 300", "assign": {"X[2]": "X[2] + 50"}}],
        **more,
    )
    forms = ["X[{n}] > 10*{n}", "Y < 100*{n}", "share[{n}]*{n} > 0.3", "Y == 100*{n}", *["X[{n}]*t > 99"] * timed]
    passages = {f"p{at}_{n}": form.format(n=n) for at, form in enumerate(forms) for n in range(1, size + 1)}
    return source, {"passages": passages, "extremes": ["X", "share"], "stop_when": "Y < 50"}


@pytest.mark.parametrize(
    "method, timed, trajectories",
    [
        ("direct", False, 20),
        ("rssa", True, 5),
        ("tau_leap", False, 5),
        ("ode", False, 1),
        *(pytest.param(it, True, 20, marks=pytest.mark.conformance) for it in ("direct", "tau_leap", "ode")),
    ],
)
def test_a_loop_changes_no_result(method, timed, trajectories, monkeypatch):
    source, outputs = chain(5, timed)
    assert_loops_change_nothing(ensemble(source, 4, trajectories, method=method, **outputs), monkeypatch)


def test_a_loop_serves_the_speculative_steps_of_a_lone_trajectory(monkeypatch):
    source, outputs = chain(5, False)
    assert_loops_change_nothing(ensemble(source, 4, method="direct", passages=outputs["passages"]), monkeypatch)


def test_a_loop_tells_variables_from_counts(monkeypatch):
    flows = variables(u=(0, "X - u"), v=(0, "u - v"), w=(0, "v - w"))
    passages = {f"{name}{n}": f"{name} > {n}" for name in "Xuvw" for n in (2, 5)}
    source = model({"X": 0}, "9, 0 --> X", "1, X --> 0", variables=flows)
    assert_loops_change_nothing(ensemble(source, 6, 5, passages=passages, extremes=list("Xuvw")), monkeypatch)


def assert_loops_change_nothing(body, monkeypatch):
    expected = run(body)
    monkeypatch.setattr(watched, "MOST_WRITTEN_OUT", 1)
    monkeypatch.setattr(watched, "_sorted_out", watched._sorted_out.__wrapped__)
    monkeypatch.setattr(jit, "_kernels", type(jit._kernels)())
    assert run(body) == expected


def test_the_code_does_not_grow_with_their_number():
    def lines(count):
        passages = {f"p{n}": f"X^1.5 > {n}" for n in range(count)}
        setup = setup_of(ensemble(model({"X": 0}, "1, 0 --> X"), 1, passages=passages))
        return Module(lambda f: driver._run(f, stepper_class(setup)(setup, 1))).text().count("\n")

    assert lines(30) == lines(400)
