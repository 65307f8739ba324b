"""The result of a `markov_chain` job. Vectors follow `states`; entry i,j of a matrix is from i to j."""

from collections.abc import Mapping
from itertools import count, permutations, repeat
from typing import Any, Literal

from jumpchain.schemas.base import Answer
from jumpchain.schemas.chain.definition import Time
from jumpchain.schemas.kinds.common import Result, Series, Table


class CommunicatingClass(Answer):
    states: list[str]
    recurrent: bool
    period: int | None
    """Null for a state that can never return. Always 1 in continuous time."""


class Spectrum(Answer):
    eigenvalues: list[tuple[float, float]]
    """Real and imaginary parts, by falling modulus, or in continuous time by falling real part."""
    gap: float | None
    mixing_time: float | None
    """When the worst-case total variation first falls to 1/4; null if it never does."""


class Disc(Answer):
    center: float
    radius: float


class Gershgorin(Answer):
    """Of the matrix in the orientation in which it was given."""

    rows: list[Disc]
    columns: list[Disc]


class Absorption(Answer):
    transient: list[str]
    targets: list[list[str]]
    """The recurrent classes."""
    probabilities: list[Series]
    """A row for each transient state and a column for each target."""
    mean_time: Series
    sd_time: Series
    visits: list[Series] | None
    """The mean steps or time in transient state j, starting from i. Null where there are too many."""


class Hitting(Answer):
    """A chain that varies has only `cdf`."""

    probability: Series | None = None
    mean_time: Series | None = None
    """Null unless arrival is certain."""
    conditional_mean_time: Series | None = None
    """Given arrival."""
    cdf: list[float] | None = None
    """The chance of having arrived by each of `times`, from `initial`."""


class RewardResult(Answer):
    """With `samples`, the first four are means over them."""

    total: float | None
    """From `initial`, discounted. Null if it has no end."""
    by_time: Series | None
    """The total up to each of `times`. Null for an infinite horizon."""
    from_state: Series
    """The total from each state."""
    long_run: float | None
    """The undiscounted mean for each step or unit of time, in the limit. Null if anything changes with time."""
    sd: float | None = None
    sem: float | None = None
    quantiles: dict[str, float | None] | None = None
    draws: Series | None = None
    """The total of each sample."""


Bounds = list[list[tuple[float | None, float | None]]]


class Estimate(Answer):
    counts: list[list[int]]
    """Of a panel: the pairs of states at one visit and the next."""
    matrix: list[list[float]]
    """At covariates of 0."""
    ci95: Bounds
    """For each entry. An end that the data do not set is null."""
    exposure: list[float]
    """The steps taken from each state, or the time spent in it. Of a panel: the time from visits in it to the next."""
    log_likelihood: float | None = None
    aic: float | None = None
    subjects: int | None = None
    """Those with two visits or more."""
    hazard_ratios: dict[str, list[Series]] | None = None
    """For each covariate, what one unit of it multiplies each rate by. Null where no move is allowed."""
    hazard_ratios_ci95: dict[str, Bounds] | None = None
    undetermined: list[tuple[str, str]] | None = None
    """The moves, from and to, whose rates a panel cannot determine."""


class SolverReport(Answer):
    method: Literal["elimination", "iteration", "uniformization", "squaring", "krylov"]
    residual: float | None = None
    """Of an iteration: what is left of the equations, relative to the size of their terms."""
    error_bound: float | None = None
    """Relative to the size of the answer. Elimination has none, as it errs only by rounding."""


class MarkovChainResult(Result):
    """An analysis that was not asked for, or was left out, is absent."""

    kind: Literal["markov_chain"]
    states: list[str]
    orientation: Literal["rows", "columns"]
    time: Time
    times: list[float] | None = None
    """The steps or times of the rows of `evolution` and `occupancy`, of `by_time` and of `cdf`."""
    classes: list[CommunicatingClass] | None = None
    irreducible: bool | None = None
    regular: bool | None = None
    stationary: list[list[float]] | None = None
    """One distribution for each recurrent class."""
    evolution: list[list[float]] | None = None
    spectrum: Spectrum | None = None
    gershgorin: Gershgorin | None = None
    absorption: Absorption | None = None
    """Null without transient states."""
    hitting: Hitting | None = None
    mean_first_passage: list[Series] | None = None
    """The diagonal holds return times. Null where arrival is not certain."""
    power: list[list[float]] | None = None
    estimate: Estimate | None = None
    occupancy: list[list[float]] | None = None
    """For each time, the share of the sample paths in each state."""
    rewards: dict[str, RewardResult] | None = None
    samples: int | None = None
    draws: dict[str, list[float]] | None = None
    """The value of each drawn parameter in each sample."""
    paths: int | None = None
    seed: int | None = None
    stream: int | None = None
    """The version of the random streams."""
    solvers: dict[str, SolverReport] = {}
    """How `stationary`, `absorption`, `hitting` and a continuous `evolution` were computed."""


