"""Which analyses a job runs: those that it lists, or all that have a meaning and are affordable."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

from jumpchain.schemas import limits
from jumpchain.schemas.errors import InputError

MATRIX_STATES = limits.Limit("CHAIN_MATRIX_STATES", 2500, "states for an analysis that needs a full matrix")

Analysis = Literal[
    "classes",
    "stationary",
    "evolution",
    "spectrum",
    "gershgorin",
    "absorption",
    "hitting",
    "mean_first_passage",
    "power",
    "estimate",
    "occupancy",
    "rewards",
]

# What counts as affordable when `analyses` is left out.
DEFAULT_MATRIX_STATES = 500
DEFAULT_VALUES = 5_000_000
_DEFAULT_DISCS = 10_000

_FULL_MATRICES = {"spectrum": 0, "mean_first_passage": 1, "power": 1, "estimate": 4}
"""The analyses that work on a full matrix, and how many each gives."""
_OVER_TIME = ("evolution", "occupancy")
_OF_ANY_CHAIN = (*_OVER_TIME, "hitting", "rewards")
"""The others need a chain that is the same at all times and in all draws."""


@dataclass(frozen=True)
class Choice:
    listed: list[Analysis] | None
    lacking: Mapping[str, str]
    """For each analysis that has no meaning in this job, the field that it needs."""
    size: int
    points: int
    clock: str
    """The field that gives the points."""
    variation: str
    """As in a Chain."""

    @cached_property
    def chosen(self) -> list[Analysis]:
        """Some may yet prove too large once the classes are known."""
        if self.listed is not None:
            return self.listed
        return [name for name in self._meaningful if self._applies(name) and self._affordable(name)]

    @property
    def has_cdf(self) -> bool:
        """It costs what the evolution does, and is all of `hitting` for a chain that varies."""
        wanted = self.variation or "evolution" in self.chosen or self._affordable("evolution")
        return "hitting" in self.chosen and self.points > 0 and bool(wanted)

    @property
    def warnings(self) -> list[str]:
        found, by_default = [], self._meaningful if self.listed is None else []
        if unfit := ", ".join(name for name in by_default if not self._applies(name)):
            found.append(f"Left out because the chain {self.variation}: {unfit}.")
        if large := ", ".join(name for name in by_default if self._applies(name) and not self._affordable(name)):
            found.append(f"Left out at this size: {large}. To insist, list what you need in 'analyses'.")
        if "hitting" in self.chosen and self.points and not self.has_cdf:
            found.append("Left out at this size: the cdf of 'hitting'. It comes with 'evolution'.")
        return found

    def values_in(self, analysis: Analysis) -> int:
        """Those that grow faster than the number of states."""
        return self.size * (self.points if analysis in _OVER_TIME else self.size * _FULL_MATRICES.get(analysis, 0))

    def check(self) -> None:
        if self.listed is None and not self.chosen and not self.points:
            raise InputError(f"A chain that {self.variation} needs '{self.clock}'.", self.clock)
        if self.has_cdf or "rewards" in self.chosen:
            limits.POINTS.check(self.points - 1, self.clock)
        values = 0
        for index, name in enumerate(self.listed or ()):
            if name in self.lacking:
                raise InputError(f"The analysis '{name}' needs '{self.lacking[name]}'.", "analyses", index)
            if not self._applies(name):
                detail = f"The analysis '{name}' needs a constant chain, but this one {self.variation}."
                raise InputError(detail, "analyses", index)
            if name in self.chosen[:index]:
                raise InputError(f"'{name}' is listed twice.", "analyses", index)
            if name in _FULL_MATRICES:
                MATRIX_STATES.check(self.size, "analyses", index, advice=f"Leave out '{name}'.")
            if name in _OVER_TIME:
                limits.POINTS.check(self.points - 1, self.clock)
            values += self.values_in(name)
            limits.OUTPUT_VALUES.check(values, "analyses", index, advice=f"Leave out '{name}'.")

    @property
    def _meaningful(self) -> list[Analysis]:
        return [name for name in get_args(Analysis) if name not in self.lacking]

    def _applies(self, analysis: Analysis) -> bool:
        return not self.variation or (analysis in _OF_ANY_CHAIN and (analysis != "hitting" or self.points > 0))

    def _affordable(self, analysis: Analysis) -> bool:
        if analysis in _FULL_MATRICES:
            return self.size <= min(DEFAULT_MATRIX_STATES, MATRIX_STATES.value)
        if analysis in _OVER_TIME:
            most = min(DEFAULT_VALUES, limits.OUTPUT_VALUES.value // 2)
            return self.points <= limits.POINTS.value + 1 and self.points * self.size <= most
        return analysis != "gershgorin" or self.size <= _DEFAULT_DISCS
