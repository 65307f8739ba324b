"""The linear systems of states that a chain leaves for good, and the choice of a method for them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from jumpchain.engine.linear.dense import DenseFactors
from jumpchain.engine.linear.rates import (
    Indices,
    Rates,
    Report,
    among,
    as_dense,
    outflow,
    rate_into,
    rows_divided,
    suits_dense,
    worst,
)
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.limits import Limit

if TYPE_CHECKING:
    from jumpchain.engine.linear.iterative import Iteration
    from jumpchain.engine.linear.ordering import Fronts

FACTOR_ENTRIES = Limit("FACTOR_ENTRIES", 200_000_000, "entries in the factors of a sparse chain")
TOLERANCE = 1e-6
"""The largest relative error that an iteration may leave."""
QUICK_OPERATIONS = 2e11
"""Past this cost of elimination, iteration is tried first."""


class Factors(Protocol):
    def solve(self, known: Floats, left: bool = False) -> Floats: ...


@dataclass(frozen=True)
class Solution:
    values: Floats
    """Not finite where they pass the range of double precision."""
    report: Report = field(default_factory=Report)
    error: Floats | float = 0.0
    """After an iteration, a bound for each value."""


def not_converged(report: Report) -> JobError:
    bounded = report.error_bound is not None and np.isfinite(report.error_bound)
    error = f"may be {report.error_bound:.1e}" if bounded else "could not be bounded"
    return JobError(
        f"The iterative solver did not converge: its residual is {report.residual:.1e} and its error {error}, where "
        f"{TOLERANCE:g} is required. The chain mixes too slowly for iteration, and elimination would need more memory "
        f"than {FACTOR_ENTRIES.variable} ({FACTOR_ENTRIES.value:,}) allows.",
        residual=report.residual,
    )


class Transient:
    """Solves with A = diag(Σ rates + exits) − rates, whose inverse holds the mean time spent in j from i.

    From every state an exit must be within reach. Where `known` is not negative, elimination never subtracts.
    """

    def __init__(self, rates: Rates, exits: Floats) -> None:
        self._total = outflow(rates) + exits
        self._jumps, self._exits = rows_divided(rates, self._total), exits / self._total
        self._factors: Factors | None = None
        self._fronts: Fronts | None = None
        self._iterations: dict[bool, Iteration] = {}
        if suits_dense(rates):
            self._factors = DenseFactors(as_dense(self._jumps), self._exits)
            return
        from jumpchain.engine.linear.ordering import plan_fronts  # Small chains do without numba.

        self._fronts = plan_fronts(self._jumps, FACTOR_ENTRIES.value)
        if self._fronts and self._fronts.operations <= QUICK_OPERATIONS:
            self._factor(self._fronts)

    @classmethod
    def within(cls, rates: Rates, states: Indices) -> "Transient":
        """The solver for some states of a chain, given in increasing order, until it first leaves them."""
        outside = np.ones(rates.shape[0], bool)
        outside[states] = False
        return cls(among(rates, states), rate_into(rates, outside)[states])

    def solve(self, known: Floats) -> Solution:
        """A x = known: from each state, the mean total of a reward earned at these rates. Columns are solved apart."""
        return self._solve(known, left=False)

    def solve_left(self, known: Floats) -> Solution:
        """x A = known: the mean time spent in each state, from this initial law. Columns are solved apart."""
        return self._solve(known, left=True)

    def _factor(self, fronts: "Fronts") -> Factors:
        from jumpchain.engine.linear.frontal import SparseFactors

        self._factors = SparseFactors(self._jumps, self._exits, fronts)
        return self._factors

    def _solve(self, known: Floats, left: bool) -> Solution:
        with np.errstate(all="ignore"):
            total = self._total[:, None]
            columns, divisor = (
                (known.reshape(len(total), -1), total) if left else (known.reshape(len(total), -1) / total, 1.0)
            )
            factors = self._factors
            if factors is None:
                values, error, report = self._iterate(columns, divisor, left)
                if report.error_bound is not None and report.error_bound <= TOLERANCE:
                    return Solution(values.reshape(known.shape), report, error.reshape(known.shape))
                if self._fronts is None:
                    raise not_converged(report)
                factors = self._factor(self._fronts)
            return Solution((factors.solve(columns, left) / divisor).reshape(known.shape))

    def _iterate(self, columns: Floats, divisor: Floats | float, left: bool) -> tuple[Floats, Floats, Report]:
        from jumpchain.engine.linear.iterative import Iteration

        if left not in self._iterations:
            self._iterations[left] = Iteration(self._jumps.T.tocsr() if left else self._jumps)
        found = [self._iterations[left].solve(column) for column in columns.T]
        values = np.column_stack([each.values for each in found]) / divisor
        error = np.column_stack([each.error for each in found]) / divisor
        norm = np.sum if left else np.max
        bounds = np.nan_to_num(norm(error, axis=0) / np.maximum(norm(np.abs(values), axis=0), 5e-324), nan=np.inf)
        reports = [Report("iteration", each.residual, float(bound)) for each, bound in zip(found, bounds, strict=True)]
        return (np.maximum(values, 0) if (columns >= 0).all() else values), error, worst(reports)
