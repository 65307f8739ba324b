"""Tells early, from a small ensemble, that the probability will spread over more states than can be held.

If it lay on m states, two trajectories would be in the same state with a probability of at least 1/m. So among
enough of them, a dearth of such pairs shows that it does not.
"""

import math

import numpy as np

from jumpchain.engine.master_equation.rules import Rules
from jumpchain.engine.master_equation.space import most_states, too_many_states
from jumpchain.engine.model.lowered import lower
from jumpchain.engine.simulate.setup import Setup
from jumpchain.engine.simulate.simulator import Simulator
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats

_PAIRS_EXPECTED, _DEARTH = 50, 5
"""A Poisson count with a mean of 50 is 5 or less once in 10^15 times."""
_LOOSEST_TOLERANCE = 0.01
_MOST_TRAJECTORIES = 30_000
_EVENTS = 2e8
_GROWTH = 4


def refuse_if_hopeless(rules: Rules, time: float) -> None:
    """Looks ever further beyond `time`, for as long as that is cheap."""
    count, end = math.ceil(math.sqrt(2 * _PAIRS_EXPECTED * most_states(rules))) + 1, float(rules.grid[-1])
    if rules.tolerance > _LOOSEST_TOLERANCE or count > _MOST_TRAJECTORIES:
        return
    while rules.t_start < time < end:
        time = min(rules.t_start + _GROWTH * (time - rules.t_start), end)
        if (states := _sampled(rules, time, count)) is None:
            return
        alike = np.unique(states, axis=0, return_counts=True)[1]
        if (alike * (alike - 1) // 2).sum() <= _DEARTH:
            raise too_many_states(rules, time)


def _sampled(rules: Rules, time: float, count: int) -> Floats | None:
    """The counts of each trajectory at a time; None if they take too many events, or cannot be had at all."""
    simulator = Simulator(Setup(lower(rules.model.network), time, rules.t_start, max_events=int(_EVENTS / count)))
    try:
        simulator.advance(population := simulator.start(count, seed=0))
    except JobError:
        return None
    return population.states[:, sorted(slot for slot in rules.bearing if slot < rules.program.species)]
