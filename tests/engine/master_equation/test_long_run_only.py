"""A job that asks only for the stationary law has no time course."""

import pytest

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.tables import result_csv
from tests.support.running import run

QUEUE = {"kind": "master_equation", "model": {"species": {"X": 0}, "reactions": ["4, 0 --> X", "1, X --> 0"]}}


def test_it_needs_no_end():
    result = run(QUEUE | {"stationary": True, "passages": {"first": "X == 1"}})
    assert (result["times"], result["solvers"], result["warnings"]) == ([0], [], [])
    assert result["stationary"]["statistics"]["X"] == pytest.approx({"mean": 4, "sd": 2})
    assert result["passages"]["first"]["mean_time"] == pytest.approx(0.25)
    time, mean, *_ = result_csv(result).splitlines()[-1].split(b",")
    assert (time, float(mean)) == (b"inf", pytest.approx(4))


def test_a_time_course_still_does():
    with pytest.raises(InputError, match="t_end"):
        run(QUEUE)
