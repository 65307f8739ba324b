import copy

import pytest

from jumpchain.formats.requests import read_request
from jumpchain.schemas.errors import InputError

TEXT = "species X = 10\nparameters k = 0.5\nk, X --> 0\n"
ANTIMONY = "S1 -> S2; k1*S1\nk1 = 0.1; S1 = 10; S2 = 0"


def job(model, **members):
    return {"kind": "ode", "model": model, "t_end": 1, **members}


def fault_of(body):
    with pytest.raises(InputError) as refusal:
        read_request(body)
    return refusal.value.faults[0]


def test_a_model_may_be_text_in_any_format():
    assert read_request(job(TEXT)).network.starting_values()["X"] == 10
    assert read_request(job(ANTIMONY)).network.starting_values()["k1"] == 0.1


def test_text_is_read_inside_another_job_and_the_body_is_left_alone():
    body = {"kind": "sweep", "job": job(TEXT), "grid": {"k": [1, 2]}}
    sent = copy.deepcopy(body)
    assert read_request(body).job.model.species == {"X": 10}
    assert body == sent


@pytest.mark.parametrize(("text", "line"), [("species X = 1\n\n1, X --> 2 +\n", 3), ("species X = 1\nk, X --> 0", 2)])
def test_a_fault_points_at_the_text_and_its_line(text, line):
    fault = fault_of({"kind": "sweep", "job": job(text), "grid": {"X": [1]}})
    assert (fault.pointer, fault.line) == ("/job/model", line)


def test_a_kind_without_a_model_refuses_the_field_unread():
    assert "Unknown field 'model'" in fault_of({"kind": "monte_carlo", "expression": "1", "model": "<"}).detail


def test_set_supplies_what_a_file_lacked_and_replaces_the_rest():
    request = read_request(job("species X = 1\nk, X --> 0", set={"k": "1/4", "X": 7}))
    assert request.network.starting_values().items() >= {"k": 0.25, "X": 7}.items()
    assert read_request(request.model_dump()).model_dump() == request.model_dump()


def test_set_keeps_a_species_constant_and_a_variable_moving():
    model = {
        "species": {"F": {"initial": 1, "constant": True}},
        "variables": {"u": {"initial": None, "drift": 2}},
        "reactions": [],
    }
    settled = read_request(job(model, set={"F": 3, "u": 4})).model.model_dump()
    assert settled["species"]["F"] == {"initial": 3, "constant": True}
    assert settled["variables"]["u"] == {"initial": 4, "drift": 2}


def test_the_set_of_an_outer_job_has_the_last_word():
    body = {"kind": "sweep", "job": job(TEXT, set={"X": 2, "k": 3}), "set": {"X": 5}, "grid": {"k": [1]}}
    assert read_request(body).job.network.starting_values().items() >= {"X": 5, "k": 3}.items()


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (job(TEXT, set={"kk": 1}), "/set/kk", "Did you mean 'k'?"),
        (job(TEXT, set={"X[1]": 1}), "/set/X[1]", "is no parameter"),
        (job(TEXT, set={"k": None}), "/set/k", "Input should be"),
        (job(TEXT, set={"k": True}), "/set/k", "Input should be"),
        ({"kind": "monte_carlo", "expression": "1", "set": {"k": 1}}, "/set", "no model"),
        (job(TEXT, labels={"a:b": "c"}), "/labels/a:b", "no colon"),
        (job(TEXT, labels={"a": 1}), "/labels/a", "string"),
    ],
)
def test_bad_sets_and_labels_are_refused(body, pointer, words):
    fault = fault_of(body)
    assert fault.pointer == pointer and words in fault.detail


def test_the_data_of_a_fit_may_be_the_text_of_a_table():
    fit = {"kind": "fit", "model": TEXT, "observe": {"seen": "poisson(X)"}, "estimate": {"k": {"uniform": [0, 1]}}}
    request = read_request(fit | {"data": "time;seen\n0,5;8\n1;NA\n2;4\n"})
    assert request.model_dump()["data"] == {"time": [0.5, 1, 2], "seen": [8, None, 4]}
    fault = fault_of(fit | {"data": "time,seen\n1,2\n2,4\n3,x\n"})
    assert (fault.pointer, fault.line) == ("/data", 4)
