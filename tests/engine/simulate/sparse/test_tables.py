"""Tables stand in for code without changing a bit, and the code stays small."""

import hashlib

import numpy as np
import pytest

from jumpchain.engine.simulate import methods
from jumpchain.engine.simulate.methods.direct.from_tables import DirectFromTables
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.requests import parse_request
from jumpchain.schemas.trajectories import Selection
from tests.engine.simulate.sparse.support import every_table_driven_method, general_tangle, ring, tangle
from tests.engine.simulate.test_reproducibility import JOBS, kept
from tests.support.ensembles import ensemble, model, setup_of
from tests.support.running import replay, run


@pytest.fixture
def from_tables(monkeypatch):
    monkeypatch.setattr(methods, "MOST_STRAIGHT_LINE_REACTIONS", -1)


@pytest.mark.parametrize("name", JOBS)
def test_the_direct_method_from_tables_equals_straight_line_code(name, request):
    body = JOBS[name] | {"method": "direct"}
    straight = run(body)
    request.getfixturevalue("from_tables")
    assert methods.stepper_class(setup_of(body)) is DirectFromTables
    assert run(body) == straight


@pytest.mark.parametrize("source", [general_tangle(12), model({"X": 1})])
def test_the_direct_method_from_tables_equals_the_reference(source, from_tables):
    body = ensemble(source, 0.1, 5, method="direct")
    assert run(body | {"backend": "numpy"}) == run(body) | {"backend": "numpy"}


def test_the_direct_method_from_tables_jumps_at_the_same_times(request):
    body, page = JOBS["everything"] | {"method": "direct"}, Selection(3, 1, jumps=(0, 10_000))
    straight = replay(body, page)
    request.getfixturevalue("from_tables")
    tabled = replay(body, page)
    assert (tabled.times.tolist(), tabled.reactions) == (straight.times.tolist(), straight.reactions)


@pytest.mark.parametrize("rate", ["2.5 - X", "1/(2 - X)", "sin(t)", "sqrt(3 - t)", "1e3"])
def test_the_direct_method_from_tables_fails_as_the_reference_does(rate, from_tables):
    body, details = ensemble(model({"X": 0}, f"{rate}, 0 => X"), 100, method="direct", max_events=500), []
    for backend in ("compiled", "numpy"):
        with pytest.raises(JobError) as failure:
            run(body | {"backend": backend})
        details.append(str(failure.value))
    assert details[0] == details[1]


@every_table_driven_method
def test_watching_tracing_and_the_grid_change_no_path_through_a_network(method):
    body = ensemble(general_tangle(), 30, 3, points=4, method=method)
    expected = kept(body)
    watched = {"passages": {"high": "X3 > 12", "late": "t*X4 > 90"}, "extremes": ["share"], "points": 301}
    assert (kept(body | watched)[:, :, ::100] == expected).all()
    path = replay(body, Selection(2, 1, jumps=(0, 200_000)))
    assert not path.more
    assert (path.values[:, np.searchsorted(path.times, [0, 10, 20, 30], "right") - 1] == expected[2]).all()


@pytest.mark.parametrize(
    ("method", "digest"),
    [("sorting_direct", "1b3e8219f3b132ea"), ("rssa", "1dcbacdc63264393"), ("rssa_cr", "bec074c184d1f183")],
)
def test_stream_1_of_the_table_driven_methods_never_changes(method, digest):
    """Stored jobs recompute their trajectories from the seed. A change here needs a new STREAM."""
    bodies = (ensemble(tangle(), 30), JOBS["everything"])
    times = [replay(body | {"method": method}, Selection(0, 1, jumps=(0, 10_000))).times for body in bodies]
    assert hashlib.sha256(np.concatenate(times).tobytes()).hexdigest()[:16] == digest


def test_laws_of_one_form_share_code():
    def structure(size):
        reactions = [f"mm(X{i}, {i + 1}, K), X{i} => X{(i + 1) % size}" for i in range(size)]
        source = model(ring(size, 5)["species"], *reactions, parameters={"K": 3})
        setup = setup_of(ensemble(source, 1, method="rssa_cr"))
        return methods.stepper_class(setup)(setup, 1).structure

    assert structure(5) == structure(500)


def test_long_sums_are_recorded_as_the_reference_adds_them():
    source = ring(50, 7)
    weighted = " + ".join(f"{0.1 * (i + 1)}*X{i}" if i % 2 else f"X{i}" for i in range(50))
    source["observables"] = {"weighted": weighted, "scaled": "X3*0.3", "product": "X1*X2 + X3", "negated": "-0*X1"}
    body = ensemble(source, 0.1, 4, points=5, method="direct")
    assert kept(body).tobytes() == kept(body | {"backend": "numpy"}).tobytes()


def test_a_familiar_arrow_reads_as_any_other():
    sides = ["A + B --> C", "A + A --> B + A", "0 --> A", "K + A --> 0", "A --> A", "B-->K", "A+B --> 2 C", "A <-- B"]
    species = {"A": 1, "B": 1, "C": 1, "K": {"initial": 1, "constant": True}}

    def read(arrow):
        reactions = [f"0.5, {side}".replace("-->", arrow) for side in ["C --> 0", *sides]]
        network = parse_request(ensemble(model(species, *reactions), 1)).network
        return repr(network.reactions)

    assert read("-->") == read("->")
    with pytest.raises(InputError, match="names its own reactant 'A'"):
        parse_request(ensemble(model(species, "A, B --> C", "A, A --> C"), 1))
    with pytest.raises(InputError, match="Unknown species 'D'"):
        parse_request(ensemble(model(species, "1, B --> C", "1, A --> D"), 1))


@pytest.mark.parametrize("rate", ["1", "1 + sin(9*t)"])
def test_firings_and_changes_packed_into_words_equal_the_reference(rate, monkeypatch):
    """Twenty reactions among five species, so every field of both kinds of word is used."""
    monkeypatch.setenv("JUMPCHAIN_SIMD_WIDTH", "4")
    pairs = [f"({rate}, 0.01), X{i} <--> {j} X{(i + j) % 5}" for i in range(5) for j in (1, 2)]
    body = ensemble(model(ring(5, 20)["species"], *pairs), 1, 9, points=5, method="direct")
    assert run(body | {"backend": "numpy"}) == run(body) | {"backend": "numpy"}
