"""A validated chain in the forms that the solvers take."""

from functools import cached_property

import numpy as np
from scipy import sparse

from jumpchain.engine.linear.graph import Classes, communicating_classes, periods
from jumpchain.engine.linear.rates import Indices, Rates, among, outflow, sparse_rates
from jumpchain.engine.linear.stationary import stationary
from jumpchain.engine.linear.transient import Solution
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.floats import Flags, Floats


class Matrices:
    """`rates` are the entries off the diagonal. In discrete time, `loops` are those on it."""

    def __init__(self, weights: Floats | Edges, continuous: bool) -> None:
        self.continuous, self.size = continuous, weights.size if isinstance(weights, Edges) else len(weights)
        self.rates: Rates
        if isinstance(weights, Edges):
            self.rates = sparse_rates(self.size, weights.source, weights.target, weights.weight)
            stays = weights.source == weights.target
            self.loops = np.bincount(weights.source[stays], weights.weight[stays], self.size).astype(np.float64)
        else:
            self.rates, self.loops = weights.copy(), weights.diagonal()
            np.fill_diagonal(self.rates, 0)

    def stopped_at(self, targets: Flags) -> "Matrices":
        """The chain that stays in the targets once it gets there."""
        stopped = Matrices(np.zeros((0, 0)), self.continuous)
        stopped.size, stopped.loops = self.size, np.where(targets, 1.0, self.loops)
        stopped.rates = sparse.diags_array(1.0 - targets, format="csr") @ self.rates
        return stopped

    @cached_property
    def leaving(self) -> Floats:
        return outflow(self.rates)

    @property
    def diagonal(self) -> Floats:
        return 0.0 - self.leaving if self.continuous else self.loops

    @cached_property
    def whole(self) -> Rates:
        """The transition matrix, or the generator."""
        return self.rates + (sparse.diags_array if sparse.issparse(self.rates) else np.diag)(self.diagonal)

    @cached_property
    def classes(self) -> Classes:
        return communicating_classes(self.rates)

    @cached_property
    def periods(self) -> Indices:
        """The period of each class, or 0 where there is none."""
        return periods(self.rates, self.continuous | (self.loops > 0), self.classes)

    @cached_property
    def laws(self) -> list[Solution]:
        """For each recurrent class, the stationary law on its own states."""
        return [
            stationary(among(self.rates, it)) if len(it) > 1 else Solution(np.ones(1)) for it in self.classes.closed
        ]
