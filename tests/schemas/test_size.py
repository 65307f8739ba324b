"""Every kind of job that compiles refuses, before it starts, what would take too long to compile."""

import pytest

from jumpchain.engine.simulate.methods import stepper_class
from jumpchain.engine.simulate.methods.direct.from_tables import DirectFromTables
from jumpchain.engine.simulate.methods.direct.stepper import Direct
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.requests import parse_request
from tests.support.ensembles import ensemble, model, setup_of

DECAY = model({"X": 5}, "k, X --> 0", parameters={"k": 1})
DATA = {"data": {"time": [1], "seen": [3]}, "observe": {"seen": "normal(X, 1)"}, "estimate": {"k": "uniform(0, 1)"}}


def powers(count):
    return " + ".join(f"X^0.{n + 1}" for n in range(count))


def with_rate(count):
    return DECAY | {"reactions": [f"k*({powers(count)}), X => 0"]}


def alike(count):
    return DECAY | {"reactions": [f"(X + {n} + t)^0.3, X => 0" for n in range(count)]}


def job(kind, source, **fields):
    return {"kind": kind, "model": source, "t_end": 1} | fields


BODIES = {
    "ode: a rate": lambda n: job("ode", with_rate(10 * n)),
    "ode: a condition": lambda n: job("ode", DECAY, stop_when=f"{powers(n)} < 1"),
    "ode: equalities": lambda n: job("ode", DECAY, passages={f"p{it}": f"X^0.3 == {it}" for it in range(n)}),
    "master_equation: alike rates": lambda n: job("master_equation", alike(n)),
    "master_equation: passages": lambda n: job(
        "master_equation", with_rate(2), passages={f"p{it}": f"X < {it}" for it in range(n)}
    ),
    "monte_carlo": lambda n: {"kind": "monte_carlo", "expression": powers(n), "uniform": {"X": [0, 1]}},
    "rare_event": lambda n: job("rare_event", DECAY, condition=f"{powers(n // 2)} < 1"),
    "sensitivity": lambda n: {"kind": "sensitivity", "job": job("ensemble", with_rate(n // 3)), "to": ["k"]},
    "sweep": lambda n: {"kind": "sweep", "job": job("master_equation", alike(n)), "grid": {"k": [1, 2]}},
    "fit: ode": lambda n: {"kind": "fit", "model": with_rate(4 * n), "likelihood": "ode"} | DATA,
    "fit: master_equation": lambda n: {"kind": "fit", "model": alike(n), "likelihood": "master_equation"} | DATA,
    "fit: a density": lambda n: (
        {"kind": "fit", "model": DECAY} | DATA | {"observe": {"seen": f"normal({powers(3 * n)}, 1)"}}
    ),
}


@pytest.mark.parametrize("name", BODIES)
def test_too_much_code_is_refused(name, monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_COMPILED_TERMS", "20000")
    parse_request(BODIES[name](12))
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_COMPILED_TERMS"):
        parse_request(BODIES[name](120))


def test_what_shares_a_loop_counts_little(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_COMPILED_TERMS", "20000")
    parse_request(job("ode", alike(500), passages={f"p{it}": f"X^0.3 < {it}" for it in range(500)}))


def test_direct_takes_to_tables_where_rates_are_costly_to_write_out():
    steppers = [stepper_class(setup_of(ensemble(alike(count), 1, method="direct"))) for count in (50, 250)]
    assert steppers == [Direct, DirectFromTables]
