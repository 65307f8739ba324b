"""Derivatives, scenarios and Sobol's indices."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from jumpchain.client.arrays import Floats, Members
from jumpchain.client.calls import Body, Calls
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame

Figure = Annotated[Any, PlainValidator(lambda it: np.array(it, np.float64) if isinstance(it, list) else it)]
"""An array over the times, or one number for an output that has no time."""


class PairedDifference(Members):
    value: Figure
    sem: Figure


class Derivative(PairedDifference):
    elasticity: Figure


class SobolIndex(Members):
    value: Figure
    ci95: Floats


class SensitivityResult(Result):
    kind: Literal["sensitivity"]
    job_kind: str
    method: str
    seed: int | None
    times: Floats | None
    trajectories: int | None
    events: int
    baseline: dict[str, Figure]
    derivatives: dict[str, dict[str, Derivative]] | None = None
    step_sizes: dict[str, float] | None = None
    differences: dict[str, dict[str, PairedDifference]] | None = None
    samples: int | None = None
    first_order: dict[str, dict[str, SobolIndex]] | None = None
    total: dict[str, dict[str, SobolIndex]] | None = None
    variance: dict[str, Figure] | None = None
    intrinsic_share: dict[str, Figure] | None = None

    def to_frame(self) -> "DataFrame":
        """By output, input or scenario, and time."""
        table = super().to_frame()
        return table.set_index(list(table.columns[:2]), append=True)

    def _summary(self) -> Iterator[list[Any]]:
        """Each figure at the last time."""
        paired: Mapping[str, Mapping[str, PairedDifference]] = self.derivatives or self.differences or {}
        rows = [(output, name, it.value, it.sem) for output, each in paired.items() for name, it in each.items()]
        if self.first_order and self.total:
            for output, each in self.first_order.items():
                rows += [(output, name, it.value, self.total[output][name].value) for name, it in each.items()]
        header = ["derivative" if self.derivatives else "difference", "sem"] if paired else ["first order", "total"]
        yield ["", *header]
        for output, name, *figures in rows:
            yield [f"{output} by {name}", *(None if it is None else np.ravel(it)[-1] for it in figures)]


class SensitivityCalls(Calls):
    def sensitivity(self, job: Body, **fields: Any) -> SensitivityResult:
        return self._run_as(SensitivityResult, kind="sensitivity", job=job, **fields)
