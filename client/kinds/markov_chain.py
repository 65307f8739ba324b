"""Markov chains, given as matrices, frames or files."""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from jumpchain.client.arrays import Complexes, Floats, Integers, Members, frame
from jumpchain.client.calls import Body, Calls
from jumpchain.client.errors import as_client_errors, refused
from jumpchain.client.inputs import File, Json, contents
from jumpchain.client.job import Result
from jumpchain.schemas.base import validated

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_LISTED = 500
_LISTS = ("covariates", "allowed", "exact")
_OPTIONS = ("orientation", "time", "normalize", "sequences", "subject_column", "time_column", "state_column", *_LISTS)


class CommunicatingClass(Members):
    states: list[str]
    recurrent: bool
    period: int | None


class Spectrum(Members):
    eigenvalues: Complexes
    gap: float | None
    mixing_time: float | None


class Disc(Members):
    center: float
    radius: float


class Absorption(Members):
    transient: list[str]
    targets: list[list[str]]
    probabilities: Floats
    mean_time: Floats
    sd_time: Floats
    visits: Floats | None


class Hitting(Members):
    probability: Floats | None = None
    mean_time: Floats | None = None
    conditional_mean_time: Floats | None = None
    cdf: Floats | None = None


class RewardResult(Members):
    total: float | None
    by_time: Floats | None
    from_state: Floats
    long_run: float | None
    sd: float | None = None
    sem: float | None = None
    quantiles: dict[str, float | None] | None = None
    draws: Floats | None = None


class Estimate(Members):
    counts: Integers
    matrix: Floats
    ci95: Floats
    exposure: Floats
    log_likelihood: float | None = None
    aic: float | None = None
    subjects: int | None = None
    hazard_ratios: dict[str, Floats] | None = None
    hazard_ratios_ci95: dict[str, Floats] | None = None
    undetermined: list[list[str]] | None = None


class MarkovChainResult(Result):
    """An analysis that was not run is None."""

    kind: Literal["markov_chain"]
    states: list[str]
    orientation: str
    time: str
    times: Floats | None = None
    classes: list[CommunicatingClass] | None = None
    irreducible: bool | None = None
    regular: bool | None = None
    stationary: Floats | None = None
    evolution: Floats | None = None
    spectrum: Spectrum | None = None
    gershgorin: dict[str, list[Disc]] | None = None
    absorption: Absorption | None = None
    hitting: Hitting | None = None
    mean_first_passage: Floats | None = None
    power: Floats | None = None
    estimate: Estimate | None = None
    occupancy: Floats | None = None
    rewards: dict[str, RewardResult] | None = None
    samples: int | None = None
    draws: dict[str, Floats] | None = None
    paths: int | None = None
    seed: int | None = None
    stream: int | None = None
    solvers: dict[str, dict[str, Any]] = {}

    def to_frame(self, analysis: str | None = None) -> "DataFrame":
        """One analysis, labelled with the states. By default the first there is of these: `draws`, `rewards`, the
        `estimate` from a panel, `evolution`, `stationary`, `absorption`, `hitting`, `occupancy`."""
        tables = ["evolution", "stationary", "absorption", "hitting", "occupancy", "mean_first_passage", "power"]
        tables.insert(0 if self.estimate and self.estimate.undetermined is not None else len(tables), "estimate")
        tables = ["draws", "rewards", *tables] if self.rewards else [*tables, "draws"]
        present = [name for name in tables if getattr(self, name) is not None]
        if (analysis := analysis or next(iter(present), "")) not in present:
            raise refused(f"This result has no table {analysis!r}. It has: {', '.join(present) or 'none'}.")
        table, by_state = getattr(self, analysis), {"state": self.states}
        if analysis == "absorption":
            ends = {f"P({', '.join(end)})": it for end, it in zip(table.targets, table.probabilities.T, strict=True)}
            return frame(ends | {"mean_time": table.mean_time, "sd_time": table.sd_time}, {"state": table.transient})
        times = () if self.times is None else self.times
        clock = {"time": times} if self.time == "continuous" else {"step": range(len(times))}
        rewards = self.rewards or {}
        if analysis == "draws":
            totals = {f"reward_{name}" if name in table else name: it.draws for name, it in rewards.items()}
            return frame(table | totals, {"sample": range(self.samples or 0)})
        if analysis == "rewards":
            finite = self.times is not None
            columns = {name: it.by_time if finite else it.from_state for name, it in rewards.items()}
            return frame(columns, clock if finite else by_state)
        if analysis == "estimate":
            source, target = np.nonzero((table.ci95 != 0).any(axis=2) & ~np.eye(len(self.states), dtype=bool))
            moves = {"from": np.take(self.states, source), "to": np.take(self.states, target)}
            shown = {"estimate": (table.matrix, table.ci95)}
            for name, ratios in (table.hazard_ratios or {}).items():
                shown[f"hazard_ratio_{name}"] = ratios, table.hazard_ratios_ci95[name]
            parts = {
                name + end: it[source, target]
                for name, (values, bounds) in shown.items()
                for end, it in (("", values), ("_low", bounds[..., 0]), ("_high", bounds[..., 1]))
            }
            return frame(moves | parts, {"move": range(len(source))}).set_index(list(moves))
        if analysis == "hitting":
            if table.probability is None:
                return frame({"cdf": table.cdf}, clock)
            return frame({name: it for name, it in table if name != "cdf"}, by_state)
        if analysis == "stationary":
            return frame({"stationary" + f"_{k}" * (len(table) > 1): law for k, law in enumerate(table, 1)}, by_state)
        index: Mapping[str, Any] = clock if analysis in ("evolution", "occupancy") else {"from": self.states}
        return frame(dict(zip(self.states, table.T, strict=True)), index)


