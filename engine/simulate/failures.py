"""Why a trajectory cannot go on, and how that is told."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.model.faults import bad_jump, bad_propensity, endless_cascade
from jumpchain.engine.model.snapshot import Snapshot
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import JobError, quote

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
            return bad_propensity(state, network.reactions)
        case Failure.JUMP:
            return bad_jump(state, network.reactions[culprit], network.species)
        case Failure.EVENT:
            return bad_jump(state, network.events[culprit], network.species)
        case Failure.CASCADE:
            return endless_cascade(network.events[culprit])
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
