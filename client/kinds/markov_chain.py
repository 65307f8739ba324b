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
from jumpchain.client.errors import refused
from jumpchain.client.inputs import File, Json, contents
from jumpchain.client.job import Result

if TYPE_CHECKING:
    from pandas import DataFrame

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
    probability: Floats
    mean_time: Floats
    conditional_mean_time: Floats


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


class MarkovChainCalls(Calls):
    def markov_chain(self, chain: Body | ArrayLike | File, **fields: Any) -> MarkovChainResult:
        """`chain` is a chain as JSON would have it, a matrix, a frame labelled with its states, or a file."""
        of_chain = {name: fields.pop(name) for name in _OPTIONS if name in fields}
        given = self._chain(chain, **of_chain)
        if (states := fields.pop("states", None)) is not None:
            given = _with_states(given, states)
        return self._run_as(MarkovChainResult, kind="markov_chain", chain=given, **fields)

    def import_chain(self, source: File, **options: Any) -> Json:
        """Reads text, bytes or a Path in any known format. The answer's `chain` is ready for a job.

        The options are `orientation`, `time` and `normalize`; and for observations `sequences`, `subject_column`,
        `time_column`, `state_column`, `covariates`, `allowed` and `exact`.
        """
        file = contents(source)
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
        if not hasattr(given.get("matrix"), "columns"):
            return dict(given)
        labelled = _chain_of(given["matrix"])
        return dict(given) | (labelled if given.get("states") is None else _with_states(labelled, given["states"]))
    if not (hasattr(given, "columns") and hasattr(given, "index")):
        return {"matrix": given}
    # As text, since read_csv makes numbers of row labels but not of column labels.
    states, places = list(map(str, given.index)), {str(label): place for place, label in enumerate(given.columns)}
    if len(states) != len(given.columns) or places.keys() != set(states):
        raise refused("The frame's rows and columns must be labelled with the same states.")
    return {"states": states, "matrix": given.to_numpy()[:, [places[state] for state in states]]}


def _with_states(chain: dict[str, Any], states: Any) -> dict[str, Any]:
    """Names that a chain has already are never replaced: the same ones in another order would mislabel it."""
    own = list(map(str, () if chain.get("states") is None else chain["states"]))
    if own not in (list(map(str, range(len(own)))), list(map(str, states))):
        raise refused("The chain names its own states, so 'states' cannot rename or reorder them.")
    return chain | {"states": states}
