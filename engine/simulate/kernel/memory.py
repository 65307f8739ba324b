"""The lanes of a kernel. Each carries one trajectory at a time; its arrays are indexed by item, then by lane."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.functions import INT32, Array, Function
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.jit import aligned_zeros
from jumpchain.engine.codegen.lanes import at_most
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.streams import WORDS, Stream
from jumpchain.engine.codegen.values import INT, SCALAR, Operand, Shape, Value
from jumpchain.engine.model.program import Counts, Program

IDLE = -1

Arrays = dict[str, NDArray[Any]]


def lane_memory(program: Program, reactions: int, lanes: int) -> Arrays:
    delayed: Arrays = (
        {"heap_size": np.zeros(lanes, np.int64), "next_arrival": np.zeros(lanes)} if program.delays else {}
    )
    return delayed | {
        # Random jumps have a stream apart, since a method may have looked at the next numbers of its own.
        "jump_random": np.zeros((WORDS * program.draws, lanes), np.uint64),
        "trajectory": np.full(lanes, IDLE, np.int64),  # its place in the population
        "time": aligned_zeros(lanes),
        "state": aligned_zeros(program.slots, lanes),
        "random": aligned_zeros(WORDS, lanes, dtype=np.uint64),
        "fired": aligned_zeros(reactions, lanes),
        "lane_steps": np.zeros(lanes, np.int64),
        "next_point": np.zeros(lanes, np.int64),
        "truth": aligned_zeros(len(program.conditions), lanes, dtype=np.int64),
        "peaks": aligned_zeros(2 * len(program.extremes), lanes),  # each peak, then its time
    }


def change_tables(name: str, rows: Sequence[Counts]) -> Arrays:
    """Tables of the slots that each reaction touches, and of what it adds to each."""
    pairs = np.array([number for changes in rows for pair in changes for number in pair], np.int64)
    return {
        f"{name}_starts": np.cumsum([0, *map(len, rows)], dtype=np.int32),
        f"{name}_slots": pairs[::2].astype(np.int32),
        f"{name}_amounts": pairs[1::2].astype(np.float64),
    }


@contextmanager
def each_change(f: Function, reaction: Value, name: str = "change") -> Iterator[tuple[Value, Value]]:
    """A loop over a reaction's row of `change_tables`."""
    starts = f.array(f"{name}_starts", INT32)
    with f.range(starts[reaction], starts[reaction + 1]) as at:
        yield f.array(f"{name}_slots", INT32)[at], f.array(f"{name}_amounts")[at]


def skip_step(stream: Stream) -> Stream:
    """Uses up the two random numbers of a step of the direct method."""
    stream.integer(), stream.integer()
    return stream


class Lane:
    """Emits reads and writes of one lane's memory, or, given a shape, of that many lanes from `index` on."""

    def __init__(self, f: Function, program: Program, lanes: int, index: Operand, shape: Shape = SCALAR) -> None:
        self.f, self.program, self.lanes, self.index, self.shape = f, program, lanes, index, shape

    def get(self, name: str, item: Operand = 0, element: str = "double") -> Value:
        return self.f.array(name, element).load(self.index + item * self.lanes, self.shape)

    def put(self, name: str, item: Operand, value: Operand, element: str = "double") -> None:
        self.f.array(name, element).store(self.index + item * self.lanes, value, self.shape)

    def integer(self, name: str, item: Operand = 0) -> Value:
        return self.get(name, item, INT)

    def put_integer(self, name: str, item: Operand, value: Operand) -> None:
        self.put(name, item, value, INT)

    @property
    def time(self) -> Value:
        return self.get("time")

    def set_time(self, time: Operand) -> None:
        self.put("time", 0, time)

    @property
    def busy(self) -> Value:
        busy: Value = self.integer("trajectory") != IDLE
        return busy

    @property
    def next_grid_time(self) -> Value:
        """The first time of the grid that is not yet recorded, or infinity."""
        return self.f.array("grid")[self.integer("next_point")]

    @property
    def next_stop(self) -> Value:
        """The next grid time, arrival or pause."""
        return self.before_arrival(at_most(self.next_grid_time, self.f.real("pause_time")))

    def before_arrival(self, time: Value) -> Value:
        """A time, or that of the next delayed firing if it is sooner."""
        sooner: Value = at_most(time, self.get("next_arrival")) if self.program.delays else time
        return sooner

    def own(self, name: str, width: int = 1, element: str = INT) -> Array:
        """The part of one of the population's arrays that belongs to the lane's trajectory."""
        return self.f.array(name, element).at(self.integer("trajectory") * width)

    @property
    def row(self) -> Array:
        return self.f.array("rows").at(self.integer("trajectory") * self.f.integer("row_length"))

    @property
    def outcomes(self) -> Array:
        return self.row.at(self.f.integer("cells"))

    def stream(self) -> Stream:
        return Stream([self.integer("random", word) for word in range(WORDS)])

    def put_stream(self, stream: Stream) -> None:
        for word, value in enumerate(stream.words):
            self.put_integer("random", word, value)

    def reader(self, held: Mapping[int, Value]) -> Callable[[int], Value]:
        """Reads a slot from those `held` in registers, or else from the lane's state."""
        return lambda slot: held[slot] if slot in held else self.get("state", slot)

    def scope(self, time: Bounded, slot: Callable[[int], Bounded] | None = None) -> Scope:
        """A scope at a time or over an interval of times, in the lane's state unless `slot` reads another."""
        constants = self.f.array("constants")
        return Scope(self.program.definitions, slot or (lambda it: self.get("state", it)), constants.load, time)
