"""The states of a run of steps, from which the grid is filled in afterwards. Its rows are a power of two."""

from collections.abc import Mapping, Sequence

import numpy as np

from jumpchain.engine.codegen.functions import Array
from jumpchain.engine.codegen.jit import aligned_zeros, vector_width
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, at_most, bits, where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import INT, Shape, Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel import recording
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane
from jumpchain.schemas.floats import Floats

_BLOCK = recording.GRID_PADDING
_FEWEST_POINTS_TO_MERGE = 300


def memory(program: Program, lanes: int, rows: int, points: int) -> Arrays:
    return {
        "journal": aligned_zeros(rows + 1, program.slots, lanes),  # the state before each step
        "journal_times": aligned_zeros(rows + 1, lanes),  # when that state was entered
        "journal_blanks": np.zeros(1, np.int64),  # how many of the last times are infinite
        "journal_places": aligned_zeros(points + _BLOCK, dtype=np.int64),  # of the states at a lane's grid times
    }


def suits_merging(grid: Floats) -> bool:
    """Merging compares the bits of times, which is quicker, and right beside a time that is positive."""
    return len(grid) >= _FEWEST_POINTS_TO_MERGE and bool(grid[0] >= 0)


class Journal:
    """Holds the state of all lanes while they step.

    Reading it back from the rows spares registers but takes longer, which pays only if a second vector fills the wait.
    """

    def __init__(self, lanes: Lane, moving: Sequence[int], rows: int) -> None:
        f, program = lanes.f, lanes.program
        self._lanes, self._rows, self.taken = lanes, rows, f.variable(0)
        written = slots_read(program.recorded, program.definitions)
        self._read_back = sorted({*written} & {*moving}) if lanes.shape.copies > 1 else []
        self._copied = sorted({*written} - {*self._read_back})
        self._held = {slot: f.variable(lanes.get("state", slot)) for slot in moving if slot not in self._read_back}
        lanes.put("journal_times", 0, -INFINITY)
        self._write(self._read_back, {})

    def state(self) -> dict[int, Value]:
        """The slots that move."""
        row = self.taken * self._lanes.program.slots
        read_back = {slot: self._lanes.get("journal", row + slot) for slot in self._read_back}
        return read_back | {slot: variable.get() for slot, variable in self._held.items()}

    def add(self, time: Value, state: dict[int, Value]) -> None:
        self._write(self._copied, self._held)
        self.taken.set(self.taken + 1)
        self._lanes.put("journal_times", self.taken, time)
        self._write(self._read_back, state)
        for slot, variable in self._held.items():
            variable.set(state[slot])

    def close(self) -> None:
        lanes, blanks = self._lanes, self._lanes.f.array("journal_blanks", INT)
        for slot, value in self.state().items():
            lanes.put("state", slot, value)
        with lanes.f.range(self.taken + 1, self._rows + 1 - blanks[0]) as row:
            lanes.put("journal_times", row, INFINITY)
        blanks[0] = self._rows - self.taken

    def _write(self, slots: Sequence[int], state: Mapping[int, Value]) -> None:
        read, row = self._lanes.reader(state), self.taken * self._lanes.program.slots
        for slot in slots:
            self._lanes.put("journal", row + slot, read(slot))


def record(lane: Lane, rows: int, merging: bool) -> None:
    """Records the grid times that a lane has passed. A few are searched for, and many are merged with the journal."""
    f, journal, point = lane.f, lane.f.array("journal").at(lane.index), lane.f.variable(-1)

    def searched(time: Value) -> Array:
        """A binary search without branches. Its strides are powers of two, or LLVM would put the branches back."""
        row: Lanes = 0
        for level in reversed(range(rows.bit_length() - 1)):
            row = row + ((lane.get("journal_times", row + (1 << level)) <= time).to_int() << level)
        return journal.at(row * (lane.program.slots * lane.lanes))

    def merged(time: Value) -> Array:
        point.set(point + 1)
        return journal.at(f.array("journal_places", INT)[point])

    if merging:
        with f.when(lane.next_grid_time < lane.time):
            _merge_with_grid(lane)
    recording.record_before(lane, lane.time, merged if merging else searched)


def _merge_with_grid(lane: Lane) -> None:
    """Compares a block of grid times with a block of rows at once, and moves on from the one that ends first."""
    f, width, stride = lane.f, vector_width(), lane.program.slots * lane.lanes
    shape, grid = Shape(width, _BLOCK // width), f.array("grid").at(lane.integer("next_point"))
    point, row, places = f.variable(0), f.variable(0), f.variable(0, shape)
    with f.loop() as loop:
        times, place = grid.load(point, shape), (row * stride).spread(shape)
        for later in range(1, _BLOCK):
            place = where(lane.get("journal_times", row + later) <= times, place + stride, place)
        places.set(where(lane.get("journal_times", row) <= times, place, places))
        f.array("journal_places", INT)[point] = places
        last_time, end_of_rows = bits(grid[point + (_BLOCK - 1)]), bits(lane.get("journal_times", row + _BLOCK))
        loop.leave_if(at_most(end_of_rows, last_time) >= bits(lane.time))
        forward = (last_time < end_of_rows).to_int() * _BLOCK
        point.set(point + forward)
        row.set(row + (_BLOCK - forward))
