"""What no jump or event may do in any kind of job. Each fault is told as a cause and advice, for `Snapshot.error`."""

import math
from collections.abc import Container, Iterable

import numpy as np

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.codegen.lanes import Lanes, is_finite
from jumpchain.engine.model.snapshot import Snapshot
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import quote
from jumpchain.schemas.language.network import Channel, Trigger

LONGEST_CASCADE = 10_000


def assigned(value: Lanes, is_count: bool) -> tuple[Lanes, Lanes]:
    """What an assignment stores, and whether it may. A count is forgiven rounding noise: 0.1 × 30 is 3."""
    if not is_count:
        return value, is_finite(value)
    count = nearest_whole(value) + 0.0
    return count, (abs(value - count) <= 1e-9 + count * 2.0**-50) & (count >= 0.0) & (count <= float(LARGEST_COUNT))


def endless_cascade(event: Trigger) -> tuple[str, str]:
    cause = f"Events kept triggering each other ({quote(event.name)} among them)"
    return cause, f"At most {LONGEST_CASCADE:,} may fire at one instant."


def bad_propensity(state: Snapshot, suspects: Iterable[Channel]) -> tuple[str, str]:
    rule = "A propensity must be finite and not negative."
    for reaction in suspects:
        if not 0 <= (value := state.value(reaction.guarded_propensity())) < math.inf:
            return f"The propensity of reaction {quote(reaction.name)} became {value:g}", rule
    return "The propensities grew without bound", rule


def bad_jump(state: Snapshot, source: Channel | Trigger, counts: Container[str]) -> tuple[str, str]:
    """`counts` are the names that must stay whole."""
    who = f"{'Event' if isinstance(source, Trigger) else 'Reaction'} {quote(source.name)}"
    for name, expression in source.assign.items():
        value = state.value(expression)
        with np.errstate(all="ignore"):
            if not assigned(np.float64(value), name in counts)[1]:
                rule = "A count must be a whole number from 0 to 2^53; floor() and max() help."
                return f"{who} would set {name} to {value:.12g}", rule if name in counts else "It must be finite."
    return f"{who} would take a count past 2^53", "Counts are exact only up to there."
