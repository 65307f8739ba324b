"""What a `markov_chain` job accepts, and how it refuses the rest."""

import json

import numpy as np
import pytest

from jumpchain.schemas.chain.arrays import COMPACT
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.requests import parse_request
from tests.engine.markov.chains import line, listed, solve

WEATHER = {"states": ["sun", "rain"], "matrix": [[0.9, 0.1], [0.5, 0.5]]}
RATES = {"time": "continuous", "matrix": [[-1, 1], [2, -2]]}
NAN = float("nan")


def job(chain, **fields):
    return {"kind": "markov_chain", "chain": chain, **fields}


@pytest.mark.parametrize(
    ("body", "pointer", "cause"),
    [
        (job({}), "/chain", "exactly one of"),
        (job(WEATHER | {"transitions": [["a", "a", 1]]}), "/chain/transitions", "exactly one of"),
        (job({"time": "continuous", "transitions": [[0, 1, 1e200], [0, 2, 1e-200]]}), "/chain/transitions", "1e-310"),
        (job(RATES | {"matrix": [[0, 0, 0], [1e99, -1e99, 1e-300], [0, 0, 0]]}), "/chain/matrix", "state '1' is less"),
        (job({"matrix": []}), "/chain/matrix", "at least 1"),
        (job({"matrix": [[0.5, 0.5]]}), "/chain/matrix/0", "not square"),
        (job({"matrix": [[0.5, 0.5], [1]]}), "/chain/matrix/1", "not square"),
        (job({"matrix": [0.5, 0.5]}), "/chain/matrix/0", "list of numbers"),
        (job({"matrix": [[1, 0], [1.5, -0.5]]}), "/chain/matrix/1/1", "negative"),
        (job({"matrix": RATES["matrix"]}), "/chain/matrix/0/0", "'continuous'"),
        (job({"matrix": [[1, 0], [NAN, 1]]}), "/chain/matrix/1/0", "NaN"),
        (job({"matrix": [[1, 0], [None, 1]]}), "/chain/matrix/1/0", "not null"),
        (job({"matrix": [[1, 0], ["none", 1]]}), "/chain/matrix/1/0", "Unknown name"),
        (job({"matrix": [[True]]}), "/chain/matrix/0/0", "A number is needed"),
        (job({"matrix": [[10**400]]}), "/chain/matrix/0/0", "too large"),
        (job(WEATHER | {"matrix": [[0.9, 0.1], [0.5, 0.4]]}), "/chain/matrix/1", "Row 'rain' sums to 0.9"),
        (job(WEATHER | {"matrix": [[0.9, 0.5], [0.1, 0.4]]}), "/chain/matrix", "Column 'rain' sums to 0.9"),
        (job(WEATHER | {"orientation": "columns"}), "/chain/matrix", "Column 'sun' sums to 1.4"),
        (job({"matrix": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}), "/chain/orientation", "Both"),
        (job({"matrix": [[1, 1e-15], [2e-15, 1]]}), "/chain/orientation", "Both"),
        (job({"matrix": [[9, 1], [5, 5]], "normalize": True}), "/chain/orientation", "'normalize'"),
        (job({"matrix": [[9, 1], [0, 0]], "normalize": True, "orientation": "rows"}), "/chain/matrix/1", "state '1'"),
        (job(RATES | {"matrix": [[0, 1], [2, 0]]}), "/chain/orientation", "diagonal is zero"),
        (job(RATES | {"matrix": [[-1e-6, 1e-6], [2e-6, -3e-6]]}), "/chain/matrix/1", "not 0"),
        (job(RATES | {"matrix": WEATHER["matrix"]}), "/chain/matrix/0", "not 0"),
        (job(WEATHER | {"states": ["sun", "sun"]}), "/chain/states/1", "'sun' is listed twice"),
        (job(WEATHER | {"states": ["sun"]}), "/chain/states", "2 rows"),
        (job(WEATHER | {"states": ["sun", ""]}), "/chain/states/1", "empty"),
        (job(WEATHER | {"states": ["sun", ["rain"]]}), "/chain/states/1", "named by text"),
        (
            job({"transitions": [["a", "a", 0.5], ["a", "a", 0.5]]}),
            "/chain/transitions/1",
            "'a' to 'a' is listed twice",
        ),
        (job({"transitions": [["a", "b", 1]]}), "/chain/transitions", "state 'b'"),
        (job({"transitions": [["a", "a"]]}), "/chain/transitions/0", "from, to and weight"),
        (job({"transitions": [["a", "a", -1]]}), "/chain/transitions/0/2", "negative"),
        (job({"transitions": [["sun", "sunn", 1]], "states": ["sun"]}), "/chain/transitions/0/1", "Did you mean 'sun'"),
        (job({"transitions": [["a", "a", 1]], "orientation": "columns"}), "/chain/orientation", "only to a matrix"),
        (job({"sequences": ["a", "b"]}), "/chain/sequences/0", "list of states"),
        (job({"sequences": [["a"], ["b"]]}), "/chain/sequences", "no transition"),
        (job({"sequences": [["a", "a"], ["a", "b"]], "states": ["a"]}), "/chain/sequences/1/1", "Unknown state 'b'"),
        (job({"sequences": [["a", "a"]], "states": ["a", "b"]}), "/chain/states/1", "none of the sequences"),
        (job({"sequences": [["a", "b"]], "time": "continuous"}), "/chain/sequence_times", "when each state"),
        (
            job({"sequences": [[1, 2]], "time": "continuous", "sequence_times": [[1, 1]]}),
            "/chain/sequence_times/0/1",
            "later",
        ),
        (job(WEATHER, initial="snow"), "/initial", "Unknown state 'snow'"),
        (job(WEATHER, initial={"snow": 1}), "/initial/snow", "Unknown state"),
        (job(WEATHER, initial=[1]), "/initial", "2 states"),
        (job(WEATHER, initial=[0.5, 0.4]), "/initial", "sum to 0.9"),
        (job(WEATHER, initial={"sun": 2, "rain": -1}), "/initial/rain", "negative"),
        (job(WEATHER, targets=["sun", "ran"]), "/targets/1", "Did you mean 'rain'"),
        (job(WEATHER, times=[1]), "/times", "takes 'steps'"),
        (job(RATES, steps=1), "/steps", "takes 'times'"),
        (job(RATES, times=[2, 1]), "/times/1", "later"),
        (job(RATES, times=[-1]), "/times/0", "negative"),
        (job(WEATHER, paths=1), "/steps", "need 'steps'"),
        (job(WEATHER, analyses=["hitting"]), "/analyses/0", "needs 'targets'"),
        (job(WEATHER, analyses=["stationery"]), "/analyses/0", "'stationary'"),
        (job({"matrix": [[]] * 5001}), "/chain/matrix", "JUMPCHAIN_MAX_CHAIN_DENSE_STATES"),
        (job(WEATHER, steps=10**12, analyses=["evolution"]), "/steps", "JUMPCHAIN_MAX_POINTS"),
        (job(WEATHER, steps=10**12, paths=1), "/steps", "JUMPCHAIN_MAX_POINTS"),
        (job(WEATHER, steps=10**6, paths=10**9), "/paths", "JUMPCHAIN_MAX_CHAIN_PATH_STEPS"),
        (job(WEATHER, steps=10**6, paths=100, keep=100), "/keep", "JUMPCHAIN_MAX_OUTPUT_VALUES"),
        (job(listed(line(2501)[0]), analyses=["spectrum"]), "/analyses/0", "JUMPCHAIN_MAX_CHAIN_MATRIX_STATES"),
    ],
)
def test_refusals_name_the_cause_and_the_place(body, pointer, cause):
    with pytest.raises(InputError) as refusal:
        parse_request(body)
    fault = refusal.value.faults[0]
    assert fault.pointer == pointer
    assert cause in fault.detail


