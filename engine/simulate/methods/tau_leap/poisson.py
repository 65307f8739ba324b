"""Poisson numbers for any mean up to 2^52, with no approximation of the law.

Small means go by inversion, and the others by Hörmann's transformed rejection (PTRS, 1993). Its test needs the
probability of a count. The usual k·log(mean) − mean − log(k!) loses every digit at large means, so that is computed in
the saddle-point form of Loader (2000), in which nothing large cancels.
"""

import math

from jumpchain.engine.codegen.elementary import exp, log
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import floor, sqrt
from jumpchain.engine.codegen.streams import WORDS, Stream
from jumpchain.engine.codegen.values import INT, REAL, Value

_LARGEST_INVERTED = 10.0
_SMALLEST_FOR_STIRLING = 16.0
_NEGLIGIBLE = 2.0**-64
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_ATANH = tuple(1 / power for power in range(3, 19, 2))


def poisson(f: Function, mean: Value) -> Value:
    """Draws from the stream in `random`, of a kernel with one lane. A mean that is not positive gives 0."""
    count = f.variable(0.0)
    with f.when(mean > 0.0):
        count.set(f.call(_draw, mean, returns=REAL))
    return count.get()


def _uniforms(f: Function, count: int) -> list[Value]:
    words = f.array("random", INT)
    stream = Stream([words[word] for word in range(WORDS)])
    drawn = [stream.uniform() for _ in range(count)]
    for word, value in enumerate(stream.words):
        words[word] = value
    return drawn


def _draw(f: Function, mean: Value) -> None:
    with f.when(mean < _LARGEST_INVERTED):
        _invert(f, mean)
    b = 0.931 + 2.53 * sqrt(mean)
    a, whole = -0.059 + 0.02483 * b, floor(mean)
    with f.loop():
        u, v = _uniforms(f, 2)
        margin = 0.5 - abs(u - 0.5)
        count = whole + floor((2.0 * a / margin + b) * (u - 0.5) + ((mean - whole) + 0.43))
        f.finish_if((margin >= 0.07) & ((0.9277 - v) * (b - 2.0) >= 3.6224), count)
        with f.when((count >= 0.0) & ((margin >= 0.013) | (v <= margin))):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            f.finish_if(f.call(is_under_law, height, count, mean, returns="i1"), count)


def _invert(f: Function, mean: Value) -> None:
    (u,) = _uniforms(f, 1)
    f.finish_if(u < 1.0 - mean, 0.0)
    count, left, probability = f.variable(0.0), f.variable(u), f.variable(exp(-mean))
    with f.loop():
        f.finish_if((left < probability) | (probability < _NEGLIGIBLE), count)
        left.set(left - probability)
        count.set(count + 1.0)
        probability.set(probability * (mean / count))


def _series(x: Value, coefficients: tuple[float, ...]) -> Value:
    total = x.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + x * total
    return total


def is_under_law(f: Function, height: Value, count: Value, mean: Value) -> Value:
    """A function's body: whether the probability of the count is at least `height`."""
    with f.when(count < _SMALLEST_FOR_STIRLING):
        probability = f.variable(exp(-mean))
        with f.range(1.0, count + 1.0, 1.0) as factor:
            probability.set(probability * (mean / factor))
        f.finish(height <= probability)
    ratio = (count - mean) / (count + mean)
    deviance = f.variable(ratio * ((count - mean) + 2.0 * count * ratio * ratio * _series(ratio * ratio, _ATANH)))
    with f.when(abs(ratio) > 0.1):
        deviance.set(count * log(count / mean) + (mean - count))
    inverse = 1.0 / count
    stirling = inverse * _series(inverse * inverse, _STIRLING)
    under: Value = height * sqrt(2 * math.pi * count) <= exp(-(stirling + deviance))
    return under
