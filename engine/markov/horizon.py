"""A chain up to a finite horizon: its laws, its arrivals and its rewards, by Kolmogorov's equations.

The forward equation gives what accrues from the initial law, and the backward one what each start is worth.
Vectors have an entry for each numbered state of `Dynamics`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from jumpchain.engine.linear.rates import Rates
from jumpchain.engine.markov.dynamics import Dynamics
from jumpchain.engine.markov.pieces import Piece, boundaries
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Flags, Floats

_TOLERANCE = 1e-11
_STIFF_TOLERANCE = 1e-8
"""Radau IIA controls an estimate of the third order, and so does far better than it is asked."""
_STIFF_JUMPS = 1000
"""Expected from the fastest state within a piece. The bar rises with the cost of factoring the generator."""
_MOST_STEPS = 10_000_000


@dataclass(frozen=True)
class Reached:
    law: Floats
    paid: Floats
    """So far, discounted, for each reward and draw."""


class Horizon:
    """`grid` holds the steps 0, 1, … or increasing times."""

    def __init__(self, dynamics: Dynamics, grid: Floats) -> None:
        self._dynamics, self._grid = dynamics, grid
        self._count = dynamics.size * dynamics.width

    def forward(self, initial: Floats, stopped: Flags | None = None) -> Iterator[Reached]:
        """At each point of the grid. The chain stays in the `stopped` states once it gets there."""
        dynamics = self._dynamics
        law, paid = np.repeat(initial, dynamics.width), np.zeros(dynamics.discounts.shape)
        moving = 1.0 if stopped is None else np.repeat(~stopped, dynamics.width).astype(np.float64)
        if dynamics.continuous:
            yield from self._forward_in_time(law, paid, moving)
            return
        factors = np.ones(paid.shape)
        yield Reached(law, paid)
        for weights, gains in dynamics.steps(len(self._grid) - 1):
            if len(gains):
                paid, factors = paid + factors * self._by_draw(gains * law), factors / (1 + dynamics.discounts)
            step = dynamics.matrix(weights, transposed=True)
            law = step @ law if stopped is None else step @ (law * moving) + law * (1 - moving)
            yield Reached(law, paid)

    def backward(self) -> Floats:
        """For each reward, the total from each state."""
        dynamics = self._dynamics
        discounts = np.tile(dynamics.discounts, dynamics.size)
        worth = np.zeros(discounts.shape)
        if not dynamics.continuous:
            factors = 1 / (1 + discounts)
            for weights, gains in dynamics.steps(len(self._grid) - 1, backward=True):
                step = dynamics.matrix(weights)
                worth = gains + factors * np.array([step @ row for row in worth])
            return worth

        def slope(piece: Piece, time: float, flat: Floats) -> Floats:
            (weights, gains), rows = piece.at(time), flat.reshape(discounts.shape)
            generator = dynamics.matrix(weights)
            return np.ravel(discounts * rows - gains - np.array([generator @ row for row in rows]))

        def jacobian(piece: Piece, time: float, _: Floats) -> Rates:
            generator = sparse.coo_array(dynamics.matrix(piece.at(time)[0]))
            return sparse.diags_array(discounts.ravel()) - sparse.block_diag([generator] * len(discounts), "csc")

        for start, end in list(pairwise(self._boundaries))[::-1]:
            piece = Piece.of(dynamics, start, end)
            sizes = np.repeat(self._sizes(piece, worth), self._count)
            (flat,) = self._solve(piece, slope, jacobian, worth.ravel(), end, [start], sizes)
            worth = flat.reshape(discounts.shape)
        return worth

    def _by_draw(self, rows: Floats) -> Floats:
        totals: Floats = rows.reshape(len(rows), self._dynamics.size, self._dynamics.width).sum(axis=1)
        return totals

    @cached_property
    def _boundaries(self) -> list[float]:
        return boundaries(self._dynamics, float(self._grid[-1]))

    def _forward_in_time(self, law: Floats, paid: Floats, moving: Floats | float) -> Iterator[Reached]:
        dynamics, count, grid, shape = self._dynamics, self._count, self._grid, paid.shape

        def slope(piece: Piece, time: float, both: Floats) -> Floats:
            weights, gains = piece.at(time)
            paying = np.exp(-dynamics.discounts * time) * self._by_draw(gains * both[:count])
            return np.append(dynamics.matrix(weights, transposed=True) @ (both[:count] * moving), paying)

        def jacobian(piece: Piece, time: float, _: Floats) -> Rates:
            """Nothing depends on what is paid, so Newton's iteration converges without its rows."""
            flows = sparse.coo_array(dynamics.matrix(piece.at(time)[0], transposed=True)).multiply(moving)
            return sparse.block_diag([flows, sparse.coo_array((dynamics.discounts.size,) * 2)], "csc")

        if grid[0] == 0:
            yield Reached(law, paid)
        for start, end in pairwise(self._boundaries):
            piece = Piece.of(dynamics, start, end)
            due = grid[np.searchsorted(grid, start, "right") : np.searchsorted(grid, end, "right")].tolist()
            sizes = np.append(np.ones(count), np.repeat(self._sizes(piece, paid), dynamics.width))
            for index, both in enumerate(
                self._solve(piece, slope, jacobian, np.append(law, paid), start, [*due, end], sizes)
            ):
                law, paid = np.maximum(both[:count], 0), both[count:].reshape(shape)
                if index < len(due):
                    yield Reached(law, paid)

    def _speed(self, piece: Piece) -> float:
        dynamics, times = self._dynamics, (piece.start, (piece.start + piece.end) / 2, piece.end)
        fastest = max(float(-dynamics.matrix(piece.at(time)[0]).diagonal().min()) for time in times)
        return fastest + float(dynamics.discounts.max(initial=0))

    def _sizes(self, piece: Piece, so_far: Floats) -> Floats:
        """For each reward, an amount against which errors are small: what one stay pays, or what has been paid."""
        stay = 1 / (self._speed(piece) + 1 / (piece.end - piece.start))
        largest = np.abs(piece.coefficients.gains).max(axis=(1, 2, 3)) * stay
        sizes: Floats = np.maximum(largest, np.abs(so_far).max(axis=1)) + 1e-200
        return sizes

    def _solve(
        self,
        piece: Piece,
        slope: Callable[..., Floats],
        jacobian: Callable[..., Rates],
        values: Floats,
        start: float,
        times: list[float],
        sizes: Floats,
    ) -> Iterator[Floats]:
        """Integrates a piece by DOP853, or where that takes too many steps by Radau IIA (Hairer and Wanner, 1996)."""
        from scipy import integrate  # Slow to import, and needed only here.

        span = piece.end - piece.start
        jumps = self._speed(piece) * span
        stiff = jumps > _STIFF_JUMPS * max(1, self._dynamics.size / 100)
        rtol = _STIFF_TOLERANCE if stiff else _TOLERANCE
        options = {"rtol": rtol, "atol": rtol / 1000 * sizes, "first_step": abs(times[-1] - start) / max(4 * jumps, 1)}
        method = partial(integrate.Radau, jac=partial(jacobian, piece)) if stiff else integrate.DOP853
        solver, between, steps = method(partial(slope, piece), start, values, times[-1], **options), None, 0
        for time in times:
            while (time - solver.t) * solver.direction > 0:
                solver.step()
                between, steps = None, steps + 1
                if solver.status == "failed" or steps > _MOST_STEPS:
                    raise JobError(
                        f"The rates are too fast to be followed at time {solver.t:.10g}.", time=float(solver.t)
                    )
            yield solver.y if time == solver.t else (between := between or solver.dense_output())(time)