def test_defaults_are_filled_in_and_parse_to_the_same_job():
    dump = parse_request(job({"matrix": [[0.9, 0.5], [0.1, 0.499]]}, steps=3, paths=7, targets=[1, "1"])).model_dump()
    assert (dump["chain"]["states"], dump["chain"]["orientation"]) == (["0", "1"], "columns")
    assert (dump["keep"], dump["targets"]) == (7, ["1"]) and dump["seed"] is not None
    again = parse_request(json.loads(to_json(dump)))
    assert again.model_dump() == dump
    assert again.warnings == ["Column '1' sums to 0.999, not 1, and its entries were rescaled."]


@pytest.mark.parametrize(
    ("chain", "law"),
    [
        ({"matrix": [[0.99, 0.01], [0.02, 0.98]]}, [2 / 3, 1 / 3]),  # The columns are only near 1.
        ({"matrix": [[0.7, 0.3], [0.3, 0.7]]}, [0.5, 0.5]),
        ({"matrix": [[0.49, 0.49], [1.02, 0]]}, [2 / 3, 1 / 3]),
        ({"matrix": [[1, 3], [1, 0]], "normalize": True, "orientation": "columns"}, [2 / 3, 1 / 3]),
        ({"transitions": [[10, 9, 7], [9, 9, 1], ["9", "10", 1]], "normalize": True}, [2 / 3, 1 / 3]),
        (RATES, [2 / 3, 1 / 3]),
        (RATES | {"matrix": [[-1, 2], [1, -2]]}, [2 / 3, 1 / 3]),
        (RATES | {"matrix": [[0, 2], [1, 0]], "orientation": "columns"}, [2 / 3, 1 / 3]),
        ({"time": "continuous", "transitions": [["a", "b", 1], ["a", "a", -1], ["b", "a", 2]]}, [2 / 3, 1 / 3]),
        ({"time": "continuous", "transitions": [["a", "b", 1]]}, [0, 1]),
    ],
)
def test_ways_to_give_a_chain(chain, law):
    assert solve(chain)["stationary"] == [pytest.approx(law, rel=1e-14)]


