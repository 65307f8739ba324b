"""Rates that depend on time, followed exactly by thinning (Lewis and Shedler, 1979).

Interval arithmetic bounds the rates over a window that starts now, so no pulse can hide in it. A candidate is drawn at
the bound and accepted with the ratio of the true rate to it. The window halves after a rejection and doubles when it
runs out, which keeps both rare.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from jumpchain.engine.codegen.intervals import Interval
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, at_least, next_up, where

FIRST_WINDOW = 1.0
SHORTEST_WINDOW = 1e-300
# Where a rate may be negative, windows stay short enough for that to be seen: it may hide at most this many firings.
HIDDEN_NEGATIVE_FIRINGS = 1e-3


@dataclass(frozen=True, eq=False)
class Proposal:
    time: Lanes
    """Of the candidate, or the end of the window, or now if the rates have no usable bound."""
    ceiling: Lanes
    """The bound on the sum of the rates."""
    is_candidate: Lanes
    ran_out: Lanes

    def next_window(self, window: Lanes, accepted: Lanes) -> Lanes:
        return at_least(window * where(accepted, 1.0, where(self.ran_out, 2.0, 0.5)), SHORTEST_WINDOW)


def propose(time: Lanes, window: Lanes, rates: Sequence[Interval], exponential: Lanes) -> Proposal:
    """`rates` are bounds from `time` to `time + window`."""
    ceiling = at_least(rates[0].high, 0.0)
    for rate in rates[1:]:
        ceiling = ceiling + at_least(rate.high, 0.0)
    usable = ceiling < INFINITY
    for rate in rates:
        if rate.low is not rate.high:
            usable = usable & (rate.low * window > -HIDDEN_NEGATIVE_FIRINGS)
    candidate, end = time + exponential / abs(ceiling), time + window
    is_candidate = usable & (candidate <= end)
    ran_out = usable & ~is_candidate
    reached = where(is_candidate, candidate, where(ran_out, at_least(end, next_up(time)), time))
    return Proposal(reached, ceiling, is_candidate, ran_out)
