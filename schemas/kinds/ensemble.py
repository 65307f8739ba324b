"""The `ensemble` job: statistics over many sampled trajectories."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Count, Positive, PositiveCount, Real, Schema
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.kinds.common import Table, table_of, usual_keep
from jumpchain.schemas.kinds.draws import with_draws
from jumpchain.schemas.kinds.ensemble_results import EnsembleResult
from jumpchain.schemas.kinds.increments import Incrementing
from jumpchain.schemas.kinds.sampled import SampledRequest
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, nodes_through
from jumpchain.schemas.language.features import NUMPY_BACKEND
from jumpchain.schemas.language.functions import APPROXIMATE
from jumpchain.schemas.language.indices import canonical
from jumpchain.schemas.language.model import ExactReal
from jumpchain.schemas.language.network import Network, Outputs
from jumpchain.schemas.trajectories import FEWEST_BUCKETS, QUANTILE_BUCKETS, PathShape

_MOMENTS = ("mean", "sd", "sem", "min", "max")
_MOST_PAIRS, _WIDEST_JOINT = 100, 256


class Precision(Schema):
    """Run until a standard error is reached; `trajectories` is then the cap."""

    of: str
    """A recorded name, for its final mean, or a passage, for its probability."""
    sem: Positive


class EnsembleRequest(SampledRequest, Incrementing):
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
    draws: dict[str, Annotated[list[ExactReal], Field(min_length=1)]] = Field({}, exclude_if=lambda it: not it)
    """Columns of joint values of parameters and initial values. Trajectory i takes row i, modulo their number."""
    joint: Annotated[list[tuple[str, str]], Field(max_length=_MOST_PAIRS)] = Field([], exclude_if=lambda it: not it)
    """Pairs of recorded names, for their covariance, correlation and joint histogram."""

    def amended(self, network: Network) -> Network:
        return with_draws(network, self.draws) if self.draws else network

    @cached_property
    def outputs(self) -> Outputs:
        outputs = self.parsed_outputs(self.passages, self.extremes, self.stop_when, self.given)
        return replace(outputs, joint=tuple(self._pair(pair, place) for place, pair in enumerate(self.joint)))

    def _pair(self, pair: tuple[str, str], place: int) -> tuple[str, str]:
        first, second = (name if name in self.recorded else canonical(name) for name in pair)
        for side, name in enumerate((first, second)):
            if name not in self.recorded:
                hint = " Add it to 'record'." if name in self.network.reported else suggest(name, self.recorded)
                raise InputError(f"{quote(name)} is not recorded.{hint}", "joint", place, side)
        return first, second

    @property
    def output_values(self) -> int:
        rows = len(_MOMENTS) + len(self.quantiles) + (self.keep or 0)
        series = len(self.recorded) * rows + len(self.passages) + 2 * len(self.joint)
        tables = len(self.joint) * min(self.trajectories, _WIDEST_JOINT) ** 2
        return len(self.grid) * series + tables + len(self.network.reactions)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        limits.TRAJECTORIES.check(self.trajectories, "trajectories")
        if self.backend == "numpy":
            self._check_reference()
        self.complete_sampling()
        self._check_precision()
        if self.keep is None:
            self.keep = usual_keep(len(self.grid) * len(self.recorded))
        self.keep = min(self.keep, self.trajectories)
        self.quantiles = list(dict.fromkeys(self.quantiles))
        if self.quantiles:
            advice = 'Use fewer points or names, or turn quantiles off with "quantiles": [].'
            limits.QUANTILE_CELLS.check(len(self.grid) * len(self.recorded), "quantiles", advice=advice)
            self._check_buckets(advice)
        limits.CELLS.check(len(self.grid) * 2 * len(self.joint), "joint", advice="Use fewer points or pairs.")
        advice = "Keep fewer trajectories (the others are recomputed on request), or use fewer points or names."
        limits.OUTPUT_VALUES.check(self.output_values, "keep", advice=advice)
        return self

    def _check_buckets(self, advice: str) -> None:
        """Real values fill all the buckets that they are given. Counts take only their range, which a run finds."""
        if self.trajectories > 1 and len(self.grid) * len(self.recorded) * FEWEST_BUCKETS > QUANTILE_BUCKETS.value:
            network, counts = self.network, set(self.network.species)

            def is_real(node: Expression) -> bool:
                if isinstance(node, Name):
                    return node.name not in counts and node.name not in network.definitions
                return node.op in ("/", "sqrt", *APPROXIMATE) if isinstance(node, Call) else bool(node.value % 1)

            outputs = self.outputs.recorded.values()
            reals = sum(any(map(is_real, nodes_through([it], network.definitions))) for it in outputs)
            QUANTILE_BUCKETS.check(len(self.grid) * reals * FEWEST_BUCKETS, "quantiles", advice=advice)

    def _check_reference(self) -> None:
        if self.method not in ("auto", "direct"):
            raise InputError("The numpy back end runs only the direct method. Use 'compiled'.", "backend")
        NUMPY_BACKEND.check(self.network, "backend")
        if TIME in self.network.reads(self.outputs.extremes.values()):
            raise InputError("The numpy back end cannot find a peak between jumps. Use 'compiled'.", "backend")
        self.method = "direct"

    def _check_precision(self) -> None:
        if self.precision:
            known = [*self.recorded, *self.passages]
            name = self.precision.of = self.precision.of if self.precision.of in known else canonical(self.precision.of)
            if known.count(name) != 1:
                fault = "both a recorded name and a passage" if name in known else "neither recorded nor a passage"
                hint = "" if name in known else suggest(name, known)
                raise InputError(f"{quote(name)} is {fault}.{hint}", "precision", "of")

    @property
    def plots(self) -> dict[str, object]:
        names = self.recorded
        over_time = {"mean": names, "paths": names, "jumps": names, "phase": len(names) > 1}
        return over_time | {"final": names, "passages": self.passages, "joint": self.joint}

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
        for pair in result.get("joint") or ():
            columns |= {f"{'_'.join(pair['names'])}_{it}": pair[it] for it in ("covariance", "correlation")}
        return table_of(columns)
