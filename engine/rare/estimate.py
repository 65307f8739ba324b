"""A probability and its error from independent runs, and the signs that the error is not to be trusted."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from jumpchain.schemas.floats import Floats

FEWEST_RUNS = 20

_MOST_GROWTH = 4
_LARGEST_SHARE = 0.35
_HEAVY_TAIL, _RUNS_FOR_A_TAIL = 0.7, 100
_IMPROBABLE = 0.01


@dataclass(frozen=True)
class Estimate:
    runs: Floats
    """What each found."""

    @cached_property
    def mean(self) -> float:
        return math.fsum(self.runs) / len(self.runs)

    @cached_property
    def relative_error(self) -> float:
        """From ratios, since the square of 1e-200 is 0."""
        if not self.mean or len(self.runs) < 2:
            return math.nan
        return math.sqrt(math.fsum((self.runs / self.mean - 1) ** 2) / (len(self.runs) - 1) / len(self.runs))

    @property
    def interval(self) -> tuple[float, float]:
        """Student's 95% interval for the logarithm, which leans upward as the runs do."""
        reach = math.exp(float(stdtrit(len(self.runs) - 1, 0.975)) * self.relative_error)
        return min(self.mean / reach, 1.0), min(self.mean * reach, 1.0)

    def runs_needed(self, relative_error: float) -> float:
        return len(self.runs) * (self.relative_error / relative_error) ** 2

    def more_runs(self, relative_error: float) -> int:
        if not self.relative_error > relative_error:
            return 0
        wanted = min(1.05 * self.runs_needed(relative_error), _MOST_GROWTH * len(self.runs))
        return max(math.ceil(wanted) - len(self.runs), len(self.runs) // 8)

    def doubt(self, pilot: list[float]) -> str | None:
        """Why the mean may be far too low. Splitting then misses the runs that are rare and large, and looks sure."""
        ranked = np.sort(self.runs)[::-1]
        # Markov's inequality: unbiased runs add up to k times their mean with a chance of at most 1/k.
        if pilot and math.fsum(pilot) * _IMPROBABLE > len(pilot) * self.interval[1]:
            return f"a run of the pilot found {max(pilot):.3g}"
        if (share := ranked[0] / ranked.sum()) > _LARGEST_SHARE:
            return f"one of {len(ranked):,} runs gave {share:.0%} of it"
        top = ranked[: math.isqrt(4 * len(ranked)) + 1]
        if (
            len(ranked) >= _RUNS_FOR_A_TAIL and top[-1] and np.log(top[:-1] / top[-1]).mean() > _HEAVY_TAIL
        ):  # Hill, 1975
            return "the runs have a tail so heavy that their variance may be infinite"
        return None
