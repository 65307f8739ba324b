"""One state of a model at one time, for telling what went wrong there."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.model.lowering import Lowering, portable_value
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.language.expression import TIME, Expression

_NAMES_IN_DETAIL = 12
_NAMES_IN_FACTS = 1000


class Snapshot:
    def __init__(
        self, lowering: Lowering, time: float, slots: NDArray[np.float64], hidden: frozenset[str] = frozenset()
    ) -> None:
        """`hidden` names are left out of messages."""
        self.time, self.state = float(time), dict(zip(lowering.slots, slots.tolist(), strict=False))
        self._hidden = hidden
        self._scope = {name: np.float64(value) for name, value in {**self.state, TIME: time}.items()}
        for name, source in (*lowering.network.parameters.items(), *lowering.network.observables.items()):
            if name not in self._scope and isinstance(source, Expression):
                self._scope[name] = portable_value(source, self._scope)

    def value(self, expression: Expression) -> float:
        """Of an expression as the model has it, not lowered."""
        return float(portable_value(expression, self._scope))

    def error(self, cause: str, advice: str) -> JobError:
        state = {name: value for name, value in self.state.items() if name not in self._hidden}
        detail = f"{cause} at t = {self.time:.10g}, with {_listing(state) or 'no state'}. {advice}"
        return JobError(detail, time=self.time, state=dict(list(state.items())[:_NAMES_IN_FACTS]))


def _listing(state: Mapping[str, float]) -> str:
    first = list(state.items())[:_NAMES_IN_DETAIL]
    shown = [f"{name} = {value:.{16 if value.is_integer() and abs(value) < 1e16 else 6}g}" for name, value in first]
    return ", ".join(shown) + (", …" if len(state) > _NAMES_IN_DETAIL else "")
