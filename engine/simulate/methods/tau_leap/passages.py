"""The time of a passage that a leap has brought about. The leap's end would be late by half a leap on average."""

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.lanes import at_least, at_most, next_up, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.cascade import FALSE, RETIRED
from jumpchain.engine.simulate.kernel import watched
from jumpchain.engine.simulate.kernel.memory import Lane

_BISECTIONS = 16


def note_passages(lane: Lane, end: Value) -> None:
    """Times the passages of a lane that is still at the start of a leap in time, but at its end in counts.

    A passage that holds at the end is timed as if the counts had moved there evenly from `before`.
    """
    f, program, now = lane.f, lane.program, lane.time
    passages = tuple(enumerate(program.passages, len(program.events)))
    for index, passage, at_end, within in watched.each(lane, lane.scope(end), passages):
        with f.when(at_end.holds(passage) & (lane.integer("truth", index) == FALSE)):
            share, step = f.variable(1.0), f.variable(0.5)
            with f.range(0, _BISECTIONS):
                earlier = share - step
                share.set(where(within(_partway(lane, earlier, end)).holds(passage), earlier, share))
                step.set(0.5 * step)
            lane.put_integer("truth", index, RETIRED)
            lane.outcomes[program.outcome_of(index)] = at_most(at_least(now + share * (end - now), next_up(now)), end)


def _partway(lane: Lane, share: Value, end: Value) -> Scope:
    time = lane.time + share * (end - lane.time)
    plain = lane.scope(time)

    def read(slot: int) -> Bounded:
        if slot >= lane.program.species:
            return plain.slot(slot)
        before = lane.get("before", slot)
        return before + nearest_whole(share * (lane.get("state", slot) - before))

    return lane.scope(time, read)
