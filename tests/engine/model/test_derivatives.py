"""Derivatives of expression trees against differences of their values."""

import numpy as np
import pytest

from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.model.derivatives import ONE, ZERO, derivative
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.parser import parse

OF_ONE_ARGUMENT = [f"{name}(x*y)" for name, function in FUNCTIONS.items() if function.arguments == "x"]
OTHERS = [
    *("x - 2*y*x*x", "y/x + x/y", "x^3", "x^y", "y^x", "x^0", "-x", "mod(7*x, y)", "mod(y, x)", "hill(x, 2, y, 2.5)"),
    *("min(x, y, 2*x)", "max(x, y, 2*x)", "max(x, x)", "if(x > y, log(-x), x*x)", "x*(x < y and y > 0)"),
]


def value(expression, x):
    return portable_value(expression, {"x": np.float64(x), "y": np.float64(0.9)})


@pytest.mark.parametrize("text", OF_ONE_ARGUMENT + OTHERS)
def test_a_derivative_is_the_slope_of_the_values(text):
    expression = parse(text)
    expected = (value(expression, 0.7 + 1e-6) - value(expression, 0.7 - 1e-6)) / 2e-6
    assert value(derivative(expression, {"x": ONE}), 0.7) == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("text", "slope"), [("x^(y/y)", 1), ("x^(y + 1)", 0), ("x^y", np.inf), ("(y - y)^(x + 1)", 0)])
def test_powers_at_zero(text, slope):
    assert value(derivative(parse(text), {"x": ONE}), 0) == slope


def test_what_reads_nothing_that_moves_has_no_derivative():
    assert derivative(parse("if(x > 1, y, 2) + floor(x)"), {"x": ONE}) == ZERO
