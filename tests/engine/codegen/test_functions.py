"""The kernels' own functions against high-precision values, and generated code against NumPy, bit for bit."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from jumpchain.engine.codegen import arithmetic, elementary, intervals
from jumpchain.engine.codegen.jit import Kernel
from jumpchain.engine.codegen.lanes import real
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.streams import Stream, seeded
from jumpchain.engine.codegen.values import Shape
from jumpchain.schemas.language import arithmetic as plain
from jumpchain.schemas.language.expression import TIME, Call, Name, Number
from jumpchain.schemas.language.functions import FUNCTIONS
from jumpchain.schemas.language.parser import parse

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SPECIAL = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 10.0, 64.0, 1e-310, 1e300, -1e300, np.inf, -np.inf, np.nan, 709.0, -745.0]
UNARY = ["neg", "not", "abs", "floor", "ceil", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "tanh"]
UNARY += ["atan", "asin", "acos", "factorial"]
BINARY = ["+", "*", "/", "^", "min", "max", "mod", "<", "<=", ">", ">=", "==", "!=", "and", "or"]


def spread(low, high, seed=0):
    return np.random.default_rng(seed).uniform(low, high, 400)


@pytest.mark.parametrize(
    ("ours", "exact", "arguments"),
    [
        (elementary.exp, mpmath.exp, spread(-700, 700)),
        (elementary.log, mpmath.log, np.exp(spread(-740, 700))),
        (elementary.log, mpmath.log, spread(0.5, 2)),
        (elementary.negated_log, lambda x: -mpmath.log(x), spread(0, 1)),
        (elementary.log10, mpmath.log10, np.exp(spread(-50, 50))),
        (elementary.sin, mpmath.sin, spread(-1e6, 1e6)),
        (elementary.cos, mpmath.cos, spread(-10, 10)),
        (elementary.tan, mpmath.tan, spread(-10, 10)),
        (elementary.tanh, mpmath.tanh, spread(-1, 1) ** 9 * 30),
    ],
)
def test_functions_are_right_to_a_few_ulp(ours, exact, arguments):
    with mpmath.workdps(40):
        expected = [float(exact(mpmath.mpf(x))) for x in arguments]
    np.testing.assert_allclose(ours(arguments), expected, rtol=8e-16)


@pytest.mark.parametrize(
    ("name", "arguments", "error"),
    [
        ("atan", spread(-1, 1) ** 9 * 1e3, 1e-15),
        ("asin", spread(-1, 1), 1e-15),
        ("acos", 1 - 2 * spread(0, 1) ** 8, 1e-15),
        ("factorial", spread(-0.99, 20), 3e-14),
        ("factorial", np.arange(23.0), 0),
        ("factorial", np.arange(23.0, 171), 3e-13),
    ],
)
def test_functions_given_by_formulas_are_right(name, arguments, error):
    with mpmath.workdps(40):
        expected = [float(getattr(mpmath, name)(mpmath.mpf(x))) for x in arguments]
    np.testing.assert_allclose(arithmetic.apply(name, [arguments]), expected, rtol=error)


@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if function.slope])
def test_each_slope_is_the_derivative(name):
    for x in (0.3, 0.8):
        quotient = (plain.apply(name, [x + 1e-6]) - plain.apply(name, [x - 1e-6])) / 2e-6
        assert plain.evaluate(parse(FUNCTIONS[name].slope), {"x": x}) == pytest.approx(quotient, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("round(2.5)", 3),
        ("round(-2.5)", -3),
        ("round(0.49999999999999994)", 0),
        ("round(2^52 + 1)", 2**52 + 1),
        ("pow(2, 10) + ln(1)", 1024),
        ("asin(1) + atan(1/0) - acos(-1)", 0),
        ("asin(1.1)", np.nan),
        ("factorial(-2)", np.nan),
    ],
)
def test_edges_of_functions_given_by_formulas(text, value):
    np.testing.assert_equal(Scope((), None, None, 0.0).value(parse(text)), value)


def test_round_cases_are_exact():
    assert elementary.exp(np.float64(0)) == elementary.cos(np.float64(0)) == elementary.sin(np.float64(np.pi / 2)) == 1
    assert elementary.log(np.float64(1)) == elementary.sin(np.float64(0)) == 0
    assert list(elementary.log10(10.0 ** np.arange(23))) == list(range(23))
    assert list(elementary.power(np.float64(-3), np.arange(30.0))) == [(-3) ** n for n in range(30)]


@pytest.mark.parametrize("op", UNARY + BINARY)
def test_operators_agree_with_plain_floats(op):
    ordinary = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 2.7, -2.7, 70.0, -71.0]
    x, y = (grid.ravel() for grid in np.meshgrid(ordinary, ordinary))
    args = [x] if op in UNARY else [x, y]
    expected = [plain.apply(op, list(point)) for point in zip(*args, strict=True)]
    np.testing.assert_allclose(real(arithmetic.apply(op, args)), expected, rtol=1e-13)


@pytest.mark.parametrize("shape", [Shape(1), Shape(2, 2), Shape(8)])
def test_generated_code_gives_the_same_bits_as_numpy(shape):
    x, y = (np.concatenate([it.ravel(), spread(-9, 9, seed)]) for seed, it in enumerate(np.meshgrid(SPECIAL, SPECIAL)))

    def results(a, b):
        return [real(arithmetic.apply(op, [a] if op in UNARY else [a, b])) for op in UNARY + BINARY]

    def emit(f):
        with f.range(0, len(x), shape.lanes) as at:
            for row, value in enumerate(results(f.array("x").load(at, shape), f.array("y").load(at, shape))):
                f.array("out")[at + row * len(x)] = value

    out = np.zeros((len(UNARY + BINARY), len(x)))
    Kernel(emit)(x=x, y=y, out=out)
    np.testing.assert_array_equal(out, results(x, y))


def random_expression(random, depth):
    if depth == 0:
        return Name(TIME) if random.random() < 0.6 else Number(float(random.choice([-2, -0.5, 0, 1, 3, 0.3])))
    op = str(random.choice([*UNARY, *BINARY, "if", arithmetic.WHOLE_POWER]))
    if op == arithmetic.WHOLE_POWER:
        return Call(op, (random_expression(random, depth - 1), Number(float(random.integers(-3, 5)))))
    arity = 1 if op in UNARY else 3 if op == "if" else 2
    return Call(op, tuple(random_expression(random, random.integers(depth)) for _ in range(arity)))


def parts(expression):
    return [expression, *(part for arg in getattr(expression, "args", ()) for part in parts(arg))]


def test_intervals_enclose_every_value_between_their_ends():
    random = np.random.default_rng(1)
    low = random.uniform(-6, 6, 60)
    high = low + 10.0 ** random.uniform(-14, 1, 60)
    points = np.clip(low + np.linspace(0, 1, 41)[:, None] * (high - low), low, high)
    for _ in range(1500):
        expression = random_expression(random, 3)
        enclosure = Scope((), None, None, intervals.Interval(low, high)).bounds(expression)
        at_points = Scope((), None, None, points)
        defined = np.all([np.isfinite(at_points.value(part) + 0 * points) for part in parts(expression)], axis=(0, 1))
        values = at_points.value(expression)
        assert not np.any(defined & ((values < enclosure.low) | (values > enclosure.high))), expression


def test_the_generator_is_xoshiro256_plus():
    stream = Stream(np.array([[1], [2], [3], [4]], np.uint64))
    assert [int(stream.integer()[0]) for _ in range(3)] == [5, 211106232532999, 211106635186183]


@pytest.mark.parametrize(("draw", "law"), [("uniform", "uniform"), ("exponential", "expon"), ("normal", "norm")])
def test_first_draws_of_neighbouring_streams_follow_their_law(draw, law):
    assert stats.kstest(getattr(Stream(seeded(1, 0, 500_000)), draw)(), law).pvalue > 1e-4


def test_neighbouring_seeds_indices_and_purposes_are_unrelated():
    starts = [seeded(1, 0, 100_000), seeded(2, 0, 100_000), seeded(1, 1, 100_000), seeded(1, 0, 100_000, purpose=1)]
    correlations = np.corrcoef([Stream(words).uniform() for words in starts])
    assert np.abs(correlations - np.eye(4)).max() < 4.5 / np.sqrt(100_000)
