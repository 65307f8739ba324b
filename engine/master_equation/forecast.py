"""Tells early, from a small ensemble, that the probability will spread over more states than can be held.

If it lay on m states, two trajectories would be in the same state with a probability of at least 1/m. So among
enough of them, a dearth of such pairs shows that it does not.
"""

import math

import numpy as np

from jumpchain.engine.jobs.registry import engine_for
from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import most_states, too_many_states
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.language.expression import Number

_PAIRS_EXPECTED, _DEARTH = 50, 5
"""A Poisson count with a mean of 50 is 5 or less once in 10^15 times."""
_LOOSEST_TOLERANCE = 0.01
_MOST_TRAJECTORIES = 30_000
_EVENTS = 2e8
_GROWTH = 4


def refuse_if_hopeless(rules: Rules, time: float) -> None:
    """Looks ever further beyond `time`, for as long as that is cheap."""
    request = rules.request
    count, end = math.ceil(math.sqrt(2 * _PAIRS_EXPECTED * most_states(rules))) + 1, float(request.grid[-1])
    if request.tolerance > _LOOSEST_TOLERANCE or count > _MOST_TRAJECTORIES:
        return
    while request.t_start < time < end:
        time = min(request.t_start + _GROWTH * (time - request.t_start), end)
        if (states := _sampled(rules, time, count)) is None:
            return
        alike = np.unique(states, axis=0, return_counts=True)[1]
        if (alike * (alike - 1) // 2).sum() <= _DEARTH:
            raise too_many_states(rules, time)


def _sampled(rules: Rules, time: float, count: int) -> Floats | None:
    """The counts of each trajectory at a time; None if they take too many events, or cannot be had at all."""
    request, network = rules.request, rules.request.network
    sources = {name: network.parameters[name] for name in request.model.parameters} | dict(network.initial)
    try:
        ensemble = EnsembleRequest(
            model=request.model,
            t_start=request.t_start,
            times=[time],
            record=[name for name in network.species if name in rules.bearing],
            trajectories=count,
            keep=count,
            seed=0,
            quantiles=[],
            max_events=int(_EVENTS / count),
        ).with_values({name: it.value for name, it in sources.items() if isinstance(it, Number)})
        engine = engine_for(ensemble)
        step = engine.plan(1)
        waiting, kept = list(step.parts), list(step.kept)
        while step.result is None:
            step = engine.fold(step.state, engine.run(waiting.pop(0).work), 1)
            waiting += step.parts
            kept += step.kept
    except (JobError, ValueError):
        return None
    return np.concatenate([block.values[:, :, 0] for block in kept])
