"""The slots that each set of parameters starts from, and their derivatives by the names in `to`."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.scope import portable_value
from jumpchain.engine.model.derivatives import ONE, ZERO, derivative
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.lowering import fixed_values
from jumpchain.schemas.floats import Floats
from jumpchain.schemas.language.expression import Expression, names

Given = Mapping[str, ArrayLike]


class Starts:
    def __init__(self, model: LoweredModel, to: tuple[str, ...]) -> None:
        network, self._slots, self._to = model.network, model.slots, to
        self._values = fixed_values(network, model.slots)
        self._formulas: dict[str, tuple[Expression, dict[str, Expression]]] = {}
        """Of what follows from `varying` names, with its derivatives by those that it reads."""
        changing = {*model.varying, *network.drawn}
        for name, source in (*network.parameters.items(), *network.initial.items()):
            if name not in self._values and isinstance(source, Expression):
                if read := [it for it in names(source) if it in changing]:
                    slopes = {it: derivative(source, {it: ONE}) for it in read}
                    self._formulas[name] = source, {it: slope for it, slope in slopes.items() if slope != ZERO and to}
                    changing.add(name)
                else:
                    self._values[name] = portable_value(source, self._values)
        self._usual = np.array([self._values.get(name, 0.0) for name in model.slots], np.float64)
        self._units = dict(zip(to, np.eye(len(to)), strict=True))

    def of(self, given: Given, start: Floats | None, start_derivatives: Floats | None) -> tuple[Floats, Floats]:
        """By set and slot, and by set, name and slot. What is `given` overrides a `start`."""
        values: dict[str, Lanes] = {name: np.asarray(value, np.float64) for name, value in given.items()}
        size = max([it.size for it in values.values()] + [1 if start is None else len(start)])
        states, directions = np.empty((size, len(self._slots))), np.zeros((size, len(self._to), len(self._slots)))
        states[:] = self._usual if start is None else start
        if start_derivatives is not None:
            directions[:] = start_derivatives.swapaxes(1, 2)
        slopes: dict[str, Lanes] = {name: self._units.get(name, 0.0) for name in values}
        if start is None:
            slopes |= self._units
            self._follow(values, slopes)
        for name, value in values.items():
            if name in self._slots:
                states[:, self._slots[name]] = value
        for name, slope in slopes.items() if self._to else ():
            if name in self._slots:
                directions[:, :, self._slots[name]] = slope
        return states, directions

    def _follow(self, values: dict[str, Lanes], slopes: dict[str, Lanes]) -> None:
        known = self._values | values if self._formulas else values
        for name, (formula, partials) in self._formulas.items():
            if name not in values:
                values[name] = known[name] = portable_value(formula, known)
                for read in (it for it in partials if it in slopes):
                    with np.errstate(all="ignore"):
                        chained = np.asarray(portable_value(partials[read], known))[..., None] * slopes[read]
                    slopes[name] = slopes.get(name, 0.0) + np.where(slopes[read] == 0, 0.0, chained)
