"""The state each trajectory starts in, with its uncertain values drawn."""

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.model.draws import drawn_values
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import JobError, quote

# Purpose 0 is the trajectory itself. Each drawn name has a stream of its own, so a draw never shifts another.
_FIRST_PURPOSE = 1


def starting_slots(setup: Setup, first: int, count: int) -> NDArray[np.float64]:
    """One row of slots for each trajectory, or a single row if the model draws nothing."""
    drawn, species = setup.network.drawn, setup.program.species
    with np.errstate(all="ignore"):
        if drawn:
            values = {
                name: drawn_values(law, setup.request.settled_seed, first, count, purpose)
                for purpose, (name, law) in enumerate(drawn.items(), _FIRST_PURPOSE)
            }
            slots = np.column_stack(np.broadcast_arrays(*setup.lowering.starting_slots(values)))
        else:
            slots = setup.fixed_start[None].copy()
        counts = slots[:, :species] = nearest_whole(slots[:, :species]) + 0.0
    impossible = ~np.isfinite(slots)
    impossible[:, :species] |= (counts < 0) | (counts > LARGEST_COUNT)
    if impossible.any():
        row, slot = map(int, np.argwhere(impossible)[0])
        rule = "a count from 0 to 2^53" if slot < species else "a finite number"
        name = quote(list(setup.lowering.slots)[slot])
        detail = f"Trajectory {first + row} would start with {name} = {slots[row, slot]:g}, but that must be {rule}."
        raise JobError(f"{detail} Choose a distribution that keeps it so.", trajectory=first + row)
    return slots
