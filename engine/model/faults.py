"""Why a run cannot go on, and how that is told: the cause, the time, the state, and what to do."""

import math
from collections.abc import Collection, Mapping
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.model.cascade import LONGEST_CASCADE
from jumpchain.engine.model.firing import assigned
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import UNNAMED, Delay
from jumpchain.schemas.errors import JobError, quote
from jumpchain.schemas.language.draws import draws_in, why_impossible
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.limits import Limit

MOST_STIFF_VARIABLES = 300
PENDING_FIRINGS = Limit("PENDING_FIRINGS", 1_000_000, "delayed firings pending in one trajectory")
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
    DELAY = 12
    """The culprit's delay is negative or not a number. Here reactions count from 0, and events follow them."""
    PENDING = 13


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
        state = {name: value for name, value in values if name not in hidden and not name.startswith(UNNAMED)}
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
            case Failure.DELAY:
                return self._bad_delay(culprit)
            case Failure.PENDING:
                cause = f"More than {PENDING_FIRINGS.value:,} delayed firings were pending"
                return (
                    cause,
                    f"That is the limit ({PENDING_FIRINGS.variable}). A chain of stages can stand for the delay.",
                )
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

    def _who(self, is_event: bool, index: int) -> str:
        if not is_event:
            return f"Reaction {quote(self._model.network.reactions[index].name)}"
        counter = self._model.program.events[index].counter
        return f"Event {quote(self._model.event_name(index, 0 if counter is None else self._slots[counter]))}"

    def _bad_draw(self, expression: Expression) -> str | None:
        """Why one of its draws is impossible. Those that take a draw as an argument cannot be told afterwards."""
        draws = [draw for draw in draws_in([expression]) if not draws_in(draw.args)]
        return next(filter(None, (why_impossible(it.op, list(map(self.value, it.args))) for it in draws)), None)

    def _bad_firing(self, is_event: bool, index: int) -> tuple[str, str]:
        model, who = self._model, self._who(is_event, index)
        source = model.program.events[index] if is_event else model.reactions[index]
        later = source.delay.later if isinstance(source.delay, Delay) else ()
        suspects = []
        for slot, expression in (*source.lets, *source.assignments, *later):
            name = list(model.slots)[slot]
            name, rule = (
                "a 'let'" if name.startswith(UNNAMED) else name,
                _WHOLE if slot < self._counts else "It must be finite.",
            )
            if reason := self._bad_draw(expression):
                return f"{who} could not draw a value for {name}", reason
            with np.errstate(all="ignore"):
                if draws_in([expression]):
                    suspects += [(f"{who} would set {name} to an impossible drawn value", rule)] * (rule == _WHOLE)
                elif not assigned(self._scope, ((slot, expression),), self._counts)[1]:
                    return f"{who} would set {name} to {self.value(expression):.12g}", rule
        return (*suspects, (f"{who} would take a count past 2^53", "Counts are exact only up to there."))[0]

    def _bad_delay(self, culprit: int) -> tuple[str, str]:
        reactions, events = self._model.reactions, self._model.program.events
        is_event, index = (True, culprit - len(reactions)) if culprit >= len(reactions) else (False, culprit)
        delay = events[index].delay if is_event else reactions[index].delay
        assert delay is not None
        length, who = delay.length if isinstance(delay, Delay) else delay, self._who(is_event, index)
        if reason := self._bad_draw(length):
            return f"{who} could not draw its delay", reason
        cause = "drew a negative delay" if draws_in([length]) else f"had a delay of {self.value(length):g}"
        return f"{who} {cause}", "A delay must be a number, and not negative."


def _listing(state: Mapping[str, float]) -> str:
    first = list(state.items())[:_NAMES_IN_DETAIL]
    shown = [f"{name} = {value:.{16 if value.is_integer() and abs(value) < 1e16 else 6}g}" for name, value in first]
    return ", ".join(shown) + (", …" if len(state) > _NAMES_IN_DETAIL else "")
