"""Poisson numbers for any mean up to 2^52, with no approximation of the law.

Small means go by inversion, and the others by Hörmann's transformed rejection (PTRS, 1993). Its test needs the
probability of a count. The usual k·log(mean) − mean − log(k!) loses every digit at large means, so that is computed in
the saddle-point form of Loader (2000), in which nothing large cancels.
"""

import math

from jumpchain.engine.codegen.elementary import exp, log, rough_exp
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import at_most, floor, sqrt, where
from jumpchain.engine.codegen.values import INT, REAL, SCALAR, Value
from jumpchain.engine.model.draws.stored import StoredStream

LARGEST_INVERTED = 10.0
NEGLIGIBLE = 2.0**-64
_WITHOUT_SPREAD = 2.0**120  # a double cannot tell such a mean from its draws
_SMALLEST_FOR_STIRLING = 16.0
_MASSES_AT_ONCE = 4
_SLACK = 1e-5
"""More than twice the error of `rough_exp`."""
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_ATANH = tuple(1 / power for power in range(3, 19, 2))


def poisson(f: Function, mean: Value) -> Value:
    """Draws from the stream in `random`, in each lane of a kernel. A mean that is not positive gives 0."""
    count = f.variable(0.0)
    with f.when(mean > 0.0):
        count.set(StoredStream(f.array("random", INT), f.shape.lanes).call(any_poisson, mean))
    return count.get()


def any_poisson(f: Function, stream: StoredStream, mean: Value) -> None:
    with f.when(mean < LARGEST_INVERTED):
        _invert(f, stream, mean)
    f.finish_if(~(mean < _WITHOUT_SPREAD), mean)
    b = 0.931 + 2.53 * sqrt(mean)
    a, whole = -0.059 + 0.02483 * b, floor(mean)
    scale = 1.1239 + 1.1328 / (b - 3.4)
    with f.loop():
        with stream.held() as held:
            u, v = held.uniform(), held.uniform()
        margin = 0.5 - abs(u - 0.5)
        count = whole + floor((2.0 * a / margin + b) * (u - 0.5) + ((mean - whole) + 0.43))
        f.finish_if((margin >= 0.07) & ((0.9277 - v) * (b - 2.0) >= 3.6224), count)
        possible, square = (count >= 0.0) & ((margin >= 0.013) | (v <= margin)), margin * margin
        under, over = squeeze(count, mean, v * scale * square, a + b * square)
        with f.when(possible & ~(under | over), rare=True):
            f.finish_if(v * scale / (a / square + b) <= f.call_singly(probability, count, mean, returns=REAL), count)
        f.finish_if(possible & under, count)


def squeeze(count: Value, mean: Value, above: Value, below: Value) -> tuple[Value, Value]:
    """Whether the fraction `above`/`below` is surely under the `probability` of a count, and whether surely over it.

    It compares their squares, with the series cut short. The slack covers what is cut, for a mean of 10 or more.
    """
    inverse = 1.0 / (count * (count + mean))
    ratio = (count - mean) * count * inverse
    square = ratio * ratio
    deviance = ratio * ((count - mean) + 2.0 * count * square * _series(square, _ATANH[:3]))
    exponent = at_most(2.0 * deviance + (count + mean) * inverse * (2 * _STIRLING[0]), 600.0)
    height, curve = above * above * (2 * math.pi * count), below * below * rough_exp(-exponent)
    certain = (1 - 5e-4) - count * ((square * square) * (square * square))
    return (square <= 0.36) & (height < certain * curve), (square <= 0.36) & (certain * height > curve)


def _invert(f: Function, stream: StoredStream, mean: Value) -> None:
    """Rough masses, which take no division in each lane, give the count unless the uniform number is near a border."""
    u = stream.uniform()
    f.finish_if(u < 1.0 - mean, 0.0)
    sums, reached = [f.variable(it) for it in (0.0, u, rough_exp(-mean), 1.0)], f.variable(0.0, SCALAR)
    with f.loop() as summing:
        count, left, mass, nearest = (it.get() for it in sums)
        for _ in range(_MASSES_AT_ONCE):
            left = left - mass
            count, nearest = where(left > _SLACK, count + 1.0, count), at_most(nearest, abs(left))
            reached.set(reached + 1.0)
            mass = mass * (mean * (1.0 / reached))
        for variable, value in zip(sums, (count, left, mass, nearest), strict=True):
            variable.set(value)
        summing.leave_if(left <= _SLACK)
    counted, closest = sums[0], sums[-1]
    with f.when(closest <= _SLACK, rare=True):
        f.finish(f.call_singly(quantile, u, mean, returns=REAL))
    f.finish(counted)


def quantile(f: Function, u: Value, mean: Value) -> None:
    """A function's body: the first count at which the sum of the probabilities passes `u`."""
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
