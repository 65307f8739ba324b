"""Draws for NumPy, one from each of many streams, with the bits that a kernel's `draw` gives."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.streams import Stream, seeded
from jumpchain.engine.codegen.values import INT
from jumpchain.engine.model.draws.samplers import WITHOUT_LOOPS, are_valid, draw
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.model import Distribution
from jumpchain.schemas.language.network import Column


def draw_each(name: str, arguments: Sequence[ArrayLike], words: NDArray[np.uint64]) -> Floats:
    """One number from each stream of `words`, laid out as `seeded` gives them and advanced in place.

    An argument is a number, or an array with one for each stream. Impossible ones give NaN.
    """
    count = words.shape[1]
    table = np.array([np.broadcast_to(it, count) for it in arguments], np.float64) + 0.0
    with np.errstate(all="ignore"):
        if name in WITHOUT_LOOPS:
            valid, stream = are_valid(name, list(table)), Stream(words)
            values = np.where(valid, WITHOUT_LOOPS[name](stream, *table), np.nan)
            words[:] = np.where(valid, stream.words, words)
            return values
    values, memory = np.empty(count), np.ascontiguousarray(words)
    jit.compiled((_emit, name), partial(_emit, name))(count=count, table=table, words=memory, values=values)
    words[:] = memory
    return values


def _emit(name: str, f: Function) -> None:
    count = f.integer("count")
    with f.range(0, count) as index:
        arguments = [f.array("table")[index + count * row] for row in range(len(DISTRIBUTIONS[name].arguments))]
        f.array("values")[index] = draw(f, name, arguments, f.array("words", INT).at(index), count)


def drawn_values(law: Distribution, seed: int, first: int, count: int, purpose: int) -> Floats:
    """A drawn parameter or initial value, for the trajectories `first`, `first` + 1, …"""
    if isinstance(law, Column):
        return law.array[np.arange(first, first + count) % len(law.values)]
    words = seeded(seed, first, count, purpose)
    if law.poisson is None:
        return draw_each(law.law, law.arguments, words)
    # Stream version 1 fixes a Poisson start as the quantile of one uniform number.
    from scipy.stats import poisson  # slow to import, and seldom needed

    return np.asarray(poisson.ppf(Stream(words).uniform(), law.poisson), np.float64)
