"""Monte Carlo estimates of a mean."""

from typing import TYPE_CHECKING, Any, Literal

from jumpchain.client.arrays import Floats, Integers, Members, frame
from jumpchain.client.calls import Calls
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame


class Convergence(Members):
    samples: Integers
    estimate: Floats
    sem: Floats


class MonteCarloResult(Result):
    kind: Literal["monte_carlo"]
    seed: int
    stream: int
    samples: int
    estimate: float | None
    sd: float | None
    sem: float | None
    ci95: Floats
    convergence: Convergence

    def to_frame(self) -> "DataFrame":
        """The estimate after each number of samples."""
        so_far = self.convergence
        return frame({"estimate": so_far.estimate, "sem": so_far.sem}, {"samples": so_far.samples})


class MonteCarloCalls(Calls):
    def monte_carlo(self, expression: str, **fields: Any) -> MonteCarloResult:
        return self._run_as(MonteCarloResult, kind="monte_carlo", expression=expression, **fields)
