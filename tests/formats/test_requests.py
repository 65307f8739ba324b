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
