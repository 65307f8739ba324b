"""The gradient of a log-likelihood, from that of the signals; and under normal noise an estimate of its curvature."""

from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.scope import Constant, Slot
from jumpchain.engine.codegen.values import SCALAR
from jumpchain.engine.fit.measurement import Measurement
from jumpchain.engine.fit.row_kernel import RowKernel
from jumpchain.engine.model.derivatives import ONE, ZERO, derivative
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Expression, call


class Slope(NamedTuple):
    height: float
    gradient: Floats
    roots: Floats
    """Times itself, it is Gauss and Newton's estimate of the negated second derivatives. It may have no rows."""
    cause: str = ""
    """Why the model failed, if it did."""


def _residuals(law: Law, x: Expression) -> list[Expression]:
    """The squares of their derivatives add up to Fisher's information, where the model fits."""
    centre, sd = law.arguments
    x = call("log", x) if law.logarithmic else x
    x = call("log", x) if law.family == "lognormal" else x
    return [call("/", call("+", x, call("neg", centre)), sd), call("log", sd)]


class Scores:
    def __init__(self, measurement: Measurement) -> None:
        self._cells, self._signals = measurement.cells, len(measurement.signals)
        normal = all(law.family in ("normal", "lognormal") for law in measurement.laws.values())
        terms, entries, planes, residuals = [], [np.zeros((4, 0), np.int64)], 1 + self._signals, 0
        for column, law in enumerate(measurement.laws.values()):
            read = [it for it in map(Slot, range(self._signals)) if it.name in law.reads]
            density, rows = measurement.density(column), np.flatnonzero(~np.isnan(self._cells[:, column]))
            parts = [(0, density), *((1 + it.index, derivative(density, {it.name: ONE})) for it in read)]
            for residual in _residuals(law, Constant(column)) if normal else ():
                for signal in read:
                    if (slope := derivative(residual, {signal.name: ONE})) != ZERO:
                        parts.append((planes, slope))
                        entries.append(
                            np.array(np.broadcast_arrays(residuals + np.arange(len(rows)), planes, rows, signal.index))
                        )
                        planes += 1
                residuals += len(rows)
            terms.append((column, (*parts, (self._signals, ZERO))))
        self._kernel, table = RowKernel(tuple(terms), self._signals, SCALAR), np.hstack(entries)
        # Each entry is one signal's share in the derivatives of one residual.
        owners, self._planes, self._rows, self._read = table[:, np.argsort(table[0], kind="stable")]
        self._firsts = np.unique(owners, return_index=True)[1]

    def __call__(self, outputs: Floats, derivatives: Floats) -> Slope:
        """From arrays by row and output, and then by estimated name."""
        results = self._kernel(self._cells, outputs.T)
        gradient = np.einsum("sr,rsp->p", results[1 : 1 + self._signals], derivatives[:, : self._signals])
        shares = results[self._planes, self._rows, None] * derivatives[self._rows, self._read]
        return Slope(
            float(results[0].sum()), gradient, np.add.reduceat(shares, self._firsts) if len(shares) else shares
        )
