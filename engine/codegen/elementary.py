"""Elementary functions that give the same bits on every processor, which those of a system's library do not.

They are free of branches, so they vectorise. Polynomials are Taylor series or Chebyshev fits; errors are a few ulp.
"""

import math
from collections.abc import Sequence

from jumpchain.engine.codegen import avx512
from jumpchain.engine.codegen.lanes import (
    INFINITY,
    NAN,
    Lanes,
    at_least,
    at_most,
    bits,
    floor,
    from_bits,
    seldom,
    where,
)

# Adding this pushes a number's fraction off the end, and leaves the nearest integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_FLAT_TOP = 2.0**-13
_SIGN = 2**63
_MANTISSA = 2**52 - 1
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_TWO_TO_52_BITS = 0x4330000000000000

# Constants in pieces with trailing zeros, so that multiples of the leading pieces are exact (Cody and Waite, 1980).
_LN2 = (0.6931471805592082, 7.371002565167799e-13)
_PI = (3.141592502593994, 1.5099578831723193e-07, 1.0780605716316238e-14)
_EXACT_MULTIPLES = 2.0**28

# (2·atanh(s)/s − 2)/s², in s², for |s| ≤ (√2 − 1)/(√2 + 1).
_ATANH = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)
# (sin(r)/r − 1)/r², in r², for |r| ≤ π/2.
_SINE = (
    -0.16666666666666666,
    0.008333333333333316,
    -0.00019841269841254966,
    2.7557319219160833e-06,
    -2.505210761669045e-08,
    1.6058977292642743e-10,
    -7.643969663988074e-13,
    2.7314368769379893e-15,
)
# (exp(r) − 1 − r)/r², for |r| ≤ ln(2)/2.
_EXPONENTIAL = tuple(1 / math.factorial(power) for power in range(2, 14))

LARGEST_MULTIPLIED_POWER = 63


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule on pairs of terms, which halves the chain of dependent operations."""
    pairs = [coefficients[at : at + 2] for at in range(0, len(coefficients), 2)]
    terms = [pair[0] + pair[1] * x if len(pair) == 2 else pair[0] for pair in pairs]
    square, total = x * x, terms.pop()
    while terms:
        total = total * square + terms.pop()
    return total


def nearest_whole(x: Lanes) -> Lanes:
    return where(abs(x) < 2.0**52, floor(x + 0.5), x)


def split_exponent(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive normal number as 2^exponent × (1 + excess), with 1 + excess between √½ and √2."""
    if avx512.serves(x):
        shifted = bits(x) - _SQRT_HALF_BITS
        exponent = avx512.signed_shift(shifted, 52).to_real()
    else:
        shifted = bits(x) + (_ONE_BITS - _SQRT_HALF_BITS)
        exponent = from_bits((shifted >> 52) | _TWO_TO_52_BITS) - (2.0**52 + 1023)
    return exponent, from_bits((shifted & _MANTISSA) + _SQRT_HALF_BITS) - 1.0


def negated_log(x: Lanes) -> Lanes:
    """−log(x) for a positive normal x, with no special cases: the fast path of waiting times."""
    return negated_log_from(*log_reduction(x))


def log_reduction(x: Lanes) -> tuple[Lanes, Lanes]:
    """A positive normal number as 2^exponent × (1 + ratio)/(1 − ratio)."""
    exponent, excess = split_exponent(x)
    return exponent, excess / (excess + 2.0)


def negated_log_from(exponent: Lanes, ratio: Lanes) -> Lanes:
    return exponent * -math.log(2) - ratio * _polynomial(ratio * ratio, (2.0, *_ATANH))


def log(x: Lanes) -> Lanes:
    subnormal = x < 2.0**-1022
    exponent, excess = split_exponent(where(subnormal, x * 2.0**54, x))
    exponent = exponent - where(subnormal, 54.0, 0.0)
    ratio = excess / (excess + 2.0)
    square = ratio * ratio
    correction = exponent * _LN2[1] - ratio * (excess - square * _polynomial(square, _ATANH))
    value = exponent * _LN2[0] + (excess + correction)
    return where(x > 0.0, where(x < INFINITY, value, x), where(x == 0.0, -INFINITY, NAN))


def log10(x: Lanes) -> Lanes:
    """The common logarithm. It is whole for powers of ten, so that floor(log10(1000)) is 3."""
    value = log(x) * 0.4342944819032518
    whole = nearest_whole(value)
    return where(abs(value - whole) <= abs(whole) * 2.0**-52, whole, value)


