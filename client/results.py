"""Results with NumPy arrays in place of lists. The members are those of the JSON, which `to_dict` returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pydantic import PrivateAttr

from jumpchain.client import members
from jumpchain.client.arrays import Floats, Integers, Members, frame
from jumpchain.client.errors import JobFailed, not_found, refused

if TYPE_CHECKING:
    from pandas import DataFrame

    from jumpchain.client.job import Job


class Result(Members):
    kind: str
    version: str
    warnings: list[str]
    compute_seconds: float

    _json: dict[str, Any] = PrivateAttr()
    _job: "Job | None" = PrivateAttr()

    @property
    def job(self) -> "Job":
        """Where its trajectories and plots come from."""
        if self._job is None:
            raise not_found("A case has no job of its own. Use the sweep's, as in sweep.job.trajectories(case=2).")
        return self._job

    def to_dict(self) -> dict[str, Any]:
        """The result as the API gives it."""
        return self._json

    def to_frame(self) -> "DataFrame":
        raise NotImplementedError(f"This version of the client has no table for the kind {self.kind!r}.")

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} with {', '.join(name for name in self._json if name not in Result.model_fields)}>"
        )

    __str__ = __repr__


class EnsembleResult(Result):
    method: str
    exact: bool
    backend: str
    seed: int
    stream: int
    trajectories: int
    events: int
    times: Floats
    statistics: dict[str, members.Statistics]
    final: dict[str, members.Histogram]
    firings: dict[str, float | None]
    passages: dict[str, members.Passage]
    extremes: dict[str, members.Extreme]
    matched: int | None = None
    stopped: Integers | None = None
    rates: dict[str, float | None] | None = None
    precision: members.Precision | None = None

    @property
    def mean(self) -> dict[str, Floats]:
        return {name: statistics.mean for name, statistics in self.statistics.items()}

    def to_frame(self) -> "DataFrame":
        """By time, with the columns (name, statistic), such as ("S", "mean") and ("S", "q0.05")."""
        columns: dict[tuple[str, str], Floats] = {}
        for name, statistics in self.statistics.items():
            columns |= {(name, moment): getattr(statistics, moment) for moment in ("mean", "sd", "sem", "min", "max")}
            columns |= {(name, f"q{share}"): values for share, values in statistics.quantiles.items()}
        return frame(columns | {(name, "cdf"): it.cdf for name, it in self.passages.items()}, {"time": self.times})


class OdeResult(Result):
    method: str
    steps: int
    times: Floats
    values: dict[str, Floats]

    def to_frame(self) -> "DataFrame":
        """By time, with a column for each name."""
        return frame(self.values, {"time": self.times})


class MasterEquationResult(Result):
    method: str
    solvers: list[str]
    times: Floats
    states: int
    error_bound: float
    statistics: dict[str, members.Moments]
    marginals: dict[str, members.Marginal]
    passages: dict[str, members.ExactPassage]
    stationary: members.LongRun | None = None
    quasi_stationary: members.QuasiStationary | None = None

    @property
    def mean(self) -> dict[str, Floats]:
        return {name: statistics.mean for name, statistics in self.statistics.items()}

    def to_frame(self) -> "DataFrame":
        """By time, with the columns (name, statistic), such as ("S", "mean")."""
        columns = {(name, it): getattr(law, it) for name, law in self.statistics.items() for it in ("mean", "sd")}
        return frame(columns | {(name, "cdf"): it.cdf for name, it in self.passages.items()}, {"time": self.times})


class Case(Members):
    values: dict[str, float]
    result: EnsembleResult | OdeResult | MasterEquationResult | None
    error: dict[str, Any] | None


class SweepResult(Result):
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


class MarkovChainResult(Result):
    """An analysis that was not run is None."""

    states: list[str]
    orientation: str
    time: str
    times: Floats | None = None
    classes: list[members.CommunicatingClass] | None = None
    irreducible: bool | None = None
    regular: bool | None = None
    stationary: Floats | None = None
    evolution: Floats | None = None
    spectrum: members.Spectrum | None = None
    gershgorin: dict[str, list[members.Disc]] | None = None
    absorption: members.Absorption | None = None
    hitting: members.Hitting | None = None
    mean_first_passage: Floats | None = None
    power: Floats | None = None
    estimate: members.Estimate | None = None
    occupancy: Floats | None = None
    paths: int | None = None
    seed: int | None = None
    stream: int | None = None
    solvers: dict[str, dict[str, Any]] = {}

    def to_frame(self, analysis: str | None = None) -> "DataFrame":
        """One analysis, labelled with the states. By default the evolution, or else the stationary laws."""
        tables = ("evolution", "stationary", "absorption", "hitting", "occupancy", "mean_first_passage", "power")
        present = [name for name in tables if getattr(self, name) is not None]
        if (analysis := analysis or next(iter(present), "")) not in present:
            raise refused(f"This result has no table {analysis!r}. It has: {', '.join(present) or 'none'}.")
        table, by_state = getattr(self, analysis), {"state": self.states}
        if analysis == "absorption":
            ends = {f"P({', '.join(end)})": it for end, it in zip(table.targets, table.probabilities.T, strict=True)}
            return frame(ends | {"mean_time": table.mean_time, "sd_time": table.sd_time}, {"state": table.transient})
        if analysis == "hitting":
            return frame(dict(table), by_state)
        if analysis == "stationary":
            return frame({"stationary" + f"_{k}" * (len(table) > 1): law for k, law in enumerate(table, 1)}, by_state)
        clock = {"time": self.times} if self.time == "continuous" else {"step": range(len(table))}
        index: Mapping[str, Any] = clock if analysis in ("evolution", "occupancy") else {"from": self.states}
        return frame(dict(zip(self.states, table.T, strict=True)), index)


class MonteCarloResult(Result):
    seed: int
    stream: int
    samples: int
    estimate: float | None
    sd: float | None
    sem: float | None
    ci95: Floats
    convergence: members.Convergence

    def to_frame(self) -> "DataFrame":
        """The estimate after each number of samples."""
        so_far = self.convergence
        return frame({"estimate": so_far.estimate, "sem": so_far.sem}, {"samples": so_far.samples})


KINDS: dict[str, type[Result]] = {
    "ensemble": EnsembleResult,
    "ode": OdeResult,
    "master_equation": MasterEquationResult,
    "sweep": SweepResult,
    "markov_chain": MarkovChainResult,
    "monte_carlo": MonteCarloResult,
}


def result_of(json: dict[str, Any], job: "Job | None") -> Result:
    given = json
    if json["kind"] == "sweep":
        cases = [case | {"result": case["result"] and result_of(case["result"], None)} for case in json["cases"]]
        given = json | {"cases": cases}
    result = KINDS.get(json["kind"], Result).model_validate(given)
    result._json, result._job = json, job
    return result
