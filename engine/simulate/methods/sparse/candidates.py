"""Draws the candidates of several trials ahead, in short loops whose steps overlap, cache misses and all.

Trial n always uses the n-th random numbers. So when the weights change, the candidates that were not reached are drawn
again from the same numbers, which nothing has looked at, and how far we draw ahead has no effect on a trajectory.
"""

from typing import NamedTuple

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.streams import WORDS, Stream, mixed
from jumpchain.engine.codegen.values import INT, Shape, Value
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.engine.simulate.methods.sparse.layout import Family, Layout, family_record
from jumpchain.engine.simulate.methods.sparse.sampler import Sampler

BLOCK = 128
"""The trials whose random numbers are made at once."""
_STREAMS = Shape(4)  # the same on every processor
_WAIT, _HEIGHT, _CEILING, _REALS = range(0, 4 * BLOCK, BLOCK)
_FOR_FAMILY, _FOR_MEMBER, _FAMILY, _ROW, _INTEGERS = range(0, 5 * BLOCK, BLOCK)


class Candidate(NamedTuple):
    family: Value
    row: Array
    height: Value
    ceiling: Value


def memory() -> Arrays:
    return {
        "block_streams": aligned_zeros(WORDS, _STREAMS.width, dtype="u8"),
        "block": aligned_zeros(_REALS),
        "block_choices": aligned_zeros(_INTEGERS, dtype="i8"),
        "cursor": aligned_zeros(2, dtype="i8"),  # the next trial, and whether it is drawn already
    }


def start(lane: Lane) -> None:
    """Seeds a register's worth of streams from the trajectory's own."""
    f = lane.f
    with f.range(0, WORDS * _STREAMS.width) as word:
        stream = lane.stream()
        f.array("block_streams", INT)[word] = mixed(stream.integer())
        lane.put_stream(stream)
    f.array("cursor", INT)[0], f.array("cursor", INT)[1] = BLOCK, 0


def refill(f: Function, layout: Layout) -> None:
    stored, width = f.array("block_streams", INT), _STREAMS.width
    words = [f.variable(stored.load(word * width, _STREAMS)) for word in range(WORDS)]
    with f.range(0, BLOCK, width) as trial:
        stream = Stream([word.get() for word in words])
        f.array("block")[trial + _WAIT] = stream.uniform()
        for use in (_FOR_FAMILY, _FOR_MEMBER)[: 1 + layout.bundled]:
            f.array("block_choices", INT)[trial + use] = stream.integer()
        for word, value in zip(words, stream.words, strict=True):
            word.set(value)
    for index, word in enumerate(words):
        stored[index * width] = word


def draw(f: Function, layout: Layout, sampler: Sampler, first: Value, end: Value) -> None:
    block, choices = f.array("block"), f.array("block_choices", INT)
    with f.range(first, end) as trial:
        drawn = sampler.draw(f, choices[trial + _FOR_FAMILY])
        choices[trial + _FAMILY] = drawn.family
        block[trial + _HEIGHT], block[trial + _CEILING] = drawn.height, drawn.ceiling
        if layout.large:
            family_record(f, drawn.family).prefetch(0)
        if not layout.bundled:
            _choose_row(f, layout, trial, drawn.family)
    if layout.bundled:
        with f.range(first, end) as trial:
            _choose_row(f, layout, trial, _member(f, layout, choices[trial + _FAMILY], choices[trial + _FOR_MEMBER]))


def _choose_row(f: Function, layout: Layout, trial: Value, row: Value) -> None:
    f.array("block_choices", INT)[trial + _ROW] = row * layout.row_length
    if layout.large:
        f.array("reaction_rows", INT32).prefetch(row * layout.row_length)


def _member(f: Function, layout: Layout, family: Value, random: Value) -> Value:
    record = family_record(f, family)
    members = record[Family.MEMBERS]
    end = (record[Family.ROW] + random.high_product(members) + 1) * layout.row_length
    aliased = (random * members) >> 2 >= f.array("row_words", INT)[(end >> 1) - 2]
    return f.array("reaction_rows", INT32)[end - 2 + aliased.to_int()]  # a choice by `where` becomes a branch


def wait_factor(f: Function, trial: Value) -> Value:
    return f.array("block")[trial + _WAIT]


def candidate(f: Function, trial: Value) -> Candidate:
    block, choices = f.array("block"), f.array("block_choices", INT)
    row = f.array("reaction_rows", INT32).at(choices[trial + _ROW])
    return Candidate(choices[trial + _FAMILY], row, block[trial + _HEIGHT], block[trial + _CEILING])
