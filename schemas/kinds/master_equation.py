"""The `master_equation` job: the probabilities themselves, without sampling."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jumpchain.schemas import limits
from jumpchain.schemas.base import Answer, Flag, Real
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.kinds.common import ModelRequest, Result, Series, Table, table_of
from jumpchain.schemas.language.features import MASTER_EQUATION, USE_AN_ENSEMBLE
from jumpchain.schemas.language.network import Jump, Network, Outputs, Trigger, place_of
from jumpchain.schemas.language.size import MasterEquationSize, Size
from jumpchain.schemas.language.timing import continuously_varying, varies_continuously

PROJECTED_REACTIONS = limits.Limit("PROJECTED_REACTIONS", 1000, "reactions in a master equation")
PROJECTED_SPECIES = limits.Limit("PROJECTED_SPECIES", 500, "species in a master equation")

_USUAL_VALUES = 100
"""Of one marginal. How many there are is known only once the job has run."""


class Moments(Answer):
    """One value for each time."""

    mean: Series
    sd: Series


class Marginal(Answer):
    values: list[float]
    """Increasing."""
    probabilities: list[list[float]]
    """One row for each time, with the probability of each value."""


class ExactPassage(Answer):
    probability: float
    """Of getting there by the last time."""
    cdf: list[float]
    eventual_probability: float | None
    """Of ever getting there."""
    mean_time: float | None
    """The mean of `t` on arrival; null unless arrival is certain."""
    conditional_mean_time: float | None
    """The same, given that it ever arrives."""
    error_estimate: float | None
    """Of the three results over all time: absolute for the probability, and relative for the times."""


class LongRunMoments(Answer):
    mean: float | None
    sd: float | None


class LongRunMarginal(Answer):
    values: list[float]
    probabilities: list[float]


class LongRun(Answer):
    statistics: dict[str, LongRunMoments]
    marginals: dict[str, LongRunMarginal]
    states: int
    error_estimate: float
    """Of the probabilities, in L1."""


class QuasiStationary(LongRun):
    decay_rate: float
    """The rate of absorption from this law."""


class MasterEquationResult(Result):
    kind: Literal["master_equation"]
    method: Literal["finite_state_projection"]
    solvers: list[str]
    """What moved the probabilities in time: uniformization, squaring, krylov, dop853 or radau."""
    times: list[float]
    states: int
    """The most that were held at once."""
    error_bound: float
    """On the L1 error of the probabilities at any time of the grid. Where it is an estimate, a warning says so."""
    statistics: dict[str, Moments]
    marginals: dict[str, Marginal]
    """Of the recorded species, and of observables that take only whole values."""
    passages: dict[str, ExactPassage]
    stationary: LongRun | None = None
    """The limit from the initial state."""
    quasi_stationary: QuasiStationary | None = None
    """The limit, given that the process has not been absorbed."""


class MasterEquationRequest(ModelRequest):
    """The probabilities of a reaction model's states, by finite state projection."""

    result_schema = MasterEquationResult

    kind: Literal["master_equation"] = "master_equation"
    passages: dict[str, str] = {}
    """Named conditions; the law of the first time each holds is found."""
    tolerance: Annotated[Real, Field(ge=1e-13, lt=1)] = 1e-8
    """The L1 error allowed in the probabilities at any time."""
    stationary: Flag = False
    """Whether to find the long-run law too, and the quasi-stationary law where the process can be absorbed.

    Without `t_end` or `times`, there is no time course."""

    @property
    def long_run_only(self) -> bool:
        return self.stationary and self.t_end is None and self.times is None and self.points is None

    @property
    def output_values(self) -> int:
        return len(self.grid) * ((2 + _USUAL_VALUES) * len(self.recorded) + len(self.passages))

    @cached_property
    def outputs(self) -> Outputs:
        return self.parsed_outputs(self.passages)

    @property
    def sizer(self) -> type[Size]:
        return MasterEquationSize

    @model_validator(mode="after")
    def _check_discrete(self) -> Self:
        network = self.network
        MASTER_EQUATION.check(network)
        PROJECTED_REACTIONS.check(len(network.reactions), "model", "reactions", advice=USE_AN_ENSEMBLE)
        PROJECTED_SPECIES.check(len(network.species), "model", "species", advice=USE_AN_ENSEMBLE)
        limits.CELLS.check(len(self.grid) * len(self.passages), "passages", advice="Use fewer points or passages.")
        self.check_size()
        varying = continuously_varying(network.definitions)
        for jump in _made_at_random_times(network):
            ranked = {"priority": jump.priority} if isinstance(jump, Trigger) and jump.priority else {}
            for field, values in (("let", jump.let), ("assign", jump.assign), ("priority", ranked)):
                for name in (name for name, value in values.items() if varies_continuously(value, varying)):
                    detail = f"{quote(name)} would take a value that depends on a random time, so it is not discrete."
                    raise InputError(f"{detail} {USE_AN_ENSEMBLE}", "model", *place_of(jump), field, *{name} - {field})
        return self

    @property
    def plots(self) -> dict[str, object]:
        counts = any(name in self.network.species for name in self.recorded)
        laws = {"marginals": counts, "mean": self.recorded, "final": counts}
        plots = laws | {"passages": self.passages, "stationary": counts and self.stationary}
        return dict.fromkeys(plots, False) | {"stationary": counts} if self.long_run_only else plots

    @classmethod
    def table(cls, result: Mapping[str, Any]) -> Table:
        columns = {"time": result["times"]}
        for name, statistics in result["statistics"].items():
            columns |= {f"{name}_{moment}": statistics[moment] for moment in ("mean", "sd")}
        columns |= {f"{name}_cdf": passage["cdf"] for name, passage in result["passages"].items()}
        if len(result["times"]) == 1 and (law := result.get("stationary")):
            rest = {f"{name}_{moment}": it[moment] for name, it in law["statistics"].items() for moment in it}
            columns = {key: [*values, rest.get(key)] for key, values in columns.items()}
            columns["time"][-1] = "inf"
        return table_of(columns)


def _made_at_random_times(network: Network) -> Iterator[Jump]:
    """The reactions, and the events that they can set off."""
    yield from network.reactions
    jumping = {name for it in network.reactions for name in (*it.changes, *it.assign)}
    waiting = {index: network.reads([event.when]) for index, event in enumerate(network.events)}
    while set_off := [index for index, read in waiting.items() if read & jumping]:
        for index in set_off:
            del waiting[index]
            jumping.update(network.events[index].assign)
            yield network.events[index]
