"""A problem with all that is asked of it, and the rounds of work that an inference hands out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jumpchain.engine.fit.priors import Box, Priors
from jumpchain.engine.fit.problem import Effort, Problem
from jumpchain.engine.record import Record
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Expression


@dataclass(frozen=True, eq=False)
class Study:
    """Members mean what they do in a request."""

    problem: Problem
    likelihood: str
    priors: Priors
    seed: int
    forecast: Floats
    quantiles: Sequence[float]
    particles: int | None = None
    repeats: int = 1
    samples: int = 0
    starts: int | None = None
    profile: Sequence[str] = ()

    @property
    def noisy(self) -> bool:
        return self.likelihood == "particle_filter"

    @property
    def counting(self) -> bool:
        return "ode" not in (self.likelihood, self.problem.controls.get("method"))

    @cached_property
    def box(self) -> Box:
        return Box(self.priors, self.problem.network.species if self.counting else ())

    @cached_property
    def stepped(self) -> np.ndarray:
        """For each estimated name, whether the likelihood moves with it in steps, because counts are rounded."""
        network = self.problem.network
        starts = [it for name in network.species if isinstance(it := network.initial[name], Expression)]
        rounded = network.reads(starts) if self.counting else set()
        return np.asarray(self.box.whole | [name in rounded for name in self.priors.names])

    @cached_property
    def own_values(self) -> Floats:
        """The model's, for the estimated names; NaN for one that it draws."""
        values = self.problem.network.starting_values()
        return np.array([values.get(name, np.nan) for name in self.priors.names])

    @cached_property
    def views(self) -> dict[str, Problem]:
        """The problem with only what its likelihood needs, with the recorded names, and with the forecast too."""
        problem = self.problem
        ahead = replace(problem, data=problem.data.with_forecast(self.forecast))
        return {"likelihood": replace(problem, recorded=()), "fitted": problem, "forecast": ahead}


@dataclass(frozen=True)
class Round:
    """Items that can be worked out apart, in any order."""

    task: str
    """One of `tasks`."""
    items: Record
    """Arrays with a row for each item."""
    effort: Effort
    then: str
    """The inference's method that takes the answers."""
