"""The law of a chain in continuous time, at given times."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from jumpchain.engine.linear.krylov import evolve_stiff
from jumpchain.engine.linear.mixing import Mixer
from jumpchain.engine.linear.rates import Rates, Report, as_dense, outflow
from jumpchain.schemas.floats import Floats

_LARGEST_SQUARED = 3000
# Rough costs, in entries of a sparse matrix applied to a vector.
_CALL = 8000
_MULTIPLY_ADD = 0.05
_KRYLOV_PRODUCTS = 30_000
_KRYLOV_OVERHEAD = 3e8


@dataclass(frozen=True)
class Moment:
    law: Floats
    report: Report
    """Its bound is on the L1 error so far, rounding aside. With the method `krylov` it is only an estimate."""


def evolve(
    rates: Rates, initial: Floats, times: Floats, tolerance: float = 1e-12, largest_squared: int = _LARGEST_SQUARED
) -> Iterator[Moment]:
    """The law at each of increasing times, from `initial` at time 0. To lose probability, give the chain a sink."""
    size, speed = len(initial), float(outflow(rates).max())
    jumps = speed * float(times[-1])
    products = jumps + 8 * math.sqrt(jumps * len(times)) + 10 * len(times)
    stepping = products * (size + (rates.nnz if sparse.issparse(rates) else _CALL + size * size / 3))
    squaring = (math.log2(1 + speed) + math.log2(1 + times[-1]) + 40) * (size + len(times)) * size**2 * _MULTIPLY_ADD
    if jumps > 0 and size <= largest_squared and squaring < stepping:
        laws = evolve_dense(as_dense(rates), initial[None, :], times)
        yield from (Moment(law, Report("squaring", error_bound=_SERIES_ERROR)) for law in laws)
    elif products > _KRYLOV_PRODUCTS + 200 * len(times) and stepping > _KRYLOV_OVERHEAD:
        yield from (Moment(*found) for found in evolve_stiff(rates, initial, times, tolerance))
    else:
        yield from _uniformize(rates, initial, times, tolerance)


def uniformized(rates: Rates, speed: float) -> Rates:
    """One step of the chain in discrete time that a Poisson clock of this speed turns into the given one."""
    staying = np.maximum(speed - outflow(rates), 0) / speed
    return rates / speed + (sparse.diags_array(staying) if sparse.issparse(rates) else np.diag(staying))


def poisson_weights(mean: float, tolerance: float) -> tuple[int, Floats, float]:
    """The first count kept, the weights from there on, and the share left out (after Fox and Glynn, 1988)."""
    mode, reach = int(mean), int(12 * math.sqrt(mean)) + 60
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / mean) if mode else np.empty(0)
    weights = np.concatenate([below[::-1], [1.0], above])
    weights /= weights.sum()
    low = int(np.searchsorted(np.cumsum(weights), tolerance / 2))
    high = len(weights) - int(np.searchsorted(np.cumsum(weights[::-1]), tolerance / 2))
    kept = weights[low:high]
    return mode - len(below) + low, kept / kept.sum(), float(weights[:low].sum() + weights[high:].sum())


def _uniformize(rates: Rates, law: Floats, times: Floats, tolerance: float) -> Iterator[Moment]:
    """Jensen (1953): a Poisson mixture of the laws after 0, 1, 2, … steps, in which every term is positive."""
    # With at least one step expected, a jump that is less likely than the tolerance still gets its share.
    speed = max(float(outflow(rates).max()), 1 / max(float(times[-1]), 1e-300))
    mixer, error = Mixer(uniformized(rates, speed)), 0.0
    for span in np.diff(times, prepend=0.0):
        skipped, weights, lost = poisson_weights(speed * span, tolerance / (2 * len(times)))
        law, error = mixer.mix(law, np.append(np.zeros(skipped), weights)), error + 2 * lost
        yield Moment(law, Report("uniformization", error_bound=error))


_SERIES_ERROR = 1e-18


def short_step(rates: Floats, starts: Floats, spans: Floats, repeats_log2: float = 0.0) -> Floats:
    """Each row of `starts` after its span, in which no state may expect more than one jump.

    The series is cut where 2^repeats_log2 such steps would together lose less than `_SERIES_ERROR`.
    """
    speed = float(outflow(rates).max()) or 1.0
    step, means = uniformized(rates, speed), (speed * spans)[:, None]
    term, total, count, tail = starts, starts.copy(), 0, float(repeats_log2)
    largest = math.log2(means.max()) if means.any() else -math.inf
    while (tail := tail + largest - math.log2(count + 1)) > math.log2(_SERIES_ERROR / 8):
        count += 1
        term = (term @ step) * (means / count)
        total += term
    mixed: Floats = total * (starts.sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True))
    return mixed


def squared(transition: Floats) -> Floats:
    """Rescaling the rows keeps their rounding errors from doubling with every squaring."""
    product = transition @ transition
    product /= product.sum(axis=1, keepdims=True)
    return product


def evolve_dense(rates: Floats, starts: Floats, times: Floats) -> Floats:
    """Row i of `starts` after `times[i]`; a single row or time serves for all. Stiffness costs only its logarithm.

    A time is a remainder plus a sum of powers of two, whose transition matrices come from repeated squaring.
    """
    starts, column = np.broadcast_arrays(starts, times[:, None])
    times = column[:, 0]
    lowest = min(-math.frexp(float(outflow(rates).max()))[1] - 3, 1000)
    highest, span = math.frexp(float(times.max()))[1], math.ldexp(1, lowest)
    laws = short_step(rates, starts, np.fmod(times, span))
    if highest > lowest:
        transition = short_step(rates, np.eye(len(rates)), np.full(len(rates), span), highest - lowest)
        for power in range(lowest, highest):
            due = np.fmod(times, 2 * math.ldexp(1, power)) >= math.ldexp(1, power)
            laws[due] = laws[due] @ transition
            transition = squared(transition)
    return laws
