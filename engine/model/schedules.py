"""A long run of events at fixed times, as one event that steps through tables, so that its length costs no compiling.

The one event fires when and as its members would, so no trajectory changes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.model.program import UNNAMED
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, names, nodes
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.network import Network, Trigger

FEWEST_MEMBERS = 8
_MOST_SHAPES = 4


@dataclass(frozen=True)
class Schedule(Trigger):
    members: tuple[str, ...] = ()
    counter: str = ""
    """The parameter that counts those that have fired."""


def with_schedules(network: Network) -> Network:
    events, counters = list[Trigger](), {}
    for run in _runs(network.events):
        if len(run) < FEWEST_MEMBERS or len(set(map(_shape, run))) > _MOST_SHAPES:
            events += run
        else:
            events.append(schedule := _merged(run, f"{UNNAMED}of {len(events)}"))
            counters[schedule.counter] = Number(0.0)
    return (
        replace(network, events=tuple(events), parameters={**network.parameters, **counters}) if counters else network
    )


def _time(event: Trigger) -> float:
    """The first double at which it is due, if that is all that there is to it, and else NaN."""
    plain = event.at_start and event.persistent and not (event.let or event.delay or event.priority)
    match event.when:
        case Call(">=" | ">" as op, (Name(name), time)) if plain and name == TIME and not names(time):
            first = float(portable_value(time, {}))
            return (
                math.nan if draws_in(event.assign.values()) else math.nextafter(first, math.inf) if op == ">" else first
            )
    return math.nan


def _runs(events: Sequence[Trigger]) -> Iterator[list[Trigger]]:
    """The events in runs of neighbours whose times increase."""
    run: list[Trigger] = []
    for event in events:
        if run and not _time(event) > _time(run[-1]):
            yield run
            run = []
        run.append(event)
    yield run


def _shape(event: Trigger) -> tuple[object, ...]:
    """An event's assignments without their numbers."""

    def outline(node: Expression) -> object:
        return (node.op, len(node.args)) if isinstance(node, Call) else node if isinstance(node, Name) else None

    return tuple((name, *map(outline, nodes(value))) for name, value in event.assign.items())


def _merged(run: list[Trigger], counter: str) -> Schedule:
    def by_member(places: Sequence[int], values: Sequence[float]) -> Expression:
        curve = Curve.of("schedule", list(map(float, places)), values, step=True, period=None)
        return Number(values[0]) if len(set(map(repr, values))) == 1 else call(curve.lookup, Name(counter))

    def joined(places: list[int], alike: Sequence[Expression]) -> Expression:
        first = alike[0]
        if isinstance(first, Call):
            columns = zip(*(it.args for it in alike if isinstance(it, Call)), strict=True)
            return Call(first.op, tuple(joined(places, column) for column in columns))
        return (
            first
            if isinstance(first, Name)
            else by_member(places, [it.value for it in alike if isinstance(it, Number)])
        )

    shapes, assign = list(map(_shape, run)), dict[str, Expression]()
    for shape in dict.fromkeys(shapes):
        places = [place for place, own in enumerate(shapes) if own == shape]
        applies = by_member(range(len(run)), [float(own == shape) for own in shapes])
        for name in run[places[0]].assign:
            value = joined(places, [run[place].assign[name] for place in places])
            assign[name] = (
                value if len(places) == len(run) else call("if", applies, value, assign.get(name, Name(name)))
            )
    assign[counter] = call("+", Name(counter), Number(1.0))
    when = call(">=", Name(TIME), by_member(range(len(run) + 1), [*map(_time, run), math.inf]))
    members = tuple(event.name for event in run)
    return Schedule(members[0], when, assign, True, False, entry=run[0].entry, members=members, counter=counter)
