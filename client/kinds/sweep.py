"""One job at many values."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from jumpchain.client.arrays import Members, optional
from jumpchain.client.calls import Body, Calls
from jumpchain.client.errors import JobFailed
from jumpchain.client.job import Result
from jumpchain.client.kinds.ensemble import EnsembleResult
from jumpchain.client.kinds.markov_chain import MarkovChainResult
from jumpchain.client.kinds.master_equation import MasterEquationResult
from jumpchain.client.kinds.ode import OdeResult

if TYPE_CHECKING:
    from pandas import DataFrame


class Case(Members):
    values: dict[str, float]
    result: (
        Annotated[EnsembleResult | OdeResult | MasterEquationResult | MarkovChainResult, Field(discriminator="kind")]
        | None
    )
    error: dict[str, Any] | None


class SweepResult(Result):
    kind: Literal["sweep"]
    job_kind: str
    cases: list[Case]

    def to_frame(self, *analysis: str) -> "DataFrame":
        """The cases' own frames, indexed by the swept values and time. A failed case has no rows.

        For chains, `analysis` chooses the table.
        """
        frames = [(case.values, _with_extremes(case.result, *analysis)) for case in self.cases if case.result]
        if not frames:
            raise JobFailed("Every case of the sweep failed.", self.cases[0].error)
        names = list(dict.fromkeys(name for values, _ in frames for name in values))
        keys = [tuple(map(values.get, names)) or index for index, (values, _) in enumerate(frames)]
        return optional("pandas").concat([table for _, table in frames], keys=keys, names=names or ["case"])

    def _summary(self) -> Iterator[list[Any]]:
        """The last row of each case."""
        header, *rows = self._table() or ()
        yield header
        yield from {row[0]: row for row in rows}.values()


def _with_extremes(result: Result, *analysis: str) -> "DataFrame":
    """A peak belongs to the whole case, so each of its rows has it."""
    from jumpchain.schemas.kinds.sweep import peaks  # needs every schema, which a remote client may never import

    table = result.to_frame(*analysis)
    for figure, value in peaks(result.to_dict()).items():
        table[figure if table.columns.nlevels > 1 else "_".join(figure)] = math.nan if value is None else value
    return table


class SweepCalls(Calls):
    def sweep(self, job: Body, **fields: Any) -> SweepResult:
        return self._run_as(SweepResult, kind="sweep", job=job, **fields)