def _power_of_two(exponent: Lanes) -> Lanes:
    return from_bits(bits(exponent + (_ROUNDER + 1023)) << 52)


def _reduced_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """exp(x) as 2^exponent × (1 + excess)."""
    exponent = (x * 1.4426950408889634 + _ROUNDER) - _ROUNDER
    rest = (x - exponent * _LN2[0]) - exponent * _LN2[1]
    return exponent, rest + rest * rest * _polynomial(rest, _EXPONENTIAL)


def exp(x: Lanes) -> Lanes:
    exponent, excess = _reduced_exp(at_least(at_most(x, 710.0), -746.0))
    half = floor(exponent * 0.5)  # scaling in two steps reaches subnormal numbers and infinity
    return (excess + 1.0) * _power_of_two(half) * _power_of_two(exponent - half)


def rough_exp(x: Lanes) -> Lanes:
    """Right to four parts in a million, for |x| up to 700, in half the instructions."""
    exponent = (x * 1.4426950408889634 + _ROUNDER) - _ROUNDER
    return _polynomial(x - exponent * _LN2[0], (1.0, 1.0, *_EXPONENTIAL[:4])) * _power_of_two(exponent)


def tanh(x: Lanes) -> Lanes:
    exponent, excess = _reduced_exp(2.0 * at_least(at_most(x, 20.0), -20.0))
    scale = _power_of_two(exponent)
    grown = scale * excess + (scale - 1.0)
    return grown / (grown + 2.0)


def _reduced_far_out(x: Lanes, multiple: Lanes) -> Lanes:
    """An angle within ±π/2 with the sine of x − multiple·π. Past 2^52, where doubles are a radian apart, it is NaN."""
    high = floor(multiple * 2.0**-26) * 2.0**26
    low = multiple - high
    rest = ((((x - high * _PI[0]) - low * _PI[0]) - high * _PI[1]) - low * _PI[1]) - multiple * _PI[2]
    reflected = where(abs(rest) > math.pi / 2, where(rest > 0.0, math.pi, -math.pi) - rest, rest)
    return where(abs(x) <= 2.0**52, reflected, NAN)


def _shifted_sine(x: Lanes, half_turns: float) -> Lanes:
    """sin(x + half_turns·π)."""
    turns = x * (1 / math.pi)
    rounded = (turns + half_turns if half_turns else turns) + _ROUNDER
    multiple = (rounded - _ROUNDER) - half_turns
    rest = ((x - multiple * _PI[0]) - multiple * _PI[1]) - multiple * _PI[2]
    rest = seldom(abs(multiple) > _EXACT_MULTIPLES, lambda: _reduced_far_out(x, multiple), rest)
    square = rest * rest
    size = abs(rest)
    # At its flat top the long polynomial would wobble by an ulp, and `sin(t) >= 1` with it. A parabola cannot.
    from_top = at_least(math.pi / 2 - size, -1.0)
    value = where(
        from_top < _FLAT_TOP, 1.0 - 0.5 * (from_top * from_top), size + size * square * _polynomial(square, _SINE)
    )
    return from_bits(bits(value) ^ (bits(rest) & _SIGN) ^ (bits(rounded) << 63))


def sin(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.0)


def cos(x: Lanes) -> Lanes:
    return _shifted_sine(x, 0.5)


def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


def whole_power(x: Lanes, exponent: int) -> Lanes:
    """A power by repeated squaring, for an exponent known in advance. It gives the same bits as `power`."""
    product = None
    for digit in reversed(f"{abs(exponent):b}"):
        if digit == "1":
            product = x if product is None else product * x
        x = x * x
    return where(x == x, 1.0, 1.0) if product is None else product if exponent > 0 else 1.0 / product


def power(x: Lanes, exponent: Lanes) -> Lanes:
    """Small whole exponents multiply, so 2^10 is exact. Otherwise the error grows with exponent × log(x)."""
    product, square, digits = 1.0, x, abs(exponent)
    for _ in range(LARGEST_MULTIPLIED_POWER.bit_length()):
        half = floor(digits * 0.5)
        product = where(digits > half + half, product * square, product)
        square, digits = square * square, half
    product = where(exponent < 0.0, 1.0 / product, product)
    whole, odd = floor(exponent) == exponent, floor(exponent * 0.5) * 2.0 != exponent
    sign = where(x < 0.0, where(whole, where(odd, -1.0, 1.0), NAN), 1.0)
    small = whole & (abs(exponent) <= float(LARGEST_MULTIPLIED_POWER))
    return where(small, product, sign * exp(exponent * log(abs(x))))
