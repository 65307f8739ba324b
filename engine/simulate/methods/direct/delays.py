"""Plain delays within the direct method's straight-line loop, for a lone trajectory.

An arrival that comes before the next jump takes that step's place and uses up its random numbers, just as it would in
`TrajectoryControl.wait`. So which of the two sees to it changes no trajectory.
"""

from dataclasses import dataclass
from functools import partial, reduce
from operator import add

from jumpchain.engine.codegen.functions import Array, Variable
from jumpchain.engine.codegen.lanes import where
from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.faults import Failure
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Counts
from jumpchain.engine.simulate.kernel import pending
from jumpchain.engine.simulate.kernel.control import TrajectoryControl
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import Expression

_MOST_DELAYED = 16


@dataclass(frozen=True)
class Delays:
    lengths: tuple[Expression | None, ...]
    arrivals: tuple[Counts, ...]

    @classmethod
    def of(cls, model: LoweredModel) -> "Delays":
        delays = [it.delay for it in model.reactions]
        return cls(tuple(it.length if it else None for it in delays), tuple(it.arrivals if it else () for it in delays))

    def next_changes(self, lane: Lane, arrives: Value, width: int) -> Array:
        """A row of `arrival_changes`: that of the first pending firing if it arrives, and else one of zeros."""
        source = where(arrives, pending.entry(lane, 0)[pending.SOURCE], float(len(self.lengths)))
        return lane.f.array("arrival_changes").at(source.to_int() * width)

    def schedule(
        self, control: TrajectoryControl, lane: Lane, chosen: list[Value], time: Value, failure: Variable
    ) -> None:
        """Makes the firing pending, if the reaction that has been `chosen` is delayed."""
        f, delayed = lane.f, {index: length for index, length in enumerate(self.lengths) if length}
        with f.when(reduce(add, [chosen[index] for index in delayed]) > 0.0):
            source, length = reduce(add, [chosen[index] * float(index) for index in delayed]).to_int(), f.variable(0.0)
            for index, expression in delayed.items():
                scope = lane.scope(time)
                scope.draw = partial(control.draw, lane)
                with f.when(chosen[index] > 0.0):
                    length.set(scope.value(expression))
            full = lane.integer("heap_size") >= f.integer("most_pending")
            failure.set(where(length >= 0.0, where(full, Failure.PENDING, Failure.NONE), Failure.DELAY))
            pending.push(lane, time + length, source)


def are_plain(model: LoweredModel) -> bool:
    """Whether only a few reactions are delayed, each by a length that reads no slot, and they only change counts."""
    program, delays = model.program, [it.delay for it in model.reactions if it.delay]
    others = any(it.delay for it in program.events) or any(it.cancels for it in model.reactions) or any(program.later)
    reading = slots_read([it.length for it in delays], program.definitions)
    return len(delays) <= _MOST_DELAYED and not (others or reading)
