"""The `ensemble` job: statistics over many sampled trajectories."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Count, Positive, PositiveCount, Real, Schema
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.kinds.common import Table, table_of, usual_keep
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.sampled import SampledRequest
from jumpchain.schemas.language.expression import TIME
from jumpchain.schemas.language.features import NUMPY_BACKEND
from jumpchain.schemas.language.network import Outputs
from jumpchain.schemas.trajectories import PathShape

_MOMENTS = ("mean", "sd", "sem", "min", "max")


class Precision(Schema):
    """Run until a standard error is reached; `trajectories` is then the cap."""

    of: str
    """A recorded name, for its final mean, or a passage, for its probability."""
    sem: Positive


class EnsembleRequest(SampledRequest):
    """Statistics over many sampled trajectories of a reaction model."""

    result_schema = EnsembleResult

    kind: Literal["ensemble"] = "ensemble"
    trajectories: PositiveCount = 100
    backend: Literal["compiled", "numpy"] = "compiled"
    """`numpy` is the readable reference for the direct method, and gives the same trajectories."""
    keep: Count | None = None
    """How many trajectories are stored: up to 100 within 1 MB by default. Any other is recomputed on request."""
    quantiles: Annotated[list[Annotated[Real, Field(ge=0, le=1)]], Field(max_length=101)] = [0.05, 0.5, 0.95]
    passages: dict[str, str] = {}
    """Named conditions; the first time each holds is found."""
    extremes: list[str] = []
    """Names whose peak and its time are found in each trajectory."""
    given: str | None = None
    """Statistics cover only the trajectories whose final state meets this condition."""
    stop_when: str | None = None
    """A condition that freezes a trajectory."""
    precision: Precision | None = None

    @cached_property
    def outputs(self) -> Outputs:
        return self.parsed_outputs(self.passages, self.extremes, self.stop_when, self.given)

    @property
    def output_values(self) -> int:
        rows = len(_MOMENTS) + len(self.quantiles) + (self.keep or 0)
        return len(self.grid) * (len(self.recorded) * rows + len(self.passages)) + len(self.network.reactions)

    @model_validator(mode="after")
    def _settle(self) -> Self:
        limits.TRAJECTORIES.check(self.trajectories, "trajectories")
        if self.backend == "numpy":
            self._check_reference()
        self.settle_sampling()
        self._check_precision()
        if self.keep is None:
            self.keep = usual_keep(len(self.grid) * len(self.recorded))
        self.keep = min(self.keep, self.trajectories)
        self.quantiles = list(dict.fromkeys(self.quantiles))
        if self.quantiles:
            advice = 'Use fewer points or names, or turn quantiles off with "quantiles": [].'
            limits.QUANTILE_CELLS.check(len(self.grid) * len(self.recorded), "quantiles", advice=advice)
        advice = "Keep fewer trajectories (the others are recomputed on request), or use fewer points or names."
        limits.OUTPUT_VALUES.check(self.output_values, "keep", advice=advice)
        return self

    def _check_reference(self) -> None:
        if self.method not in ("auto", "direct"):
            raise InputError("The numpy back end runs only the direct method. Use 'compiled'.", "backend")
        NUMPY_BACKEND.check(self.network, "backend")
        if TIME in self.network.reads(self.outputs.extremes.values()):
            raise InputError("The numpy back end cannot find a peak between jumps. Use 'compiled'.", "backend")
        self.method = "direct"

    def _check_precision(self) -> None:
        if self.precision:
            name, known = self.precision.of, [*self.recorded, *self.passages]
            if known.count(name) != 1:
                fault = "both a recorded name and a passage" if name in known else "neither recorded nor a passage"
                hint = "" if name in known else suggest(name, known)
                raise InputError(f"{quote(name)} is {fault}.{hint}", "precision", "of")

    @property
    def plots(self) -> dict[str, object]:
        names = self.recorded
        over_time = {"mean": names, "paths": names, "jumps": names, "phase": len(names) > 1}
        return over_time | {"final": names, "passages": self.passages}

    @property
    def path_shape(self) -> PathShape:
        return PathShape(len(self.recorded), len(self.grid))

    def path_count(self, result: Mapping[str, Any]) -> int:
        return int(result["trajectories"])

    @property
    def plotted_paths(self) -> dict[str, int]:
        return dict.fromkeys(("mean", "paths", "phase", "jumps"), self.trajectories)

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        columns = {"time": result["times"]}
        for name, statistics in result["statistics"].items():
            columns |= {f"{name}_{moment}": statistics[moment] for moment in _MOMENTS}
            columns |= {f"{name}_q{share}": values for share, values in statistics["quantiles"].items()}
        columns |= {f"{name}_cdf": passage["cdf"] for name, passage in result["passages"].items()}
        return table_of(columns)
