"""Samplers for the list in `schemas.language.distributions`: exact, and to the same bits on every processor."""

from jumpchain.engine.model.draws.arrays import draw_each, drawn_values
from jumpchain.engine.model.draws.samplers import draw

__all__ = ["draw", "draw_each", "drawn_values"]
