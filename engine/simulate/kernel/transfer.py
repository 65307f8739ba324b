"""Moves a trajectory between its population and a lane."""

from jumpchain.engine.codegen.streams import WORDS, mixed
from jumpchain.engine.codegen.values import INT, REAL, Operand, Value
from jumpchain.engine.simulate.kernel import pending
from jumpchain.engine.simulate.kernel.memory import IDLE, Lane, skip_step
from jumpchain.engine.simulate.population import Status


def _exchange(lane: Lane, inward: bool) -> None:
    """Copies what every method keeps of a trajectory into its lane, or out of it."""
    f, program, conditions = lane.f, lane.program, len(lane.program.conditions)
    shared = [
        ("state", lane.own("states", program.slots, REAL), program.slots),
        ("random", lane.own("streams", WORDS), WORDS),
        ("truth", lane.own("truths", conditions), conditions),
        ("lane_steps", lane.own("steps"), 1),
        ("next_point", lane.own("points"), 1),
        ("peaks", lane.outcomes, 2 * len(program.extremes)),
    ]
    for name, own, count in shared:
        held = f.array(name, own.element).at(lane.index)
        for item in f.each(count):
            if inward:
                held[item * lane.lanes] = own[item]
            else:
                own[item] = held[item * lane.lanes]


def enter(lane: Lane, trajectory: Value) -> None:
    """Puts a READY trajectory into a lane."""
    lane.put_integer("trajectory", 0, trajectory)
    lane.set_time(lane.own("clocks", 1, REAL)[0])
    _exchange(lane, inward=True)
    with lane.f.range(0, lane.f.integer("reactions")) as reaction:
        lane.put("fired", reaction, 0.0)
    for word in range(WORDS * lane.program.draws):
        lane.put_integer("jump_random", word, mixed(~lane.integer("random", word)))
    if lane.program.delays:
        pending.load(lane)


def leave(lane: Lane, status: Value, clock: Value) -> None:
    """A function's body: hands the lane's trajectory back to its population, and frees the lane."""
    f, events = lane.f, lane.f.variable(0.0)
    _exchange(lane, inward=False)
    with f.range(0, f.integer("reactions")) as reaction:
        events.set(events + lane.get("fired", reaction))
    lane.own("status")[0], lane.own("clocks", 1, REAL)[0], lane.own("events", 1, REAL)[0] = status, clock, events
    if lane.program.delays:
        pending.store(lane, (status <= Status.PAUSED) | (f.integer("restartable") != 0))
    lane.put_integer("trajectory", 0, IDLE)


def suspend(lane: Lane) -> Operand:
    """A function's body, as the block overlaps other arrays: saves the lane, and returns the trajectory's status."""
    f, words = lane.f, lane.f.integer("lane_words")
    with f.when(words == 0):  # The pending jump will be drawn afresh, so its numbers must not serve again.
        lane.put_stream(skip_step(lane.stream()))
        f.finish(Status.READY)
    workspace = f.array("workspaces", INT).at(lane.integer("trajectory") * words)
    with f.range(0, words) as word:
        workspace[word] = lane.integer("lane_block", word)
    return Status.PAUSED


def resume(lane: Lane, trajectory: Value) -> None:
    """Puts a PAUSED trajectory into a lane, with the whole memory that it left."""
    lane.f.call(
        lambda f, *place: _resume(Lane(f, lane.program, lane.lanes, place[0]), place[1]), lane.index, trajectory
    )
    if lane.program.delays:
        pending.load(lane)


def _resume(lane: Lane, trajectory: Value) -> None:
    f, words = lane.f, lane.f.integer("lane_words")
    with f.range(0, words) as word:
        lane.put_integer("lane_block", word, f.array("workspaces", INT)[trajectory * words + word])
