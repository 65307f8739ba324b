"""The times of a fit beyond its data: the periods of an experiment, and the grid of a forecast."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from jumpchain.schemas import limits
from jumpchain.schemas.base import PositiveCount, Real, Schema
from jumpchain.schemas.columns import days
from jumpchain.schemas.errors import InputError, Path
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Expression
from jumpchain.schemas.language.model import Formula


class Period(Schema):
    """It lasts until the next one. The first starts the series."""

    time: Real | Literal["-inf"]
    """With "-inf", the series first runs to its steady state."""
    set: dict[str, Formula] = {}
    """Parameters, species and variables. The first period's values read parameters, and later ones the state too."""


class Stage(NamedTuple):
    """A parsed Period."""

    time: float
    values: Mapping[str, Expression]


class Forecast(Schema):
    """A grid that begins at the last time of the data. Times may be dates where the data's are."""

    t_end: Real | str | None = None
    points: PositiveCount | None = None
    """With both ends: 101 by default, or with `increments` as many as keep the data's spacing."""
    times: Annotated[list[Real | str], Field(min_length=1)] | None = None
    """Increasing times, in place of `t_end` and `points`."""

    def grid(self, last: float, origin: datetime | None, spacing: float | None, usual_points: int) -> Floats:
        if math.isinf(last):
            raise InputError("The data end at a steady state, so there is nothing beyond them to predict.")
        if self.times is not None:
            if self.t_end is not None or self.points is not None:
                raise InputError("Give 'times', or else 't_end' and 'points'.", "times")
            limits.POINTS.check(len(self.times), "times")
            grid = np.array([_time(it, origin, ("times", index)) for index, it in enumerate(self.times)])
            if not (grid[0] >= last and (np.diff(grid) > 0).all()):
                raise InputError(f"The times must increase from the last of the data ({last:g}).", "times")
            return grid
        if self.t_end is None:
            raise InputError("Give 't_end', or explicit 'times'.", "t_end")
        if not (end := _time(self.t_end, origin, ("t_end",))) > last:
            raise InputError(f"t_end ({end:g}) must be later than the last time of the data ({last:g}).", "t_end")
        points = self.points or (max((end - last) / spacing, 1) + 1 if spacing else usual_points)
        limits.POINTS.check(points, "points")
        points = round(points)
        return np.append(last + np.arange(points - 1) * (end - last) / max(points - 1, 1), end)


def _time(given: float | str, origin: datetime | None, path: Path) -> float:
    if not isinstance(given, str):
        return given
    if origin is None:
        raise InputError("This must be a number, as the times of the data are.", *path)
    return float(days([given], lambda _: path, origin)[0][0])
