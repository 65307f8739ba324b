"""The expression parser and its inverse."""

import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.expression import COMPARISONS, Call, Name, Number, render
from jumpchain.schemas.language.parser import parse

VALUES = {"x": 3.0, "β": 2.0, "lambda": 5.0, "exp": 7.0, "E": 10.0, "t": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("2^3^2", 512),
        ("2**3*2", 16),
        ("2^-1*4", 2),
        ("1/2", 0.5),
        ("8/4/2", 1),
        ("8/4*2", 4),
        ("10 - 3 - 2 + 1", 6),
        ("1 - -x", 4),
        ("2*-x + 1", -5),
        ("1e-2*E + .5 + 2.", 2.6),
        ("β*lambda − x × 2", 4),
        ("exp*exp(0)", 7),
        ("not x > 5 and t < 1", 1),
        ("1 or 0 and 0", 1),
        ("(x ≥ 3) + (x != 3)", 1),
        ("if(x == 3, min(4, x, 9), max(1, 2))", 3),
        ("mod(-1, 3) + floor(-0.5) + ceil(0.2) + abs(-1)", 3),
        ("mm(x, 10, 2)", 6),
        ("hill(x, 10, 1, 2) - hillr(x, 10, 1, 2)", 8),
        ("hill(1e8, 2, 1e8, 60) + hillr(1e8, 4, 1e8, 60) + hill(0, 9, 1, 2.5) + hill(1e9, 8, 1, 60)", 11),
        ("log(exp(2)) + log10(100) + sqrt(9)", 7),
        ("1/0", math.inf),
    ],
)
def test_values(text, value):
    assert evaluate(parse(text, VALUES), VALUES) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "line", "column", "message"),
    [
        ("", 1, 1, "found the end"),
        ("x + lamda", 1, 5, "Did you mean 'lambda'"),
        ("x +\n  time", 2, 3, "The time is 't'"),
        ("2 x", 1, 3, "an operator such as '*'"),
        ("2x", 1, 2, "an operator such as '*'"),
        ("x(1 + t)", 1, 1, "To multiply"),
        ("sqr(x)", 1, 1, "Did you mean 'sqrt'"),
        ("min(x)", 1, 1, "at least 2 arguments, not 1"),
        ("(x + 1", 1, 7, "Expected ')'"),
        ("x = 1", 1, 3, "Compare with '=='"),
        ("1 < x < 5", 1, 7, "do not chain"),
        ("1e999", 1, 1, "too large"),
        ("x²", 1, 1, "not a name"),
        ("__import__('os')", 1, 1, "Unknown function"),
        ("x.real", 1, 2, "found '.'"),
    ],
)
def test_faults_have_a_cause_and_a_place(text, line, column, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        parse(text, VALUES)
    assert (refusal.value.faults[0].line, refusal.value.faults[0].column) == (line, column)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "x",
        "-" * 5000 + "x",
        "x" + "/x" * 5000,
        "x" + "^x" * 5000,
        "mm(" * 30 + "x" + ", 1, 1)" * 30,
        "x+" * 200_000,
    ],
    ids=lambda text: text[:6],
)
def test_what_is_too_deep_or_too_long_is_refused(text):
    with pytest.raises(InputError, match="JUMPCHAIN_MAX_EXPRESSION"):
        parse(text)


def test_a_long_sum_is_not_deep():
    assert evaluate(parse(" + ".join(["2*x - 1"] * 10_000)), VALUES) == 50_000


def calls(inner):
    pairs = st.sampled_from(["+", "*", "/", "^", "and", "or", "min", "mod", *sorted(COMPARISONS)])
    return st.builds(Call, pairs, st.tuples(inner, inner)) | st.builds(
        Call, st.sampled_from(["neg", "not", "abs"]), st.tuples(inner)
    )


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.recursive(
        st.builds(Number, st.sampled_from([-2.0, 0.0, 0.1, 3.0, 1e-7])) | st.just(Name("x")), calls, max_leaves=12
    )
)
def test_rendered_text_parses_to_the_same_value(tree):
    assert repr(evaluate(parse(render(tree)), VALUES)) == repr(evaluate(tree, VALUES))
