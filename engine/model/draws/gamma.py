"""Gamma numbers by the method of Marsaglia and Tsang (2000), and beta numbers from two of them."""

from jumpchain.engine.codegen.arithmetic import apply
from jumpchain.engine.codegen.elementary import exp, negated_log
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import at_most, sqrt, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.draws.stored import StoredStream


def gamma(f: Function, stream: StoredStream, shape: Value, scale: Value) -> Value:
    with f.when(shape >= 1.0):
        f.finish(stream.call(_from_shape_one, shape) * scale)
    drawn: Value = stream.call(_from_shape_one, shape + 1.0) * exp(-stream.exponential() / shape) * scale
    return drawn


def beta(f: Function, stream: StoredStream, a: Value, b: Value) -> Value:
    """Gamma numbers of a tiny shape underflow, so the factors that make them small are divided as exponents."""
    first, second, least = stream.call(_from_shape_one, a + 1.0), stream.call(_from_shape_one, b + 1.0), at_most(a, b)
    exponent = (stream.exponential() * (least / a) - stream.exponential() * (least / b)) / least
    drawn: Value = 1.0 / (1.0 + second / first * exp(exponent))
    return drawn


def _from_shape_one(f: Function, stream: StoredStream, shape: Value) -> None:
    d = shape - 1 / 3
    c = 1 / 3 / sqrt(d)
    with f.loop():
        normal, u = stream.normal(), stream.uniform()
        w, square = c * normal, normal * normal
        with f.when(w > -1.0):
            drawn = d + d * (w * (3.0 + w * (3.0 + w)))
            drawn = where(w < -0.25, d * ((1.0 + w) * (1.0 + w) * (1.0 + w)), drawn)
            f.finish_if(u < 1.0 - 0.0331 * (square * square), drawn)
            f.finish_if(negated_log(u) > -3.0 * (d * _log_beyond_its_cube(w)), drawn)


def _log_beyond_its_cube(w: Value) -> Value:
    """log(1 + w) − w + w²/2 − w³/3: the paper's test, with the terms that cancel at large shapes taken out."""
    series = w.constant(0.0)
    for power in range(11, 3, -1):
        series = series * w - (-1.0) ** power / power
    rest: Value = where(
        abs(w) < 0.02, series * (w * w) * (w * w), apply("log1p", [w]) - w * (1.0 - w * (0.5 - w / 3.0))
    )
    return rest
