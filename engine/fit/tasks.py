"""What a worker does with the items of a round."""

from collections.abc import Callable
from typing import cast

import numpy as np

from jumpchain.engine.fit.climbing import Climber
from jumpchain.engine.fit.iterated_filtering import iterated
from jumpchain.engine.fit.likelihoods.master_equation import MasterEquation
from jumpchain.engine.fit.likelihoods.particle_filter import ParticleFilter
from jumpchain.engine.fit.likelihoods.rate_equations import RateEquationLikelihood
from jumpchain.engine.fit.problem import Effort, Likelihood, Problem
from jumpchain.engine.fit.study import Study
from jumpchain.engine.record import Record

_LIKELIHOODS: dict[str, Callable[[Problem], Likelihood]] = {
    "particle_filter": ParticleFilter,
    "master_equation": MasterEquation,
    "ode": RateEquationLikelihood,
}


def joined(pieces: list[Record]) -> Record:
    """The answers for consecutive items, as one."""
    return {
        name: [it for piece in pieces for it in piece[name]]
        if isinstance(first, list)
        else np.concatenate([piece[name] for piece in pieces])
        for name, first in pieces[0].items()
    }


class Tasks:
    """A task is the likelihood in one of the study's `views`, or a piece of the search for the maximum."""

    def __init__(self, study: Study) -> None:
        self._study, self._made = study, dict[str, Likelihood]()

    def likelihood(self, view: str) -> Likelihood:
        if view not in self._made:
            self._made[view] = _LIKELIHOODS[self._study.likelihood](self._study.views[view])
        return self._made[view]

    def batch(self, task: str, effort: Effort) -> int:
        return self.likelihood(task).batch(effort) if task in self._study.views else 1

    def run(self, task: str, items: Record, effort: Effort) -> Record:
        """For at most a `batch` of items. No answer depends on which others it is worked out with."""
        if task in self._study.views:
            return self.likelihood(task)(items["points"], items["keys"], effort)
        item = {name: it[0] for name, it in items.items()}
        if task == "iterate":
            particle_filter = cast(ParticleFilter, self.likelihood("likelihood"))
            answer = iterated(particle_filter, self._study.box, effort, **item)
        else:
            answer = getattr(Climber(self._study, self.likelihood("likelihood"), effort), task)(**item)
        return {name: [it] if isinstance(it, str | list) else np.array([it]) for name, it in answer.items()}
