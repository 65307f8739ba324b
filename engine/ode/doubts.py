"""Reasons not to trust a solution, though each of its steps met the tolerance."""

from collections.abc import Mapping, Sequence

import numpy as np

from jumpchain.engine.model.rate_equations import rate_program
from jumpchain.engine.ode.linearisation import Linearisation
from jumpchain.engine.simulate.methods.pdmp import dense_output
from jumpchain.engine.simulate.population import Population
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.errors import quote
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.checks import listed

ROUGHER = 1e4
"""A second solution has a tolerance so many times as wide, and takes a fifth as many steps."""
LOOSEST_CHECKED_RTOL = 1e-8
_DISAGREEMENT = 0.1
_UNDERFLOW = 1e-280
_SMALL_IN_ATOL = 1e4


def sensitivity_warnings(names: Sequence[str], times: Floats, values: Floats, rough: Floats) -> list[str]:
    """Errors shrink almost in step with the tolerance, so where two solutions roughly agree, the finer one is good.

    Both are indexed by time, then by name.
    """
    with np.errstate(all="ignore"):
        largest = np.abs(values).max(axis=0, where=np.isfinite(values), initial=0.0)
        apart = np.abs(values - rough) > _DISAGREEMENT * largest
    if not apart.any():
        return []
    doubtful = [name for name, differs in zip(names, apart.any(axis=0), strict=True) if differs]
    return [
        f"From t = {times[apart.any(axis=1).argmax()]:.6g} on, the solver cannot vouch for {listed(doubtful)}: a "
        "second solution with a wider tolerance differs. Small errors grow, as in chaos or near a threshold, or the "
        "values are rounding noise. Lower 'rtol', and see whether they change."
    ]


def underflow_warnings(setup: Setup, population: Population, values: Floats) -> list[str]:
    """For values that fell out of the range of doubles, and that the final state would let grow again."""
    model, state = setup.model, population.states[0]
    if not (np.abs(state) < _UNDERFLOW).any():
        return []
    names, moving = list(model.slots), list(rate_program(model).moving)
    seen = {name for name, held in zip(model.outputs.recorded, values.T, strict=True) if held.any()}
    seen |= {name for name, start in zip(names, model.starting_slots(), strict=True) if start}
    seen -= {name for event in model.network.events for name in (*event.assign, *event.later)}
    lost = np.array([abs(state[slot]) < _UNDERFLOW and names[slot] in seen for slot in moving])
    if not lost.any() or Linearisation(setup).is_stable(state, population.clocks[0], lost) is not False:
        return []
    return [
        f"{listed([names[slot] for slot, gone in zip(moving, lost, strict=True) if gone])} fell below {_UNDERFLOW:g}, "
        "where doubles end, and stayed there. The exact solution grows again, and may have come back by the end."
    ]


def variable_warnings(setup: Setup, doubted: int, largest: Mapping[str, float]) -> list[str]:
    """For the variables of an ensemble, whose `atol` is fixed so that a seed keeps its trajectories.

    `doubted` is the greatest culprit of trajectories that have not failed, and `largest` the recorded magnitudes.
    """
    variables, atol = list(setup.model.network.variables), setup.atol or 0.0
    advice, warnings = "Lower 'atol', to 1e-100 if need be.", []
    if doubted:
        name = quote(variables[doubted - 1])
        warnings.append(f"{name} multiplied while it was within atol ({atol:g}) of 0, so it may be far off. {advice}")
    small = [name for name in variables if 0 < largest.get(name, 0.0) < _SMALL_IN_ATOL * atol]
    if small and not dense_output.is_straight(setup.program):
        warnings.append(f"{listed(small)} stayed so small that atol ({atol:g}) allows large errors. {advice}")
    return warnings
