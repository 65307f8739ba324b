"""A lowered model with all else that decides how its rate equations are solved."""

from typing import NamedTuple

from jumpchain.engine.linear.rates import Floats
from jumpchain.engine.model.lowered import LoweredModel


class Problem(NamedTuple):
    model: LoweredModel
    t_start: float
    grid: Floats
    rtol: float
    atol: float
    max_steps: int
