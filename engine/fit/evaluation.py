"""The likelihood at the model's own values."""

import numpy as np

from jumpchain.engine.fit.inference import Inference, Next
from jumpchain.engine.fit.problem import Effort
from jumpchain.engine.fit.study import Round
from jumpchain.engine.record import Record
from jumpchain.schemas.errors import JobError

_SCOUTS, _FEWEST_PARTICLES, _TUNING_PASSES = 16, 1000, 8
_VARIANCE, _EVENTS_IN_A_PASS = 0.02, 1e8
_NO_VALUES = np.zeros((1, 0))


class Evaluation(Inference):
    def begin(self) -> Round:
        """A few particles go ahead, so that a model that explodes costs little."""
        values = zip(self.study.priors.names, self.study.own_values.tolist(), strict=True)
        self.findings["estimates"] = {name: {"value": value, "sd": None, "ci95": None} for name, value in values}
        self.particles, self.events = _FEWEST_PARTICLES, 2**53
        return self.ask(_NO_VALUES, self._scouted, Effort(_SCOUTS)) if self.study.noisy else self._evaluate()

    def _scouted(self, answers: Record) -> Next:
        if answers["failed"][0] == 1:
            advice = " If the model does not explode, raise 'max_events'." * ("events to get" in answers["cause"][0])
            raise JobError(answers["cause"][0] + advice)
        return self.tune(_NO_VALUES, _TUNING_PASSES, _VARIANCE, _EVENTS_IN_A_PASS, self._evaluate)

    def _evaluate(self) -> Round:
        following, self.progress = self.conclude(_NO_VALUES[0], with_bands=True), 0.0
        return following
