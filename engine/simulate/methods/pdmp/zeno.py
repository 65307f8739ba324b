"""Notices an event whose firings close in on one instant, as the bounces of a ball do (Zeno behaviour).

Rounding would soon hide them. The condition would then stay true, and the ball fall through the floor unremarked.
"""

import numpy as np

from jumpchain.engine.codegen.lanes import INFINITY, NAN, at_most, where
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.memory import Arrays, Lane

_FIRED, _GAP, _FIRST_GAP, _SHORTENINGS, _COLUMNS = range(5)
_FEWEST_SHORTENINGS = 3
_SHARE_OF_THE_FIRST_GAP = _SHARE_OF_A_NOISE_STEP = 2.0**-10
_SHARE_OF_THE_TIME = 2.0**-20


def memory(program: Program) -> Arrays:
    return {"firing_gaps": np.zeros(_COLUMNS * len(program.events)), "last_jump": np.zeros(1)}


def start(lane: Lane) -> None:
    note_jump(lane)
    with lane.f.range(0, len(lane.program.events)) as event:
        lane.put("firing_gaps", event * _COLUMNS + _FIRED, -INFINITY)


def note_jump(lane: Lane) -> None:
    """Firings that a reaction parts may be close by chance, so the count begins again."""
    lane.put("last_jump", 0, lane.time)


def note_firing(lane: Lane, event: int) -> Value:
    """Returns whether the gaps between this event's firings have kept shortening until next to nothing is left."""
    record, now = lane.f.array("firing_gaps").at(event * _COLUMNS), lane.time
    gap = where(record[_FIRED] > lane.get("last_jump"), now - record[_FIRED], NAN)
    shorter = (gap > 0.0) & (gap < record[_GAP])
    first_gap, shortenings = where(shorter, record[_FIRST_GAP], gap), where(shorter, record[_SHORTENINGS] + 1.0, 0.0)
    record[_FIRED], record[_GAP], record[_FIRST_GAP], record[_SHORTENINGS] = now, gap, first_gap, shortenings
    tiny = at_most(_SHARE_OF_THE_TIME * abs(now), _SHARE_OF_A_NOISE_STEP * lane.f.real("sde_dt"))
    crowded: Value = (shortenings >= float(_FEWEST_SHORTENINGS)) & (
        gap < at_most(tiny, _SHARE_OF_THE_FIRST_GAP * first_gap)
    )
    return crowded
