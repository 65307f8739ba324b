"""The rule behind `auto`, and the limits on what is compiled."""

import pytest

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.requests import parse_request
from tests.engine.simulate.sparse.support import ring
from tests.support.ensembles import ensemble, model


@pytest.mark.parametrize(("size", "method"), [(64, "direct"), (65, "rssa"), (512, "rssa"), (513, "rssa_cr")])
def test_auto_reads_the_structure_and_no_value(size, method):
    for count, trajectories in ((0, 1), (10**6, 10**6)):
        assert parse_request(ensemble(ring(size, count), 1, trajectories)).method == method


def test_auto_keeps_to_what_can_run_the_job():
    source = ring(600, 1)
    assert parse_request(ensemble(source, 1, backend="numpy")).method == "direct"
    source["variables"] = {"u": {"initial": 0, "drift": 1}}
    assert parse_request(ensemble(source, 1)).method == "direct"
    with pytest.raises(InputError, match="rssa cannot follow variables"):
        parse_request(ensemble(source, 1, method="rssa"))


def test_only_distinct_forms_that_change_count_as_code(monkeypatch):
    monkeypatch.setenv("JUMPCHAIN_MAX_COMPILED_TERMS", "100")
    species = ring(200, 1)["species"]
    alike = [f"mm(X{i}, {i}, k), X{i} => 0" for i in range(200)]
    constant = [f"{' + '.join(['k'] * i)}, X{i} --> 0" for i in range(1, 200)]
    parse_request(ensemble(model(species, *alike, *constant, parameters={"k": 1}), 1))
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_COMPILED_TERMS"):
        parse_request(ensemble(model(species, *constant, parameters={"k": {"uniform": [0, 1]}}), 1))
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_COMPILED_TERMS"):
        parse_request(ensemble(model(species, "all, X0 --> 0", observables={"all": " + ".join(species)}), 1))


def test_too_dense_a_dependency_graph_is_refused():
    source = ring(4000, 1, rate="1/all")
    source["observables"] = {"all": " + ".join(source["species"])}
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_DEPENDENCIES"):
        parse_request(ensemble(source, 1))
