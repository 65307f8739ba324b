"""Random numbers: one xoshiro256+ stream (Blackman and Vigna, 2021) for each seed, purpose and index.

Changing anything here changes every trajectory, and so needs a new `STREAM` version.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen import avx512
from jumpchain.engine.codegen.elementary import cos, negated_log
from jumpchain.engine.codegen.lanes import Lanes, from_bits, rotated, sqrt

WORDS = 4
_GOLDEN = 0x9E3779B97F4A7C15
_ONE_BITS = 0x3FF0000000000000


def mixed(x: Lanes) -> Lanes:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014): a bijection that scatters nearby inputs."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


def seeded(seed: int, first: int, count: int, purpose: int = 0) -> NDArray[np.uint64]:
    """The starting words of the streams `first`, `first` + 1, …, indexed by word and stream.

    Each word has a key of its own, so the streams of two seeds are not shifted copies of each other.
    """
    words = np.arange(1, WORDS + 1, dtype=np.uint64) + np.uint64(WORDS * purpose % 2**64)
    keys = mixed(mixed(np.full(WORDS, seed, np.uint64)) + words * _GOLDEN)
    starts: NDArray[np.uint64] = mixed(keys[:, None] + np.arange(first, first + count, dtype=np.uint64) * _GOLDEN)
    return starts


def unit_interval(integer: Lanes) -> Lanes:
    """One of 2^52 evenly spaced numbers strictly between 0 and 1."""
    pattern = avx512.shifted_in(_ONE_BITS >> 52, integer, 12) if avx512.serves(integer) else (integer >> 12) | _ONE_BITS
    return from_bits(pattern) - (1 - 2.0**-53)


class Stream:
    """Drawing replaces `words`; in generated code, store them back to keep the draw."""

    def __init__(self, words: Sequence[Lanes] | NDArray[np.uint64]) -> None:
        self.words = list(words)

    def integer(self) -> Lanes:
        """64 bits, of which the high ones are the best."""
        a, b, c, d = self.words
        ca, db = c ^ a, d ^ b
        # AVX-512 combines three words in one instruction, unless the result of two of them is shared.
        middle = ((b ^ c) ^ a, (c ^ (b << 17)) ^ a) if avx512.serves(a) else (b ^ ca, ca ^ (b << 17))
        self.words = [a ^ db, *middle, rotated(db, 45)]
        return a + d

    def step_back(self) -> None:
        """Undoes the last draw."""
        a, b, c, d = self.words
        db, mix = rotated(d, 64 - 45), b ^ c
        mix = mix ^ (mix << 17)
        first, second = a ^ db, mix ^ (mix << 34)
        self.words = [first, second, b ^ second ^ first, db ^ second]

    def uniform(self) -> Lanes:
        return unit_interval(self.integer())

    def exponential(self) -> Lanes:
        """An exponential number with mean 1, which is never 0."""
        return negated_log(self.uniform())

    def normal(self) -> Lanes:
        """A standard normal number, by Box and Muller (1958)."""
        return sqrt(2.0 * self.exponential()) * cos(math.pi * self.uniform())
