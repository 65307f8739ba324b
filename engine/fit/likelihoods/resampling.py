"""Systematic resampling (Kitagawa, 1996) within groups of particles, and their random streams, as generated code."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.elementary import exp, log
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, where
from jumpchain.engine.codegen.streams import WORDS, mixed, unit_interval
from jumpchain.engine.codegen.values import INT, Shape
from jumpchain.engine.fit.problem import Keys
from jumpchain.engine.fit.row_kernel import PADDING
from jumpchain.schemas.floats import Floats, Integers

_GOLDEN = 0x9E3779B97F4A7C15


class Resampled(NamedTuple):
    ancestors: Integers
    """Among all particles. A group without any weight keeps its own."""
    log_mean: Floats
    """Of each group's weights."""
    effective: Floats
    """Each group's effective number of particles."""


def derived(keys: Keys, index: int | Integers) -> Keys:
    """Keys that share nothing with these, or with those of another index."""
    offsets = np.atleast_1d(np.asarray(index) + 1).astype(np.uint64)
    return np.asarray(mixed(keys + offsets * np.uint64(_GOLDEN)))


def resampled(log_weights: Floats, keys: Keys) -> Resampled:
    """From the logarithms by group and particle."""
    groups, size = log_weights.shape
    weights, found = np.zeros(groups * size + PADDING), np.empty((2, groups))
    weights[:-PADDING], ancestors, shape = (
        log_weights.ravel(),
        np.empty(groups * size, np.int64),
        Shape(jit.vector_width()),
    )
    arrays = {"logs": weights, "weights": np.empty(size + PADDING), "ancestors": ancestors, "found": found}
    jit.compiled((_resample, shape), partial(_resample, shape))(groups=groups, size=size, keys=keys, **arrays)
    return Resampled(ancestors, found[0], found[1])


def _resample(shape: Shape, f: Function) -> None:
    size, weights, found = f.integer("size"), f.array("weights"), f.array("found")
    with f.range(0, f.integer("groups")) as group:
        first = group * size
        logs, ancestors = f.array("logs").at(first), f.array("ancestors", INT).at(first)
        top, total, squares = f.variable(-INFINITY), f.variable(0.0), f.variable(0.0)
        with f.range(0, size) as particle:
            top.set(where(logs[particle] > top, logs[particle], top))
            ancestors[particle] = 0
        with f.range(0, size, shape.lanes) as particle:
            weights.store(particle, where(top > -INFINITY, exp(logs.load(particle, shape) - top), 1.0), shape)
        with f.range(0, size) as particle:
            total.set(total + weights[particle])
            squares.set(squares + weights[particle] * weights[particle])
            weights[particle] = total
        found[group] = top + log(total / size.to_real())
        found[group + f.integer("groups")] = where(top > -INFINITY, total * total / squares, 0.0)
        # Each particle claims the first tooth past those before it; one without a tooth is overwritten by the next.
        # A running maximum then fills in the other teeth, so that no branch depends on the weights.
        offset, spacing = unit_interval(f.array("keys", INT)[group]), size.to_real() / total
        with f.range(1, size) as particle:
            tooth = (weights[particle - 1] * spacing + offset).to_int()
            with f.when((tooth < size) & (weights[particle - 1] < total)):
                ancestors[tooth] = particle
        latest = f.variable(0)
        with f.range(0, size) as tooth:
            latest.set(where(ancestors[tooth] > latest, ancestors[tooth], latest))
            ancestors[tooth] = first + latest


def fill_streams(streams: NDArray[np.uint64], keys: Keys) -> None:
    """For groups of one size. A particle's words follow from its group's key and its place in the group."""
    jit.compiled(_fill_streams, _fill_streams)(
        groups=len(keys), words=streams.size // len(keys), keys=keys, streams=streams
    )


def _fill_streams(f: Function) -> None:
    with f.range(0, f.integer("groups")) as group:
        key, streams = f.array("keys", INT)[group], f.array("streams", INT).at(group * f.integer("words"))
        with f.range(0, f.integer("words")) as word:
            streams[word] = mixed(key + (word + 1) * _GOLDEN)


def words_for(keys: Keys, size: int) -> NDArray[np.uint64]:
    """Streams as `draw_each` takes them."""
    fill_streams(streams := np.empty((len(keys) * size, WORDS), np.uint64), keys)
    return np.ascontiguousarray(streams.T)
