"""The order of events at one instant, as a formula that takes generated values and NumPy arrays alike.

An event is *triggered* when its condition turns true, and is pending from then, or from the end of its delay. The
pending one of the highest priority fires, or the first of those. All conditions are then looked at again, and so on
until none is pending.
"""

from collections.abc import Sequence

from jumpchain.engine.codegen.lanes import INFINITY, Lanes, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.model.program import Event
from jumpchain.schemas.language.expression import Number

LONGEST_CASCADE = 10_000

FALSE, TRUE, RETIRED, PENDING = 0, 1, 2, 4
"""A condition's *truth*: what it was when last looked at. A passage that has happened, or a spent `once` event, is
retired. PENDING is added while an event waits for its turn."""
NONE_DUE = -1


def starting_truth(event: Event) -> int:
    return FALSE if event.at_start else TRUE


def look(events: Sequence[Event], scope: Scope, truths: Sequence[Lanes]) -> tuple[list[Lanes], list[Lanes]]:
    """The truths in the present state, and whether each event has just been triggered."""
    seen, triggered = [], []
    for event, truth in zip(events, truths, strict=True):
        holds = scope.holds(event.when)
        triggered.append(holds & ((truth & ~PENDING) == FALSE))
        pending = (truth >= PENDING) if event.delay else (truth >= PENDING) | triggered[-1]
        waiting = where(pending if event.persistent else pending & holds, PENDING, 0)
        seen.append(where(truth == RETIRED, RETIRED, where(holds, TRUE, FALSE) + waiting))
    return seen, triggered


def next_firing(events: Sequence[Event], scope: Scope, truths: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """The index of the event that fires next, and the truths once it has. It takes the truths that `look` gave."""
    due: Lanes = NONE_DUE
    highest: Lanes = -INFINITY
    ranked = any(event.priority for event in events)
    for index, event in reversed(list(enumerate(events))):
        wins = truths[index] >= PENDING
        if ranked:
            priority = scope.value(event.priority or Number(0.0))
            wins = wins & ~(priority < highest)
            highest = where(wins, priority, highest)
        due = where(wins, index, due)
    return due, [
        where(due == index, RETIRED if event.once else truth - PENDING if event.counter is None else FALSE, truth)
        for index, (event, truth) in enumerate(zip(events, truths, strict=True))
    ]
