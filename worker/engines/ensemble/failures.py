"""Why a trajectory cannot go on, and how that is told."""

import math
from collections.abc import Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.language.expression import Expression
from jumpchain.worker.engines.codegen.elementary import nearest_whole
from jumpchain.worker.engines.codegen.lanes import Lanes, is_finite
from jumpchain.worker.engines.ensemble.setup import Setup
from jumpchain.worker.engines.snapshot import Snapshot

LONGEST_CASCADE = 10_000
MOST_STIFF_VARIABLES = 300


class Failure(IntEnum):
    """Some come with a culprit: the index of a reaction, an event or a variable."""

    NONE = 0
    MAX_EVENTS = 1
    PROPENSITY = 2
    JUMP = 3
    """The culprit reaction would leave an impossible value. The state is that from before it."""
    EVENT = 4
    """Likewise the culprit event."""
    CASCADE = 5
    UNLOCATED = 6
    """The time at which a condition changes cannot be found."""
    DRIFT = 7
    """The drift of the culprit variable is not finite."""
    NOISE = 8
    """Likewise its noise."""
    FLOW = 9
    """No step that the clock can take keeps the culprit variable finite and within its tolerance."""
    STIFF = 10
    """The variables are stiff, and too many for the implicit method."""
    CROWDED = 11
    """The firings of the culprit event close in on one instant."""


def assigned(value: Lanes, is_count: bool) -> tuple[Lanes, Lanes]:
    """What an assignment stores, and whether it may. A count is forgiven rounding noise: 0.1 × 30 is 3."""
    if not is_count:
        return value, is_finite(value)
    count = nearest_whole(value) + 0.0
    return count, (abs(value - count) <= 1e-9 + count * 2.0**-50) & (count >= 0.0) & (count <= float(LARGEST_COUNT))


def explained(
    setup: Setup, failure: Failure, culprit: int, trajectory: int, clock: float, slots: NDArray[np.float64]
) -> JobError:
    state = Snapshot(setup.lowering, setup.origin + clock, slots)
    cause, advice = _cause(setup, failure, culprit, state)
    error = state.error(f"{cause} in trajectory {trajectory}", advice)
    return JobError(error.detail, trajectory=trajectory, **error.facts)


def _cause(setup: Setup, failure: Failure, culprit: int, state: Snapshot) -> tuple[str, str]:
    network = setup.network
    match failure:
        case Failure.MAX_EVENTS:
            advice = "If the model explodes, end it with 'stop_when'. Otherwise raise 'max_events', or use 'tau_leap'."
            return f"More than max_events ({setup.request.max_events:,}) steps were needed", advice
        case Failure.PROPENSITY:
            return _bad_propensity(setup, state), "A propensity must be finite and not negative."
        case Failure.JUMP:
            reaction = network.reactions[culprit]
            return _bad_value(setup, f"Reaction {quote(reaction.name)}", reaction.assign, state)
        case Failure.EVENT:
            event = network.events[culprit]
            return _bad_value(setup, f"Event {quote(event.name)}", event.assign, state)
        case Failure.CASCADE:
            cause = f"Events kept triggering each other ({quote(network.events[culprit].name)} among them)"
            return cause, f"At most {LONGEST_CASCADE:,} may fire at one instant."
        case Failure.CROWDED:
            cause = f"The firings of event {quote(network.events[culprit].name)} came ever closer together"
            return cause, "They cannot be followed to their limit. Give the model an event that ends them sooner."
        case Failure.DRIFT | Failure.NOISE:
            name, flow = list(network.variables.items())[culprit]
            term, law = ("noise", flow.noise) if flow.noise and failure == Failure.NOISE else ("drift", flow.drift)
            cause = f"The {term} of variable {quote(name)} became {state.value(law):g}"
            return cause, "It must be finite. Under a root, a power or a logarithm, max(0, …) guards against overshoot."
        case Failure.FLOW:
            cause = f"Variable {quote(list(network.variables)[culprit])} could not be kept finite and within tolerance"
            return cause, (
                "It may grow without bound there, move faster than the clock can tell, or have a drift that is "
                "undefined just beyond: under a root or a power, max(0, …) guards against overshoot."
            )
        case Failure.STIFF:
            advice = f"Stiff systems of up to {MOST_STIFF_VARIABLES} variables can be integrated."
            return f"The {len(network.variables):,} variables turned out to be stiff", advice
        case _:
            cause = "The next time at which a condition on t or a variable changes could not be found"
            return cause, "It may be undefined there, or stay on the verge of changing. Try to write t only once."


def _bad_propensity(setup: Setup, state: Snapshot) -> str:
    for reaction in setup.network.reactions:
        value = state.value(reaction.guarded_propensity())
        if not 0 <= value < math.inf:
            return f"The propensity of reaction {quote(reaction.name)} became {value:g}"
    return "The propensities grew without bound"


def _bad_value(setup: Setup, who: str, assign: Mapping[str, Expression], state: Snapshot) -> tuple[str, str]:
    for name, expression in assign.items():
        value, is_count = np.float64(state.value(expression)), name in setup.network.species
        with np.errstate(all="ignore"):
            if not assigned(value, is_count)[1]:
                rule = "A count must be a whole number from 0 to 2^53; floor() and max() help."
                return f"{who} would set {name} to {float(value):.12g}", rule if is_count else "It must be finite."
    return f"{who} would take a count past 2^53", "Counts are exact only up to there."
