"""Poisson numbers for any mean up to 2^52, with no approximation of the law.

Small means go by inversion, and the others by Hörmann's transformed rejection (PTRS, 1993). Its test needs the
probability of a count. The usual k·log(mean) − mean − log(k!) loses every digit at large means, so that is computed in
the saddle-point form of Loader (2000), in which nothing large cancels.
"""

import math

from jumpchain.engine.codegen.elementary import exp, log
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import floor, sqrt
from jumpchain.engine.codegen.values import INT, REAL, Value
from jumpchain.engine.model.draws.stored import StoredStream

LARGEST_INVERTED = 10.0
NEGLIGIBLE = 2.0**-64
_WITHOUT_SPREAD = 2.0**120  # a double cannot tell such a mean from its draws
_SMALLEST_FOR_STIRLING = 16.0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_ATANH = tuple(1 / power for power in range(3, 19, 2))


def poisson(f: Function, mean: Value) -> Value:
    """Draws from the stream in `random`, of a kernel with one lane. A mean that is not positive gives 0."""
    count = f.variable(0.0)
    with f.when(mean > 0.0):
        count.set(StoredStream(f.array("random", INT)).call(any_poisson, mean))
    return count.get()


def any_poisson(f: Function, stream: StoredStream, mean: Value) -> None:
    with f.when(mean < LARGEST_INVERTED):
        _invert(f, stream, mean)
    f.finish_if(~(mean < _WITHOUT_SPREAD), mean)
    b = 0.931 + 2.53 * sqrt(mean)
    a, whole = -0.059 + 0.02483 * b, floor(mean)
    with f.loop():
        u, v = stream.uniform(), stream.uniform()
        margin = 0.5 - abs(u - 0.5)
        count = whole + floor((2.0 * a / margin + b) * (u - 0.5) + ((mean - whole) + 0.43))
        f.finish_if((margin >= 0.07) & ((0.9277 - v) * (b - 2.0) >= 3.6224), count)
        with f.when((count >= 0.0) & ((margin >= 0.013) | (v <= margin))):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            f.finish_if(height <= f.call(probability, count, mean, returns=REAL), count)


def _invert(f: Function, stream: StoredStream, mean: Value) -> None:
    u = stream.uniform()
    f.finish_if(u < 1.0 - mean, 0.0)
    count, left, mass = f.variable(0.0), f.variable(u), f.variable(exp(-mean))
    with f.loop():
        f.finish_if((left < mass) | (mass < NEGLIGIBLE), count)
        left.set(left - mass)
        count.set(count + 1.0)
        mass.set(mass * (mean / count))


def _series(x: Value, coefficients: tuple[float, ...]) -> Value:
    total = x.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + x * total
    return total


def probability(f: Function, count: Value, mean: Value) -> Value:
    """A function's body: the probability of a count."""
    with f.when(count < _SMALLEST_FOR_STIRLING):
        mass = f.variable(exp(-mean))
        with f.range(1.0, count + 1.0, 1.0) as factor:
            mass.set(mass * (mean / factor))
        f.finish(mass)
    ratio = (count - mean) / (count + mean)
    deviance = f.variable(ratio * ((count - mean) + 2.0 * count * ratio * ratio * _series(ratio * ratio, _ATANH)))
    with f.when(abs(ratio) > 0.1):
        deviance.set(count * log(count / mean) + (mean - count))
    inverse = 1.0 / count
    stirling = inverse * _series(inverse * inverse, _STIRLING)
    saddle_point: Value = exp(-(stirling + deviance)) / sqrt(2 * math.pi * count)
    return saddle_point
