"""What a plot is made from, gathered from a job so that it can be drawn in this process."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from jumpchain import plots
from jumpchain.client.inputs import Json
from jumpchain.client.paths import Jumps, Trajectories
from jumpchain.schemas import trajectories
from jumpchain.schemas.base import validated
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.requests import parse_request

Fetch = Callable[[trajectories.Selection], Trajectories | Jumps]


def drawing(
    name: str, format: Literal["png", "svg"], options: Json, request: Json, result: Json, fetch: Fetch
) -> plots.Drawing:
    wishes = validated(plots.PlotOptions.model_validate, options)
    selection = plots.paths_needed(parse_request(request), name, wishes)
    paths = _as_drawn(fetch(selection), selection) if selection else None
    return plots.Drawing(name, format, wishes, to_json(request), to_json(result), paths)


def _as_drawn(
    paths: Trajectories | Jumps, selection: trajectories.Selection
) -> trajectories.Trajectories | trajectories.Jumps:
    if not len(paths):
        raise InputError(f"There is no trajectory {selection.first}.", "index")
    names, whole = list(paths), [it.dtype.kind == "i" for it in paths.values.values()]
    values = np.array(list(paths.values.values()), dtype=np.float64)
    if isinstance(paths, Jumps):
        assert selection.jumps
        more = len(paths) == selection.jumps[1]
        return trajectories.Jumps(paths.index, 0, paths.times, names, values, whole, paths.reactions, more)
    by_trajectory = values.swapaxes(0, 1)
    return trajectories.Trajectories(
        selection.first, paths.times, names, by_trajectory, whole, paths.details, selection.case
    )