@pytest.mark.parametrize(
    ("cycle", "states"),
    [
        ([2, 0, 1], ["0", "1", "2"]),
        (["10", "9", "1"], ["1", "9", "10"]),
        (["1", "01", "0"], ["0", "1", "01"]),
        ([3, -1, "20"], ["-1", "3", "20"]),
        (["2", "1,0", "1"], ["2", "1,0", "1"]),
        (["9" * 30, "1", "0"], ["9" * 30, "1", "0"]),
    ],
)
def test_states_come_in_numerical_order_or_as_first_mentioned(cycle, states):
    transitions = [[source, target, 1] for source, target in zip(cycle, cycle[1:] + cycle[:1], strict=True)]
    result = solve({"transitions": transitions}, ["evolution"], initial=cycle[0], steps=2)
    assert result["states"] == states
    assert [states[law.index(1)] for law in result["evolution"]] == list(map(str, cycle))


@pytest.mark.parametrize(
    ("initial", "law"),
    [(None, [0.5, 0.5]), ("rain", [0, 1]), ([0.25, 0.75], [0.25, 0.75]), ({"rain": 0.99}, [0, 1])],
)
def test_ways_to_give_the_initial_law(initial, law):
    result = solve(WEATHER, initial=initial, steps=0)
    assert result["evolution"] == [law]
    assert len(result["warnings"]) == isinstance(initial, dict)


def test_what_is_too_large_is_left_out_by_name_unless_asked_for():
    result = solve(listed(line(501)[0], "discrete"), steps=10**9)
    assert "Left out at this size: evolution, spectrum, mean_first_passage, power." in result["warnings"][0]
    assert "stationary" in result and "spectrum" not in result
    insisted = solve(listed(line(501)[0], "discrete"), ["power"], steps=1)
    assert len(insisted["power"]) == 501 and insisted["warnings"] == [] and "stationary" not in insisted


