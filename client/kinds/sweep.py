"""One job at many values."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from jumpchain.client.arrays import Members
from jumpchain.client.calls import Body, Calls
from jumpchain.client.errors import JobFailed
from jumpchain.client.job import Result
from jumpchain.client.kinds.ensemble import EnsembleResult
from jumpchain.client.kinds.master_equation import MasterEquationResult
from jumpchain.client.kinds.ode import OdeResult

if TYPE_CHECKING:
    from pandas import DataFrame


class Case(Members):
    values: dict[str, float]
    result: Annotated[EnsembleResult | OdeResult | MasterEquationResult, Field(discriminator="kind")] | None
    error: dict[str, Any] | None


class SweepResult(Result):
    kind: Literal["sweep"]
    job_kind: str
    cases: list[Case]

    def to_frame(self) -> "DataFrame":
        """The cases' own frames, indexed by the swept values and time. A failed case has no rows."""
        frames = [(case.values, case.result.to_frame()) for case in self.cases if case.result]
        if not frames:
            raise JobFailed("Every case of the sweep failed.", self.cases[0].error)
        import pandas

        names = list(dict.fromkeys(name for values, _ in frames for name in values))
        keys = [tuple(map(values.get, names)) or index for index, (values, _) in enumerate(frames)]
        return pandas.concat([table for _, table in frames], keys=keys, names=names or ["case"])


class SweepCalls(Calls):
    def sweep(self, job: Body, **fields: Any) -> SweepResult:
        return self._run_as(SweepResult, kind="sweep", job=job, **fields)
