"""The rewards of a constant chain over all time (Howard, 1960)."""

import numpy as np

from jumpchain.engine.linear.graph import reaching
from jumpchain.engine.linear.rates import Report, among, rate_into, worst
from jumpchain.engine.linear.transient import Transient
from jumpchain.engine.markov.matrices import Matrices
from jumpchain.schemas.floats import Floats


def totals(chain: Matrices, gains: Floats, discounts: Floats) -> tuple[Floats, Report]:
    """Each reward's total from each state. It is NaN where the chain may come to pay for ever without a discount.

    Discounting is a way out of the chain, which every state takes at the same rate.
    """
    found, reports = np.zeros(gains.shape), []
    for row, gain, discount in zip(found, gains, discounts, strict=True):
        final = chain.classes.recurrent[chain.classes.label] & (discount == 0)
        if len(states := np.flatnonzero(~final)):
            system = Transient(among(chain.rates, states), (rate_into(chain.rates, final) + discount)[states])
            solution = system.solve((gain if chain.continuous else gain * (1 + discount))[states])
            row[states] = solution.values
            reports.append(solution.report)
        if (endless := final & (gain != 0)).any():
            row[reaching(chain.rates, endless)[0]] = np.nan
    return found, worst(reports)


def long_run(chain: Matrices, gains: Floats) -> Floats:
    """For each reward and starting state, the undiscounted mean per step or unit of time, in the limit."""
    classes = chain.classes
    found = gains * classes.recurrent[classes.label]
    if not found.any():
        return found
    for states, law in zip(classes.closed, chain.laws, strict=True):
        found[:, states] = (gains[:, states] @ law.values)[:, None]
    if len(transient := classes.transient):
        found[:, transient] = (
            Transient.within(chain.rates, transient).solve((chain.rates @ found.T)[transient]).values.T
        )
    return found
