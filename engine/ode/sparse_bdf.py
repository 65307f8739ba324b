"""SciPy's BDF (Shampine and Reichelt, 1997), with linear algebra that suits large reaction networks."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import integrate, sparse
from scipy.sparse import linalg

from jumpchain.engine.linear.rates import Floats, Sparse

COSTLY_FILL = 300_000
"""Entries that factoring adds to the matrix, past which iteration is tried first."""
_ITERATIONS, _RESIDUAL = 200, 1e-5


class SparseBdf(integrate.BDF):  # type: ignore[misc]
    """Species that bind to hundreds of others fill the factors in, while iteration needs only the matrix."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.lu, self.solve_lu = self._inverse, lambda inverse, known: inverse(known)
        self._fill = 0

    def _factored(self, matrix: Sparse) -> Any:
        factors = linalg.splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options={"SymmetricMode": True})
        self._fill = factors.nnz - matrix.nnz
        return factors

    def _inverse(self, matrix: Sparse) -> Callable[[Floats], Floats]:
        if self._fill <= COSTLY_FILL:
            direct: Callable[[Floats], Floats] = self._factored(matrix).solve
            return direct
        # The residual is measured as the solver measures its errors.
        scale, factors = self.atol + self.rtol * np.abs(self.y), cache(lambda: self._factored(matrix))
        scaled = (sparse.diags_array(1 / scale) @ matrix @ sparse.diags_array(scale)).tocsr()
        jacobi = sparse.diags_array(1 / np.maximum(matrix.diagonal(), 1))

        def solve(known: Floats) -> Floats:
            if not factors.cache_info().currsize:
                size = np.linalg.norm(known / scale) or 1.0
                found, failed = linalg.bicgstab(
                    scaled, known / scale / size, rtol=_RESIDUAL, maxiter=_ITERATIONS, M=jacobi
                )
                if not failed:
                    return np.asarray(found * scale * size)
            return np.asarray(factors().solve(known))

        return solve
