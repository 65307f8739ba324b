"""Limits on what a request may ask for. Each is set by the variable JUMPCHAIN_MAX_<NAME>."""

import os
from dataclasses import dataclass

from jumpchain.schemas.errors import InputError


@dataclass(frozen=True)
class Limit:
    name: str
    default: int
    counts: str

    @property
    def variable(self) -> str:
        return f"JUMPCHAIN_MAX_{self.name}"

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable)
        try:
            return int(float(text)) if text else self.default
        except (ValueError, OverflowError):
            raise RuntimeError(f"{self.variable} must be a number, not {text!r}.") from None

    def check(self, amount: float, *path: str | int, advice: str = "") -> None:
        if amount > self.value:
            detail = f"Too many {self.counts}: {amount:,.0f}, and the limit ({self.variable}) is {self.value:,}."
            raise InputError(f"{detail} {advice}".rstrip(), *path)


EXPRESSION_LENGTH = Limit("EXPRESSION_LENGTH", 200_000, "characters in one expression")
EXPRESSION_DEPTH = Limit("EXPRESSION_DEPTH", 100, "levels of nesting in one expression")
NAMES = Limit("NAMES", 500_000, "species, variables, parameters and observables")
REACTIONS = Limit("REACTIONS", 500_000, "reactions")
EVENTS = Limit("EVENTS", 1000, "events, passages and extremes")
COMPILED_TERMS = Limit("COMPILED_TERMS", 200_000, "terms in the expressions that change during a run")
POINTS = Limit("POINTS", 1_000_000, "grid points")
CELLS = Limit("CELLS", 2_000_000, "grid points × recorded names")
QUANTILE_CELLS = Limit("QUANTILE_CELLS", 500_000, "grid points × recorded names for quantiles")
OUTPUT_VALUES = Limit("OUTPUT_VALUES", 50_000_000, "values in the output")
TRAJECTORIES = Limit("TRAJECTORIES", 10_000_000_000, "trajectories")
CASES = Limit("CASES", 100_000, "cases in a sweep")
