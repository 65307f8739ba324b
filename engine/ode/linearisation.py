"""The rate equations at one state: their slopes, and whether small disturbances grow."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.methods.ode.equations import Equations, equations_of
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.floats import Floats

LARGEST_DENSE_BLOCK = 2000
_ROUNDING, _SLOWEST_TURN = 1e-12, 1e-6
"""As shares of the fastest rate."""


class Linearisation:
    """Its vectors have an entry for each of the program's `moving` slots."""

    def __init__(self, setup: Setup) -> None:
        program, constants = setup.program, setup.model.constants
        assert isinstance(program, RateProgram)
        self.moving = np.array(list(program.moving), np.intp)
        equations = self._equations = equations_of(program, len(constants))
        self._arrays = equations.memory() | equations.scratch()
        kernel = jit.compiled((Linearisation, program, len(constants)), partial(_emit, equations))
        self._call = jit.Call(kernel, self._arrays | equations.tables | {"constants": constants})

    def slopes(self, states: Floats, clock: float) -> tuple[Floats, Floats]:
        """For each state: the slopes, and the size of the terms that they are the sum of."""
        found = np.empty((2, len(states), len(self.moving)))
        self._call(states=np.ascontiguousarray(states), count=len(states), clock=clock, found=found)
        return found[0], found[1]

    def jacobian(self, state: Floats, clock: float) -> sparse.csr_array:
        self.slopes(state[None], clock)
        places, size = self._equations.elimination.places, len(self.moving)
        where = np.array(list(places), np.intp).reshape(-1, 2).T
        return sparse.csr_array((self._arrays["matrix"][list(places.values())], tuple(where)), shape=(size, size))

    def is_stable(self, state: Floats, clock: float, rows: NDArray[np.bool_]) -> bool | None:
        """Whether no disturbance of these rows grows or swings for ever. None if they are too many to tell.

        An eigenvalue of 0 is no objection: it belongs to a conserved sum, or to a line of steady states.
        """
        if not self._equations.has_whole_jacobian:
            return None
        jacobian = self.jacobian(state, clock)[rows][:, rows]
        jacobian.eliminate_zeros()
        _, labels = csgraph.connected_components(jacobian, connection="strong")
        sizes = np.bincount(labels)
        if (jacobian.diagonal()[sizes[labels] == 1] > 0).any():
            return False
        for label in np.flatnonzero(sizes > 1):
            if sizes[label] > LARGEST_DENSE_BLOCK:
                return None
            rates = np.linalg.eigvals(jacobian[labels == label][:, labels == label].toarray())
            growth, turn = rates.real / (fastest := np.abs(rates).max() or 1.0), np.abs(rates.imag) / fastest
            if ((growth > _ROUNDING) | ((growth > -_ROUNDING) & (turn > _SLOWEST_TURN))).any():
                return False
        return True


def _emit(equations: Equations, f: Function) -> None:
    size, count = equations.size, f.integer("count")
    with f.range(0, count) as index:
        equations.hold(f, f.array("states").at(index * equations.program.slots))
        equations.linearise(f, f.real("clock"))
        equations.add_up(f)
        with f.range(0, size) as row:
            f.array("found")[index * size + row] = f.array("slopes")[row]
            f.array("found")[(count + index) * size + row] = f.array("slope_noise")[row]
