"""The state each trajectory starts in, with its uncertain values drawn."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jumpchain.engine.codegen.elementary import nearest_whole
from jumpchain.engine.model.draws import drawn_values
from jumpchain.engine.simulate.setup import Setup
from jumpchain.schemas.base import LARGEST_COUNT
from jumpchain.schemas.errors import JobError, quote

# Purpose 0 is the trajectory itself. Each drawn name has a stream of its own, so a draw never shifts another.
_FIRST_PURPOSE = 1


def starting_states(
    setup: Setup, seed: int, first: int, count: int, given: Mapping[str, ArrayLike]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The slots of each trajectory, and where they are impossible. That raises JobError if failures halt a run."""
    model, species = setup.model, setup.program.species
    if unknown := given.keys() - {*model.varying, *model.network.drawn}:
        raise ValueError(f"{sorted(unknown)} must be lowered as `varying` to differ between trajectories.")
    with np.errstate(all="ignore"):
        values = {name: np.asarray(value, np.float64) for name, value in given.items()}
        for purpose, (name, law) in enumerate(model.network.drawn.items(), _FIRST_PURPOSE):
            if name not in given:
                values[name] = drawn_values(law, seed, first, count, purpose)
        starts = model.starting_slots(values)
        slots = np.column_stack(np.broadcast_arrays(*starts)) if values else np.array([starts], np.float64)
        counts = slots[:, :species] = nearest_whole(slots[:, :species]) + 0.0
    impossible = ~np.isfinite(slots)
    impossible[:, :species] |= counts > LARGEST_COUNT
    impossible[:, : model.program.species] |= slots[:, : model.program.species] < 0
    if setup.halting and impossible.any():
        row, slot = map(int, np.argwhere(impossible)[0])
        rule = "a count from 0 to 2^53" if slot < species else "a finite number"
        rule += ", and not negative" * (species <= slot < model.program.species)
        name = quote(list(model.slots)[slot])
        detail = f"Trajectory {first + row} would start with {name} = {slots[row, slot]:g}, but that must be {rule}."
        raise JobError(f"{detail} Choose a distribution that keeps it so.", trajectory=first + row)
    return np.broadcast_to(slots, (count, len(model.slots))).copy(), np.broadcast_to(impossible.any(axis=1), count)
