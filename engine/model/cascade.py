"""The order of events at one instant, as a formula that takes generated values and NumPy arrays alike.

An event is pending from when its condition turns true. The first pending one fires, all conditions are looked at
again, and so on until none is pending.
"""

from collections.abc import Sequence

from jumpchain.engine.codegen.lanes import Lanes, where
from jumpchain.engine.codegen.scope import Scope
from jumpchain.engine.model.program import Event

LONGEST_CASCADE = 10_000

FALSE, TRUE, RETIRED, PENDING = 0, 1, 2, 4
"""A condition's *truth*: what it was when last looked at. A passage that has happened, or a spent `once` event, is
retired. PENDING is added while an event waits for its turn."""
NONE_DUE = -1


def starting_truth(event: Event) -> int:
    return FALSE if event.at_start else TRUE


def next_firing(events: Sequence[Event], scope: Scope, truths: Sequence[Lanes]) -> tuple[Lanes, list[Lanes]]:
    """The index of the event that fires next, and the truths once it has."""
    due: Lanes = NONE_DUE
    seen = []
    for index, (event, truth) in reversed(list(enumerate(zip(events, truths, strict=True)))):
        holds = scope.holds(event.when)
        pending = (truth >= PENDING) | (holds & (truth == FALSE))
        seen.append((where(truth == RETIRED, RETIRED, where(holds, TRUE, FALSE)), where(pending, PENDING, 0)))
        due = where(pending, index, due)
    return due, [
        where(due == index, RETIRED if event.once else now, now + waiting)
        for index, (event, (now, waiting)) in enumerate(zip(events, reversed(seen), strict=True))
    ]
