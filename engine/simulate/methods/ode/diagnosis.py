"""Why a solution of the rate equations could not go on."""

import math

import numpy as np

from jumpchain.engine.model.faults import Failure, Snapshot
from jumpchain.engine.model.rate_equations import rate_program
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import quote

_HUGE = 1e30


def diagnosis(setup: Setup, population: Population, place: int, limit: str) -> tuple[str, str]:
    """The cause and the advice. `limit` is what the request calls the most steps."""
    (failure, culprit), network, program = (
        population.faults[place].tolist(),
        setup.model.network,
        rate_program(setup.model),
    )
    slots = population.states[place]
    state = Snapshot(setup.model, population.clocks[place], slots, counting=False)
    if failure == Failure.ZENO:
        return f"The firings of event {quote(network.events[culprit].name)} came too close together to be told apart", (
            "If they crowd without end, as a ball's bounces do, let the event stop the motion once it is small, or "
            "put a gap between thresholds."
        )
    if failure == Failure.NONE:
        return "The start was impossible", "Every value must be finite."
    if failure not in (Failure.MAX_EVENTS, Failure.DRIFT, Failure.FLOW):
        return state.diagnosis(failure, culprit)
    moving = np.abs(slots[list(program.moving)])
    start = [abs(value) for name, value in network.starting_values().items() if name in network.initial]
    if failure != Failure.MAX_EVENTS and not moving.max(initial=0.0) < _HUGE * (max(start, default=0.0) or 1.0):
        return "The solution grew without bound", "End the run earlier, or limit the growth."
    owners = [f"rate of reaction {quote(it.name)}" for it in network.reactions]
    owners += [f"drift of {quote(name)}" for name in network.variables]
    for flux in program.fluxes if failure == Failure.DRIFT else ():
        if not math.isfinite(value := state.value(flux.rate)):
            return f"The {owners[flux.source]} became {value}", "It must be finite."
    needed = "were needed" if failure == Failure.MAX_EVENTS else "would be needed to get past the state"
    advice = "If a rate or an event keeps switching back and forth there, smooth the switch. "
    advice += (
        f"Otherwise raise '{limit}', 'rtol' or 'atol'."
        if failure == Failure.MAX_EVENTS
        else ("Otherwise a rate may grow without bound there.")
    )
    return f"More than {limit} ({setup.max_events:,}) steps {needed}", advice
