"""Tables in generated code and in NumPy, against the plain function that they define."""

import numpy as np
import pytest

from jumpchain.engine.codegen import intervals
from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.jit import Kernel
from jumpchain.engine.codegen.lookups import INTERPOLATED, KNOT_VALUE, Table, looked_up, packed
from jumpchain.engine.codegen.values import Shape
from jumpchain.schemas.language.lookups import Curve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

RANDOM = np.random.default_rng(1)
KNOTS = {
    "one": [2.0],
    "two": [-1.0, 3.0],
    "even": np.arange(365.0),
    "clustered": np.sort(10.0 ** RANDOM.uniform(-12, 3, 1000)),
}
every_table = pytest.mark.parametrize("knots", KNOTS)
both_forms = pytest.mark.parametrize("step", [False, True])


def curve_of(knots, step, period=None):
    x = KNOTS[knots]
    return Curve.of("f", list(x), list(np.random.default_rng(2).uniform(-5, 5, len(x))), step, period)


def arguments_of(curve):
    x = np.array(curve.x)
    return np.concatenate([x, np.nextafter(x, -np.inf), x * 1.37, [-np.inf, np.inf, np.nan, -1e300]])


@every_table
@both_forms
@pytest.mark.parametrize("period", [None, 2048])
def test_a_lookup_gives_the_value_of_its_curve(knots, step, period):
    curve = curve_of(knots, step, period)
    at = arguments_of(curve) if period is None else np.random.default_rng(3).uniform(-5000, 5000, 2000)
    np.testing.assert_allclose(looked_up(curve, at), list(map(curve, at)), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("shape", [Shape(1), Shape(4, 2)])
def test_one_kernel_gives_numpys_bits_for_every_table(shape):
    def emit(f):
        table = Table(f.array("table").load, f.literal(0.0))
        with f.range(0, f.integer("count"), shape.lanes) as place:
            x = f.array("x").load(place, shape)
            f.array("out")[place] = table.interpolated(table.segment(x), x)

    kernel = Kernel(emit)
    for curve in (curve_of(knots, False) for knots in KNOTS):
        x = np.resize(arguments_of(curve), 4000)
        kernel(table=packed(curve), x=x, out=(out := np.empty(4000)), count=4000)
        np.testing.assert_array_equal(out, looked_up(curve, x))


@every_table
@both_forms
def test_bounds_enclose_every_value_and_close_in_on_it(knots, step):
    curve, random = curve_of(knots, step), np.random.default_rng(4)
    low = random.choice(curve.x, 500) + random.normal(size=500)
    over, table = (
        Interval(low, low + 10.0 ** random.uniform(-9, 3, 500)),
        Table(packed(curve).__getitem__, np.float64(0)),
    )
    segments = intervals.look_up("segment", table, [over])
    found = (
        intervals.look_up(KNOT_VALUE, table, [segments])
        if step
        else intervals.look_up(INTERPOLATED, table, [segments, over])
    )
    values = looked_up(curve, np.clip(np.array([-np.inf, *curve.x, np.inf])[:, None], over.low, over.high))
    assert (found.low <= values.min(axis=0)).all() and (found.high >= values.max(axis=0)).all()
    near = segments.high - segments.low <= 1
    assert (found.high[near] == values.max(axis=0)[near]).all()
