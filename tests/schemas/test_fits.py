"""How a fit's data are understood, and what is refused."""

import numpy as np
import pytest

from jumpchain.formats.requests import read_request
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.examples import example
from jumpchain.schemas.requests import parse_request

WARD = example("ward")
ODE = {"likelihood": "ode", "series": "run", "data": {"time": [1], "seen": [1], "run": ["a"]}}


def test_a_table_with_dates_gaps_and_unsorted_series():
    text = "Cases\nday;ward;seen;gamma\n14.03.2024;B;4;0,5\n13.03.2024;A;NA;0,25\n15.03.2024;A;2;\n13.03.2024;B;1;0,5\n"
    fields = {"time_column": "day", "series": "ward", "conditions": ["gamma"], "origin": "2024-03-12"}
    request = read_request(
        WARD | fields | {"data": text, "estimate": {"beta": "gamma(2, 1)"}, "predict": {"times": ["2024-03-20"]}}
    )
    for it in (request, parse_request(request.model_dump())):
        data = it.observations
        assert (data.labels, list(data.times), list(data.settings["gamma"])) == (["B", "A"], [1, 2, 1, 3], [0.5, 0.25])
        np.testing.assert_array_equal(data.measured["seen"], [1, 4, np.nan, 2])
        assert (list(it.forecast), it.estimate["beta"].gamma) == ([8], (2, 1))


def test_rows_at_one_time_without_a_series_are_pointed_out():
    (warning,) = parse_request(WARD | {"data": {"time": [1, 1], "seen": [1, 2]}}).warnings
    assert "name the column that tells those apart in 'series'" in warning


def test_times_that_begin_long_after_the_start_are_pointed_out():
    (warning,) = parse_request(WARD | {"data": {"time": [45364, 45367], "seen": [1, 2]}, "predict": None}).warnings
    assert "long before the data at 45364" in warning


def test_an_array_of_increments_can_be_observed():
    model = {"indices": {"age": 2}, "species": {"X[age]": 0}, "reactions": ["in[a]: 1, 0 --> X[a] for a in age"]}
    fields = {"increments": {"new[a] for a in age": "fired(in[a])"}, "observe": {"seen": "poisson(new[2] + sum(new))"}}
    request = parse_request(WARD | fields | {"model": model, "estimate": {"X[1]": "poisson(3)"}})
    assert request.laws["seen"].reads == ["new[2]", "new[1]"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"data": {"time": [1, 2], "seen": [1]}}, "/data/seen: 'seen' has 1 rows, but 'time' has 2"),
        ({"data": {"Time": [1], "seen": [1]}}, "no column 'time'. Did you mean 'Time'"),
        ({"data": {"time": [1], "seen": ["<5"]}}, "/data/seen/0: Row 1 has '<5'"),
        ({"data": {"time": [2, 1], "seen": [1, 0.5]}}, "/data/seen/1: .* only whole counts, unlike row 2"),
        ({"data": {"time": [None], "seen": [1]}}, "Row 1 has a measurement but no time"),
        ({"data": {"time": [1], "seen": [None]}}, "no measurement"),
        ({"data": {"time": [-1], "seen": [1]}}, "starts at t = 0, after row 1"),
        ({"data": {"time": ["inf"], "seen": [1]}}, "Only the likelihood 'ode' reaches a steady state"),
        (
            {"data": {"time": [1], "seen": [1], "n": [None]}, "observe": {"seen": "binomial(n, 0.5)"}},
            "'n' is missing in row 1",
        ),
        (
            {
                "data": {"time": [1, 2], "seen": [1, 1], "S": [5, 6], "run": [1, 1]},
                "series": "run",
                "conditions": ["S"],
            },
            "both 5 and 6",
        ),
        ({"observe": {"seen": "2*poisson(I)"}}, "/observe/seen: A measurement is one distribution"),
        ({"observe": {"seen": "poisson(J)"}}, "/observe/seen.*'J'"),
        ({"estimate": {}}, "Name what to 'estimate'"),
        ({"estimate": {"bta": "uniform(0, 1)"}}, "/estimate/bta: .*Did you mean 'beta'"),
        ({"estimate": {"beta": {"normal": [1, 0]}}}, "no room for more than one value"),
        ({"estimate": {"beta": {"uniform": [0, 1], "bounds": [2, 3]}}}, "no room for more than one value"),
        ({"profile": ["beta"]}, "'profile' applies only where goal is 'maximum'"),
        ({"goal": "maximum", "profile": ["S"]}, "'S' is not estimated"),
        ({"likelihood": "ode", "particles": 10}, "'particles' applies only"),
        ({"likelihood": "ode", "observe": {"seen": "I"}}, "never hit a value exactly"),
        ({"likelihood": "master_equation", "set": {"S": {"normal": [40, 1]}}}, "cannot average over 'S'"),
        ({"particles": 10**9}, "JUMPCHAIN_MAX_PARTICLE_VALUES"),
        ({"t_end": 20}, "put t_end in 'predict'"),
        ({"predict": {"t_end": 8}}, "/predict/t_end: .*later than the last time"),
        (ODE | {"experiments": {"b": [{"time": 0}]}}, "No series is called 'b'"),
        (ODE | {"experiments": {"a": [{"time": 0, "set": {"S": "I"}}]}}, "first period may read only parameters"),
        (ODE | {"experiments": {"a": [{"time": 1}, {"time": 1}]}}, "/experiments/a/1/time"),
    ],
)
def test_faults_are_named_and_placed(fields, message):
    with pytest.raises(InputError, match=message):
        parse_request(WARD | fields)