def test_a_chain_that_is_kept_as_arrays_dumps_as_it_was_given(monkeypatch):
    monkeypatch.setattr("jumpchain.schemas.chain.definition.MOST_KEPT_AS_LISTS", 2)
    transitions = [["b", "a", 0.5], ["a", "b", 1], ["b", "b", 0.499]]
    request = parse_request(job({"transitions": transitions}))
    assert not request.chain.transitions
    assert MarkovChainRequest(chain=request.chain).model_dump()["chain"]["transitions"] == transitions


@pytest.mark.parametrize(
    "chain",
    [
        {"matrix": [[0.5, 1], [0.5, 0]]},
        {"transitions": [["b", "b", 0.5], ["b", "a", 0.5], ["a", "b", 1]]},
    ],
)
def test_a_compact_dump_is_the_same_chain_as_arrays(chain, monkeypatch):
    monkeypatch.setattr("jumpchain.schemas.chain.definition.MOST_KEPT_AS_LISTS", 2)
    compact = parse_request(job(chain)).model_dump(context=COMPACT)["chain"]
    assert compact["arrays"] and not (compact["matrix"] or compact["transitions"])
    assert solve(compact) == solve(chain)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"weight": "AAAA"}, "/chain/arrays/weight: This must be base64"),
        ({"weight": [1.0]}, "/chain/arrays/weight: This must be base64"),
        ({"weight": np.ones(3)}, "no square matrix"),
        ({"weight": np.array([1, 0, np.nan, 1])}, "NaN is not a number"),
        ({"weight": np.ones(1), "source": np.array([0])}, "a 'source' and a 'target'"),
        (
            {"weight": np.ones(1), "source": np.array([0]), "target": np.array([-1])},
            "/chain/arrays/target/0: There is no",
        ),
        ({"weight": np.ones(2), "source": np.array([0, 0]), "target": np.array([0, 0])}, "listed twice"),
    ],
)
def test_faulty_arrays_are_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        parse_request(job({"arrays": arrays}))


def test_main_tables():
    def table(*analyses, **fields):
        chain = {"states": ["=1+1", "b"], "matrix": [[0.5, 0.5], [0, 1]]}
        return list(MarkovChainRequest.table(solve(chain, list(analyses), **fields)))

    assert table("evolution", steps=1, initial="=1+1") == [["step", "=1+1", "b"], [0, 1, 0], [1, 0.5, 0.5]]
    assert table("stationary", "classes") == [["state", "stationary", "class"], ["=1+1", 0, 1], ["b", 1, 2]]
    assert [row[2] for row in table("absorption")] == ["absorption_mean_time", 2, None]
    assert table("hitting", targets=["b"])[1] == ["=1+1", 1, 2, 2]
    assert table("power", steps=2) == [["from", "=1+1", "b"], ["=1+1", 0.25, 0.75], ["b", 0, 1]]
    assert table("spectrum") == [["real", "imaginary"], [1, 0], [0.5, 0]]
    assert table("gershgorin")[1] == ["=1+1", 0.5, 0.5, 0]


@pytest.mark.parametrize("gap", [None, "", "NA", float("nan")])
def test_a_missing_value_is_a_gap_in_a_sequence(gap):
    result = solve({"sequences": [["a", "b", gap, "b", "a", "a"]]}, ["estimate"])
    assert (result["states"], result["estimate"]["counts"]) == (["a", "b"], [[1, 1], [1, 0]])
    assert "place 3 of sequence 1" in result["warnings"][0]


def test_a_name_for_a_gap_is_a_state_if_it_is_listed():
    result = solve({"sequences": [["EU", "NA", "EU"]], "states": ["EU", "NA"]}, ["estimate"])
    assert (result["estimate"]["counts"], result["warnings"]) == ([[0, 1], [1, 0]], [])
