"""The tables of the families whose rates are not constants.

A rate of mass action that reads only drawn, `varying` or assigned parameters is a *coefficient*: it has a slot of its
own, and is worked out only when they change. Any other makes its family *general*.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jumpchain.engine.codegen.scope import slots_read
from jumpchain.engine.model.forms import Forms, Law
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Reaction
from jumpchain.engine.simulate.methods.sparse.dots import Dots
from jumpchain.engine.simulate.methods.sparse.layout import Extra, General, both_ways, table


class _Coefficient(NamedTuple):
    slot: int
    family: int
    """One that has it."""
    parameters: list[int]


class Laws:
    def __init__(self, model: LoweredModel, with_dots: bool) -> None:
        self._program, self.forms = model.program, Forms(model.program.definitions)
        self._dots = Dots(model) if with_dots and model.network.arrays else None
        self._records, self._operands, self._reactants = dict[int, tuple[int, ...]](), list[int](), list[int]()
        self.coefficients: dict[int, _Coefficient] = {}
        """By the identity of the rate."""
        self.general, self.slots_read = False, set[int]()

    def add(self, family: int, reaction: Reaction) -> tuple[Law, int]:
        """Returns the law, and the slot of the family's coefficient."""
        law, start, scale = self._law(reaction), len(self._reactants), math.frexp(reaction.scale)[1] + 1022
        for slot, count in reaction.needs:
            self._reactants += (slot, count, count if reaction.factors else 0)
        self._records[family] = (law.form, len(self._operands), start, len(self._reactants), law.timed, scale)
        self._operands += law.operands
        self.slots_read.update(law.slots)
        if law.timed or min(law.slots, default=-1) < self._program.species or not reaction.is_elementary:
            self.general = True
            return law, self._program.slots + Extra.UNKNOWN
        new = _Coefficient(self._program.slots + Extra.COUNT + len(self.coefficients), family, law.slots)
        return law, self.coefficients.setdefault(id(reaction.rate), new).slot

    def tables(self, families: int) -> dict[str, Any]:
        records = np.zeros((families if self._records else 0, General.COLUMNS), np.int32)
        records[list(self._records)] = np.reshape(list(self._records.values()), (-1, General.COLUMNS))
        coefficients, slots = self.coefficients.values(), self._program.slots + Extra.COUNT
        return {
            "generals": table(records),
            "operands": table(self._operands),
            "reactants": table(self._reactants, np.int64),
            "coefficient_count": len(coefficients),
            "coefficient_families": table([it.family for it in coefficients]),
            **both_ways("parameter", "dependent", [it.parameters for it in coefficients], slots),
            **(self._dots.tables() if self._dots else {}),
        }

    def _law(self, reaction: Reaction) -> Law:
        if self._dots is None or (rate := self._dots.within(reaction.rate)) is reaction.rate:
            return self.forms.law(reaction.rate)
        return replace(self.forms.law(rate), slots=slots_read([reaction.rate], self._program.definitions))