class MarkovChainCalls(Calls):
    def markov_chain(self, chain: Body | ArrayLike | File, **fields: Any) -> MarkovChainResult:
        """`chain` is a chain as JSON would have it, a dense or sparse matrix, a labelled frame, or a file."""
        of_chain = {name: fields.pop(name) for name in _OPTIONS if name in fields}
        given = self._chain(chain, **of_chain)
        if (states := fields.pop("states", None)) is not None:
            given = _with_states(given, states)
        return self._run_as(MarkovChainResult, kind="markov_chain", chain=given, **fields)

    def import_chain(
        self,
        source: File,
        *,
        orientation: Literal["auto", "rows", "columns"] = "auto",
        time: Literal["discrete", "continuous"] | None = None,
        normalize: bool = False,
        **options: Any,
    ) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `chain` is ready for a job.

        Observations also take `sequences`, `subject_column`, `time_column`, `state_column`, `covariates`, `allowed`
        and `exact`.
        """
        file, options = (
            contents(source),
            options | {"orientation": orientation, "time": time, "normalize": normalize or None},
        )
        query: Json = {name: _as_option(it) if name in _LISTS else it for name, it in options.items() if it is not None}

        def locally() -> BaseModel:
            from jumpchain.formats.matrices import import_chain

            return import_chain(file, **query)

        return self._import("/v1/chains/import", file, query, locally)

    def _field_readers(self) -> dict[str, Callable[[Any], object]]:
        return super()._field_readers() | {"chain": self._chain}

    def _chain(self, chain: object, **options: Any) -> Json:
        if not isinstance(chain, str | bytes | PathLike):
            return _chain_of(chain) | options
        parsed: Json = self.import_chain(chain, **options)["chain"]
        return parsed


def _as_option(items: object) -> list[str]:
    listed = np.asarray(items, dtype=object).tolist()
    return [json.dumps(listed, default=str) if isinstance(listed, list) else str(listed)]


def _chain_of(given: Any) -> dict[str, Any]:
    """From a chain as JSON would have it, a matrix, or a pandas frame."""
    if isinstance(given, BaseModel):
        return given.model_dump()
    if isinstance(given, Mapping):
        if isinstance(given.get("matrix"), list | tuple | None):
            return dict(given)
        labelled = _chain_of(given["matrix"])
        labelled = labelled if given.get("states") is None else _with_states(labelled, given["states"])
        return {name: it for name, it in given.items() if name != "matrix"} | labelled
    if hasattr(given, "tocoo"):
        return _of_sparse(given.tocoo(copy=True))
    if not (hasattr(given, "columns") and hasattr(given, "index")):
        return _of_matrix(given)
    # As text, since read_csv makes numbers of row labels but not of column labels.
    states, places = list(map(str, given.index)), {str(label): place for place, label in enumerate(given.columns)}
    if len(states) != len(given.columns) or places.keys() != set(states):
        raise refused("The frame's rows and columns must be labelled with the same states.")
    return {"states": states} | _of_matrix(given.to_numpy()[:, [places[state] for state in states]])


def _of_matrix(given: Any) -> dict[str, Any]:
    """A large array stays one: it is handed over as it is to a local job, and travels as binary to a server."""
    numeric = isinstance(given, np.ndarray) and given.ndim == 2 and given.dtype.kind in "fiu"
    if not (numeric and given.shape[0] == given.shape[1] > _MOST_LISTED):
        return {"matrix": given}
    return {"arrays": _arrays(weight=np.asarray(given))}


def _of_sparse(matrix: Any) -> dict[str, Any]:
    """A SciPy sparse matrix, whose rows are the states that are left."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise refused(f"The matrix is not square: its shape is {matrix.shape}.")
    matrix.sum_duplicates()
    states = list(map(str, range(matrix.shape[0])))
    return {"states": states, "arrays": _arrays(weight=matrix.data, source=matrix.row, target=matrix.col)}


def _arrays(**members: Any) -> BaseModel:
    from jumpchain.schemas.chain.arrays import Arrays  # The language of chains is slow to import.

    with as_client_errors():
        return validated(Arrays.model_validate, members)


def _with_states(chain: dict[str, Any], states: Any) -> dict[str, Any]:
    """Names that a chain has already are never replaced: the same ones in another order would mislabel it."""
    own = list(map(str, () if chain.get("states") is None else chain["states"]))
    if own not in (list(map(str, range(len(own)))), list(map(str, states))):
        raise refused("The chain names its own states, so 'states' cannot rename or reorder them.")
    return chain | {"states": states}