def main_table(result: Mapping[str, Any]) -> Table:
    """The first there is of: samples, a course over time, moves fitted to a panel, a row for each state, a matrix."""
    states = result["states"]
    course, cdf = result.get("evolution") or result.get("occupancy"), result.get("hitting", {}).get("cdf")
    by_time = {f"reward_{name}": it["by_time"] for name, it in result.get("rewards", {}).items() if it["by_time"]}
    if result.get("samples") and result.get("rewards"):
        totals = {f"reward_{name}": it["draws"] for name, it in result["rewards"].items()}
        yield ["sample", *result["draws"], *totals]
        yield from map(list, zip(count(), *result["draws"].values(), *totals.values()))
    elif course or by_time or (cdf and "probability" not in result["hitting"]):
        more = by_time | ({"hitting_cdf": cdf} if cdf and "probability" not in result["hitting"] else {})
        yield ["time" if result["time"] == "continuous" else "step", *(states if course else ()), *more]
        for time, row, *others in zip(result["times"], course or repeat(()), *more.values(), strict=False):
            yield [time, *row, *others]
    elif "undetermined" in result.get("estimate", {}) and "rewards" not in result:
        yield from _fitted_moves(states, result["estimate"])
    elif columns := _state_columns(result):
        yield ["state", *columns]
        yield from map(list, zip(states, *columns.values(), strict=True))
    elif matrix := result.get("mean_first_passage") or result.get("power") or result.get("estimate", {}).get("matrix"):
        yield ["from", *states]
        yield from ([state, *row] for state, row in zip(states, matrix, strict=True))
    elif spectrum := result.get("spectrum"):
        yield ["real", "imaginary"]
        yield from spectrum["eigenvalues"]
    elif discs := result.get("gershgorin"):
        yield ["state", "center", "row_radius", "column_radius"]
        for state, row, column in zip(states, discs["rows"], discs["columns"], strict=True):
            yield [state, row["center"], row["radius"], column["radius"]]
    else:
        yield ["state"]
        yield from ([state] for state in states)


def _fitted_moves(states: list[str], estimate: Mapping[str, Any]) -> Table:
    ratios = {f"hazard_ratio_{it}": it for it in estimate["hazard_ratios"]}
    columns = {"estimate": (estimate["matrix"], estimate["ci95"])}
    columns |= {key: (estimate["hazard_ratios"][it], estimate["hazard_ratios_ci95"][it]) for key, it in ratios.items()}
    yield ["from", "to", *(name + end for name in columns for end in ("", "_low", "_high"))]
    for i, j in permutations(range(len(states)), 2):
        if list(estimate["ci95"][i][j]) != [0, 0]:
            yield [
                states[i],
                states[j],
                *(it for values, bounds in columns.values() for it in (values[i][j], *bounds[i][j])),
            ]


def _state_columns(result: Mapping[str, Any]) -> dict[str, list[Any]]:
    states, laws = result["states"], result.get("stationary", [])
    columns = {"stationary" if len(laws) == 1 else f"stationary_{k}": law for k, law in enumerate(laws, 1)}
    if classes := result.get("classes"):
        numbers = {state: number for number, members in enumerate(classes, 1) for state in members["states"]}
        columns["class"] = [numbers[state] for state in states]
    columns |= {f"hitting_{name}": values for name, values in result.get("hitting", {}).items() if name != "cdf"}
    columns |= {f"reward_{name}": it["from_state"] for name, it in result.get("rewards", {}).items()}
    if absorption := result.get("absorption"):
        found = {f"probability_{k}": it for k, it in enumerate(zip(*absorption["probabilities"], strict=True), 1)}
        for name, values in (found | {name: absorption[name] for name in ("mean_time", "sd_time")}).items():
            by_state = dict(zip(absorption["transient"], values, strict=True))
            columns[f"absorption_{name}"] = [by_state.get(state) for state in states]
    return columns
