"""One sampler for each distribution, in generated code."""

from collections.abc import Callable, Sequence
from functools import cache

from jumpchain.engine.codegen import arithmetic
from jumpchain.engine.codegen.elementary import exp, log
from jumpchain.engine.codegen.functions import Array, Function
from jumpchain.engine.codegen.lanes import NAN, Lanes, at_least, at_most, floor, real, where
from jumpchain.engine.codegen.streams import Stream
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model.draws.binomial import binomial
from jumpchain.engine.model.draws.gamma import beta, gamma
from jumpchain.engine.model.draws.poisson import any_poisson
from jumpchain.engine.model.draws.stored import Sampler, StoredStream
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import is_valid
from jumpchain.schemas.language.expression import Call, Name, interpret


def _loguniform(stream: Stream, a: Lanes, b: Lanes) -> Lanes:
    return at_most(at_least(exp(log(a) + (log(b) - log(a)) * stream.uniform()), a), b)


def _laplace(stream: Stream, location: Lanes, scale: Lanes) -> Lanes:
    return location + stream.exponential() * where(stream.uniform() < 0.5, -scale, scale)


def _negative_binomial(f: Function, stream: StoredStream, mean: Value, size: Value) -> Value:
    return stream.call(any_poisson, stream.call(gamma, size, 1.0) / size * mean)


WITHOUT_LOOPS: dict[str, Callable[..., Lanes]] = {
    "uniform": lambda stream, a, b: a + (b - a) * stream.uniform(),
    "loguniform": _loguniform,
    "normal": lambda stream, mean, sd: mean + sd * stream.normal(),
    "lognormal": lambda stream, mean, sd: exp(mean + sd * stream.normal()),
    "laplace": _laplace,
    "exponential": lambda stream, mean: mean * stream.exponential(),
    "geometric": lambda stream, mean: floor(stream.exponential() / arithmetic.apply("log1p", [1.0 / mean])),
}
"""These take NumPy arrays as well as generated values."""

_LOOPING: dict[str, Sampler] = {
    "gamma": gamma,
    "beta": beta,
    "poisson": any_poisson,
    "binomial": binomial,
    "negative_binomial": _negative_binomial,
}


def draw(f: Function, name: str, arguments: Sequence[Operand], words: Array, stride: Operand = 1) -> Value:
    """One number for scalar arguments, from the stream in `words[0]`, `words[stride]`, …, which it advances.

    Impossible arguments give NaN and draw nothing; `why_impossible` says what is wrong with them.
    """
    return StoredStream(words, stride).call(_checked(name), *map(real, arguments))


def are_valid(name: str, arguments: Sequence[Lanes]) -> Lanes:
    scope = dict(zip(DISTRIBUTIONS[name].arguments, arguments, strict=True))
    return interpret(is_valid(Call(name, tuple(map(Name, scope)))), scope, arithmetic.number, arithmetic.apply)


@cache
def _checked(name: str) -> Sampler:
    def sampler(f: Function, stream: StoredStream, *arguments: Value) -> Operand:
        f.finish_if(~are_valid(name, arguments), NAN)
        arguments = tuple([it + 0.0 for it in arguments])  # adding zero turns −0 into 0
        return _LOOPING[name](f, stream, *arguments) if name in _LOOPING else WITHOUT_LOOPS[name](stream, *arguments)

    return sampler
