"""A chain that changes in continuous time, as polynomials on pieces of its horizon.

The pieces end wherever an expression steps or has a kink, and are short enough to hide no pulse. Each is then halved
until Chebyshev interpolation gives every rate and reward to about eleven digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from jumpchain.engine.markov.dynamics import Dynamics, Moments
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.lowered import lower
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Number
from jumpchain.schemas.language.network import Network, Outputs
from jumpchain.schemas.limits import Limit

PIECES = Limit("CHAIN_PIECES", 100_000, "pieces of time on which a changing chain is smooth")
TERMS = 12

_NODES = chebyshev.chebpts1(TERMS)
_TO_COEFFICIENTS = chebyshev.chebvander(_NODES, TERMS - 1) * np.append(1, np.full(TERMS - 1, 2)) / TERMS
_ACCURACY = 1e-11
_NEGLIGIBLE = 1e-14
"""Jumps within the whole horizon."""
_SHORTEST = 1e-13
"""As a share of the horizon."""


@dataclass(frozen=True)
class Piece:
    start: float
    end: float
    coefficients: Moments
    """With the Chebyshev polynomials in place of times."""

    @classmethod
    def of(cls, dynamics: Dynamics, start: float, end: float) -> "Piece":
        if not dynamics.changes:
            return cls(start, end, dynamics.at(np.zeros(1)))
        times = np.minimum(start + (end - start) * (_NODES + 1) / 2, np.nextafter(end, start))
        seen = dynamics.at(times)
        # Term by term, since BLAS rounds differently on each processor, and sample paths must not.
        parts = (
            sum(it[..., [node], :] * _TO_COEFFICIENTS[node, :, None] for node in range(TERMS))
            for it in (seen.weights, seen.gains)
        )
        return cls(start, end, Moments(*map(np.asarray, parts)))

    def at(self, time: float) -> tuple[Floats, Floats]:
        """The weights, and the gains for each reward and numbered state."""
        weights, gains = self.coefficients.weights, self.coefficients.gains
        x = min(max(2 * (time - self.start) / (self.end - self.start) - 1, -1), 1)
        basis = np.cos(np.arange(gains.shape[-2]) * np.arccos(x))
        return basis @ weights, (basis @ gains).reshape(len(gains), gains.shape[1] * gains.shape[3])


def boundaries(dynamics: Dynamics, horizon: float) -> list[float]:
    """The ends of the pieces, from 0 to the horizon."""
    if not (dynamics.changes and horizon):
        return sorted({0.0, horizon})
    found, floors = [0.0], list[Floats]()
    for stop in _stops(dynamics, horizon):
        waiting = [stop]
        while waiting:
            piece = Piece.of(dynamics, found[-1], waiting[-1])
            parts = [np.abs(it) for it in (piece.coefficients.weights, piece.coefficients.gains)]
            sizes = [it.max(axis=-2) for it in parts]
            # What was once large may be rough where it is next to nothing, as a square root is at 0.
            floors = [np.maximum(size, floor) for size, floor in zip(sizes, floors or sizes, strict=True)]
            allowed = [_ACCURACY * np.maximum(size, 1e-3 * floor) for size, floor in zip(sizes, floors, strict=True)]
            allowed[0] += _NEGLIGIBLE / horizon
            smooth = all((it[..., -2:, :].max(axis=-2) <= most).all() for it, most in zip(parts, allowed, strict=True))
            if smooth or piece.end - piece.start < _SHORTEST * horizon:
                found.append(waiting.pop())
            else:
                waiting.append((piece.start + piece.end) / 2)
            if len(found) > PIECES.value:
                limit = f"{PIECES.value:,} pieces ({PIECES.variable})"
                raise JobError(
                    f"The chain changes too often: {limit} reach only to time {found[-1]:g}.", time=found[-1]
                )
    return found


def _stops(dynamics: Dynamics, horizon: float) -> Iterator[float]:
    """The chain's parameters are lowered as those of a model without species, with a row of slots for each draw."""
    several = {name: it for name, it in dynamics.scope.items() if np.ndim(it)}
    sources = {name: Number(float(np.ravel(it)[0])) for name, it in dynamics.scope.items()}
    network = Network((), frozenset(), {}, {}, sources, dynamics.timed, (), (), dynamics.parameters.tables)
    expressions = [it for formulas in dynamics.formulas for it in formulas.expressions]
    model = lower(network, Outputs({str(index): it for index, it in enumerate(expressions)}), several)
    clock = Discontinuities(model, model.program.recorded, [])
    rows = np.column_stack([*(several[name] for name in model.slots), np.zeros(dynamics.width)])
    scales, start, stride = clock.scales(rows, 0.0, horizon), 0.0, horizon
    while start < horizon:
        switch = min(clock.next_switch(rows, start, horizon), horizon)
        while start < switch:
            last = np.nextafter(switch, start)
            end = clock.resolved_until(rows, scales, start, min(start + 4 * stride, last))
            end = switch if end >= last else min(max(end, start + _SHORTEST * horizon), switch)
            yield end
            start, stride = end, horizon if end == switch else end - start
