"""Draws the candidates of several trials ahead, in short loops whose steps overlap, cache misses and all.

Trial n always uses the n-th random numbers. So when the weights change, the candidates that were not reached are drawn
again from the same numbers, which nothing has looked at, and how far we draw ahead has no effect on a trajectory.
"""

from typing import NamedTuple

from jumpchain.worker.engines.codegen.functions import INT32, Array, Function
from jumpchain.worker.engines.codegen.jit import aligned_zeros
from jumpchain.worker.engines.codegen.lanes import from_bits
from jumpchain.worker.engines.codegen.streams import WORDS, Stream, mixed
from jumpchain.worker.engines.codegen.values import INT, Operand, Shape, Value
from jumpchain.worker.engines.ensemble.kernel.memory import Arrays, Lane
from jumpchain.worker.engines.ensemble.methods.tabled.rates import family_record
from jumpchain.worker.engines.ensemble.methods.tabled.tables import Family, Layout
from jumpchain.worker.engines.ensemble.methods.tabled.urn import Urn

BLOCK = 128
"""The trials whose random numbers are made at once."""
_STREAMS = Shape(4)  # the same on every processor
_WAIT, _FAMILY, _MEMBER, _HEIGHT, _CEILING, _REALS = range(0, 6 * BLOCK, BLOCK)
_DRAWN_FAMILY, _DRAWN_ROW, _INTEGERS = range(0, 3 * BLOCK, BLOCK)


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
        "cursor": aligned_zeros(1, dtype="i8"),
    }


def start(lane: Lane) -> None:
    """Seeds a register's worth of streams from the trajectory's own."""
    f = lane.f
    with f.range(0, WORDS * _STREAMS.width) as word:
        stream = lane.stream()
        f.array("block_streams", INT)[word] = mixed(stream.integer())
        lane.put_stream(stream)
    f.array("cursor", INT)[0] = BLOCK


def refill(f: Function, layout: Layout) -> None:
    stored, width = f.array("block_streams", INT), _STREAMS.width
    words = [f.variable(stored.load(word * width, _STREAMS)) for word in range(WORDS)]
    with f.range(0, BLOCK, width) as trial:
        stream = Stream([word.get() for word in words])
        for use in (_WAIT, _FAMILY, _MEMBER)[: 2 + layout.bundled]:
            f.array("block")[trial + use] = stream.uniform()
        for word, value in zip(words, stream.words, strict=True):
            word.set(value)
    for index, word in enumerate(words):
        stored[index * width] = word


def draw(f: Function, layout: Layout, urn: Urn, first: Value, end: Value) -> None:
    block, choices = f.array("block"), f.array("block_choices", INT)
    with f.range(first, end) as trial:
        drawn = urn.draw(f, block[trial + _FAMILY])
        choices[trial + _DRAWN_FAMILY] = drawn.family
        block[trial + _HEIGHT], block[trial + _CEILING] = drawn.height, drawn.ceiling
    with f.range(first, end) as trial:
        row = _member(f, layout, choices[trial + _DRAWN_FAMILY], block[trial + _MEMBER]) * layout.row_length
        choices[trial + _DRAWN_ROW] = row


def _member(f: Function, layout: Layout, family: Value, uniform: Value) -> Operand:
    if not layout.bundled:
        return family
    record = family_record(f, family)
    place = uniform * record[Family.MEMBERS].to_real()
    column = place.to_int()
    alias = f.array("aliases", INT).at(3 * (record[Family.ROW] + column))
    return alias[1 + (place >= from_bits(alias[0])).to_int()]


def wait_factor(f: Function, trial: Value) -> Value:
    return f.array("block")[trial + _WAIT]


def candidate(f: Function, trial: Value) -> Candidate:
    block, choices = f.array("block"), f.array("block_choices", INT)
    row = f.array("reaction_rows", INT32).at(choices[trial + _DRAWN_ROW])
    return Candidate(choices[trial + _DRAWN_FAMILY], row, block[trial + _HEIGHT], block[trial + _CEILING])
