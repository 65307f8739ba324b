"""Rates that read drawn and assigned parameters keep the paths and the failures of general laws."""

import hashlib
from itertools import cycle

import pytest

from jumpchain.engine.simulate import methods
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.sparse.support import every_table_driven_method, tangle
from tests.support.ensembles import ensemble, model, setup_of
from tests.support.running import replay, run

FACTORS = ("drawn", "1", "derived", "exp(stepped)", "flipped", "min(1/stepped, 2)")
"""The bound of `exp` lies above its value, and the last has none while `stepped` is 0."""


def scaled(*factors):
    source = tangle(12)
    reactions = [it if it[0] == "(" else f"{k}*{it}" for it, k in zip(source["reactions"], cycle(factors))]
    reactions += ["drawn, 0 --> X1", "-drawn, 2 G --> 0", {"propensity": 2, "assign": {"flipped": "2.1 - flipped"}}]
    parameters = {"drawn": {"uniform": [0.5, 2]}, "stepped": 1.5, "flipped": 2, "derived": "drawn*stepped + flipped"}
    events = [{"when": f"t >= {time}", "assign": {"stepped": value}} for time, value in ((1, 0.5), (2, 0), (3, 2))]
    events.append({"when": "X3 > 6", "assign": {"stepped": "stepped*1.01"}})
    return model(source["species"], *reactions, parameters=parameters, events=events)


def test_rates_of_parameters_alone_are_not_general():
    setup = setup_of(ensemble(scaled(*FACTORS), 1, method="rssa"))
    assert not methods.stepper_class(setup)(setup, 1).layout.general


@pytest.mark.parametrize(
    ("method", "more", "digest"),
    [
        ("sorting_direct", (), "6413597df8b945c1"),
        ("rssa", (), "fd15b39ac250032f"),
        ("rssa_cr", (), "37cb1a0db5ad669a"),
        ("rssa", ("(1 + sin(t))",), "e2566f2d30048784"),
    ],
)
def test_stream_1_never_changes(method, more, digest):
    times = replay(ensemble(scaled(*FACTORS, *more), 5, 2, method=method), Selection(1, 1, jumps=(0, 20_000))).times
    assert times[-1] > 4
    assert hashlib.sha256(times.tobytes()).hexdigest()[:16] == digest


def test_the_direct_method_from_tables_equals_the_reference(monkeypatch):
    monkeypatch.setattr(methods, "MOST_STRAIGHT_LINE_REACTIONS", -1)
    source = scaled(*FACTORS)
    source["species"] = {name: min(count, 2) for name, count in source["species"].items()}
    body = ensemble(source, 3.2, 2, method="direct")
    assert run(body | {"backend": "numpy"}) == run(body) | {"backend": "numpy"}


@every_table_driven_method
def test_a_coefficient_that_turns_bad_fails_once_its_reactant_is_there(method):
    events = [{"when": "t >= 1", "assign": {"k": -1}}, {"when": "t >= 2", "assign": {"X": 1}}]
    source = model({"X": 0}, "rare: 1e-30*k, X --> 0", parameters={"k": 1}, events=events)
    with pytest.raises(JobError, match=r"'rare' became .* t = 2\b"):
        run(ensemble(source, 3, method=method))
