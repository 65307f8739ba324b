"""Why a run cannot go on, and how that is told: the cause, the time, the state, and what to do."""

import math
from collections.abc import Collection, Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.model.cascade import LONGEST_CASCADE
from jumpchain.engine.model.firing import assigned
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.language.expression import Expression

MOST_STIFF_VARIABLES = 300
_NAMES_IN_DETAIL = 12
_NAMES_IN_FACTS = 1000
_IF_NEGATIVE = "If it is a net rate, write each direction as a reaction, as an import with scale=auto does."
_IF_UNDEFINED = (
    "It may divide by a count of 0, or take its logarithm: guard it with if(), or import the file with scale=auto or "
    "a larger 'scale'."
)
_WHOLE = (
    "A count must be a whole number from 0 to 2^53; floor() and max() help. An import with scale=auto rounds what "
    "events assign."
)
_OVERSHOOT = "max(0, …) guards against overshoot."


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
    ZENO = 11
    """The firings of the culprit event close in on one instant."""


class Snapshot:
    """One state of a model at one time of its kernels' clock. Unless `counting`, species need not be whole."""

    def __init__(self, model: LoweredModel, clock: float, slots: NDArray[np.float64], counting: bool = True) -> None:
        self._model, self._slots, self._time = model, slots, float(model.origin + clock)
        self._scope, self._counts = model.scope(slots, np.float64(clock)), model.program.species * counting

    def value(self, expression: Expression) -> float:
        with np.errstate(all="ignore"):
            return float(self._scope.value(expression))

    def error(self, cause: str, advice: str, hidden: Collection[str] = ()) -> JobError:
        values = zip(self._model.slots, self._slots.tolist(), strict=False)
        state = {name: value for name, value in values if name not in hidden}
        detail = f"{cause} at t = {self._time:.10g}, with {_listing(state) or 'no state'}. {advice}"
        return JobError(detail, time=self._time, state=dict(list(state.items())[:_NAMES_IN_FACTS]))

    def diagnosis(self, failure: int, culprit: int) -> tuple[str, str]:
        """The cause and the advice, for all but MAX_EVENTS."""
        network, program = self._model.network, self._model.program
        match failure:
            case Failure.PROPENSITY:
                return self._bad_propensity(culprit)
            case Failure.JUMP | Failure.EVENT:
                return self._bad_firing(failure == Failure.EVENT, culprit)
            case Failure.CASCADE:
                cause = f"Events kept triggering each other ({quote(network.events[culprit].name)} among them)"
                return cause, f"At most {LONGEST_CASCADE:,} may fire at one instant."
            case Failure.ZENO:
                cause = f"The firings of event {quote(network.events[culprit].name)} came ever closer together"
                return cause, "They cannot be followed to their limit. Give the model an event that ends them sooner."
            case Failure.DRIFT | Failure.NOISE:
                name, flow = list(network.variables)[culprit], program.flows[culprit]
                term, law = ("noise", flow.noise) if flow.noise and failure == Failure.NOISE else ("drift", flow.drift)
                cause = f"The {term} of variable {quote(name)} became {self.value(law):g}"
                return cause, f"It must be finite. Under a root, a power or a logarithm, {_OVERSHOOT}"
            case Failure.FLOW:
                name = list(network.variables)[culprit]
                return f"Variable {quote(name)} could not be kept finite and within tolerance", (
                    "It may grow without bound there, move faster than the clock can tell, or have a drift that is "
                    f"undefined just beyond: under a root or a power, {_OVERSHOOT}"
                )
            case Failure.STIFF:
                advice = f"Stiff systems of up to {MOST_STIFF_VARIABLES} variables can be integrated."
                return f"The {len(network.variables):,} variables turned out to be stiff", advice
            case _:
                cause = "The next time at which a condition on t or a variable changes could not be found"
                return cause, "It may be undefined there, or stay on the verge of changing. Try to write t only once."

    def _bad_propensity(self, first_suspect: int) -> tuple[str, str]:
        model, rule = self._model, "A propensity must be finite and not negative."
        for index in range(max(first_suspect, 0), len(model.reactions)):
            if not 0 <= (value := self.value(model.jump(model.reactions[index]).propensity)) < math.inf:
                cause = f"The propensity of reaction {quote(model.network.reactions[index].name)} became {value:g}"
                return cause, f"{rule} {_IF_NEGATIVE if value < 0 else _IF_UNDEFINED}"
        return "The propensities grew without bound", rule

    def _bad_firing(self, is_event: bool, index: int) -> tuple[str, str]:
        model, network = self._model, self._model.network
        who = (
            f"Event {quote(network.events[index].name)}"
            if is_event
            else f"Reaction {quote(network.reactions[index].name)}"
        )
        for slot, expression in (model.program.events if is_event else model.reactions)[index].assignments:
            with np.errstate(all="ignore"):
                if not assigned(self._scope, ((slot, expression),), self._counts)[1]:
                    cause = f"{who} would set {list(model.slots)[slot]} to {self.value(expression):.12g}"
                    return cause, _WHOLE if slot < self._counts else "It must be finite."
        return f"{who} would take a count past 2^53", "Counts are exact only up to there."


def _listing(state: Mapping[str, float]) -> str:
    first = list(state.items())[:_NAMES_IN_DETAIL]
    shown = [f"{name} = {value:.{16 if value.is_integer() and abs(value) < 1e16 else 6}g}" for name, value in first]
    return ", ".join(shown) + (", …" if len(state) > _NAMES_IN_DETAIL else "")
