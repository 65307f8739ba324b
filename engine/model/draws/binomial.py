"""Binomial numbers for up to 2^53 trials: by inversion for small means, else by Hörmann's BTRS (1993)."""

from jumpchain.engine.codegen.arithmetic import apply
from jumpchain.engine.codegen.elementary import exp
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import at_most, floor, sqrt, where
from jumpchain.engine.codegen.values import REAL, Value
from jumpchain.engine.model.draws.poisson import LARGEST_INVERTED, NEGLIGIBLE, probability
from jumpchain.engine.model.draws.stored import StoredStream


def binomial(f: Function, stream: StoredStream, trials: Value, chance: Value) -> Value:
    rarer = stream.call(_up_to_a_half, trials, at_most(chance, 1.0 - chance))
    count: Value = where(chance > 0.5, trials - rarer, rarer)
    return count


def _up_to_a_half(f: Function, stream: StoredStream, trials: Value, chance: Value) -> None:
    mean = trials * chance
    with f.when(mean < LARGEST_INVERTED):
        _invert(f, stream, trials, chance)

    def weight(count: Value) -> Value:
        """Two Poisson counts, given their sum, are binomial. So this is in proportion, and nothing large cancels."""
        hits = f.call(probability, count, mean, returns=REAL)
        product: Value = hits * f.call(probability, trials - count, trials - mean, returns=REAL)
        return product

    spread, whole = sqrt(mean * (1.0 - chance)), floor(mean)
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * chance
    with f.loop():
        u, v = stream.uniform(), stream.uniform()
        margin = 0.5 - abs(u - 0.5)
        count = whole + floor((2.0 * a / margin + b) * (u - 0.5) + ((mean - whole) + 0.5))
        with f.when((count >= 0.0) & (count <= trials)):
            f.finish_if((margin >= 0.07) & (v <= 0.92 - 4.2 / b), count)
            height = v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b)
            f.finish_if(height * weight(floor(mean + chance)) <= weight(count), count)


def _invert(f: Function, stream: StoredStream, trials: Value, chance: Value) -> None:
    count, left, odds = f.variable(0.0), f.variable(stream.uniform()), chance / (1.0 - chance)
    mass = f.variable(exp(trials * apply("log1p", [-chance])))
    with f.loop():
        f.finish_if((left < mass) | (mass < NEGLIGIBLE) | (count >= trials), count)
        left.set(left - mass)
        mass.set(mass * odds * ((trials - count) / (count + 1.0)))
        count.set(count + 1.0)
