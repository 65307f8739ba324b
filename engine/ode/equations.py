"""The rate equations as a sum of fluxes. Each is a law times a product of reactants, which are read from tables,
so that the code grows only with the number of laws that vary."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.lanes import is_finite
from jumpchain.engine.codegen.scope import Definitions, Scope, Slot, slots_read
from jumpchain.engine.codegen.values import Value
from jumpchain.engine.linear.rates import Floats, Indices, Sparse
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Counts
from jumpchain.schemas.errors import quote
from jumpchain.schemas.language.expression import Call, Expression, call

_LAWS_IN_A_FUNCTION = 200
"""The time to compile a function grows faster than its length."""
_NUDGE = 2.0**-26


class Flux(NamedTuple):
    owner: str
    law: Expression
    divisor: float
    reactants: Counts
    changes: Counts

    def expression(self) -> Expression:
        factors = [Slot(slot) for slot, count in self.reactants for _ in range(count)]
        return Call("*", (self.law, *factors))


def _fluxes(model: LoweredModel) -> Iterator[Flux]:
    for channel, reaction in zip(model.network.reactions, model.reactions, strict=True):
        owner = f"rate of reaction {quote(channel.name)}"
        if reaction.changes:
            yield Flux(owner, reaction.law, reaction.symmetry, reaction.factors, reaction.changes)
        for slot, value in reaction.assignments:
            law = call("*", reaction.law, call("+", value, call("neg", Slot(slot))))
            yield Flux(owner, law, reaction.symmetry, reaction.factors, ((slot, 1),))
    for name, flow in zip(model.network.variables, model.program.flows, strict=True):
        if model.constant(flow.drift) != 0:
            yield Flux(f"drift of {quote(name)}", flow.drift, 1.0, (), ((model.slots[name], 1),))


@dataclass(frozen=True)
class _Slopes:
    laws: tuple[Expression, ...]
    definitions: Definitions
    order: int

    def emit(self, f: Function) -> Value:
        """Returns whether everything is finite."""
        given, state, size = f.array("given"), f.array("state"), f.integer("size")
        with f.range(0, size) as index:
            state[f.array("moving", INT32)[index]] = given[index]
        for first in range(0, len(self.laws), _LAWS_IN_A_FUNCTION):
            f.call(partial(self._emit_laws, first), given[size])
        with f.range(0, f.integer("fluxes")) as index:
            flux = f.array("weights")[f.array("law", INT32)[index]] * f.array("factor")[index]
            for place in range(self.order):
                flux = flux * state[f.array("reactants", INT32)[index * self.order + place]]
            f.array("flux")[index] = flux
        starts, sound = f.array("starts", INT32), f.variable(True)
        with f.range(0, size) as index:
            total = f.variable(0.0)
            with f.range(starts[index], starts[index + 1]) as entry:
                total.set(total + f.array("changes")[entry] * f.array("flux")[f.array("columns", INT32)[entry]])
            f.array("slopes")[index] = total
            sound.set(sound & is_finite(total) & is_finite(given[index]))
        return sound.to_int()

    def _emit_laws(self, first: int, f: Function, time: Value) -> None:
        scope = Scope(self.definitions, f.array("state").load, f.array("constants").load, time)
        for index, law in enumerate(self.laws[first : first + _LAWS_IN_A_FUNCTION], first):
            f.array("weights")[index] = scope.value(law)


class Equations:
    """The solver sees only the `moving` slots, so that the others keep their exact values between events."""

    def __init__(self, model: LoweredModel) -> None:
        self.model, self.fluxes = model, list(_fluxes(model))
        self.moving = np.array(sorted({slot for it in self.fluxes for slot, _ in it.changes}), np.int32)
        laws = {id(it.law): it.law for it in self.fluxes}
        fixed = {key: value for key, law in laws.items() if (value := model.constant(law)) is not None}
        varying = {key: law for key, law in laws.items() if key not in fixed}
        places = {key: place for place, key in enumerate([*varying, *fixed])}
        self.laws = tuple(varying.values())
        self.weights = np.array([0.0] * len(varying) + list(fixed.values()))
        self.law = np.array([places[id(it.law)] for it in self.fluxes], np.int32)
        self.factor = np.array([1 / it.divisor for it in self.fluxes])
        self.reactants = self._reactant_table()
        self.changes = self._change_table()

    def _reactant_table(self) -> Indices:
        """Short rows are filled up with the slot after the last, which holds 1."""
        slots = self.model.slots
        rows = [[slot for slot, count in it.reactants for _ in range(count)] for it in self.fluxes]
        order = max(map(len, rows), default=0)
        filled = [row + [len(slots)] * (order - len(row)) for row in rows]
        return np.array(filled, np.int32).reshape(len(rows), order)

    def _change_table(self) -> Sparse:
        entries = [(slot, k, change) for k, it in enumerate(self.fluxes) for slot, change in it.changes]
        slot, flux, change = np.array(entries, np.int64).reshape(-1, 3).T
        places = np.searchsorted(self.moving, slot).astype(np.int32), flux.astype(np.int32)
        return sparse.csr_array((change.astype(np.float64), places), shape=(len(self.moving), len(self.fluxes)))


class RightHandSide:
    """The compiled equations, with the memory that one run of them needs."""

    def __init__(self, equations: Equations, slots: Floats) -> None:
        self._equations, size = equations, len(equations.moving)
        self._state, self._weights = np.append(slots, 1.0), equations.weights.copy()
        self._given, self.slopes = np.zeros(size + 1), np.zeros(size)
        self._values = self._given[:-1]
        model, changes = equations.model, equations.changes
        program = _Slopes(equations.laws, model.program.definitions, equations.reactants.shape[1])
        self._call = jit.compiled(program, program.emit).bind(
            **{name: getattr(equations, name) for name in ("moving", "law", "factor", "reactants")},
            given=self._given,
            state=self._state,
            slopes=self.slopes,
            weights=self._weights,
            flux=np.zeros(len(equations.fluxes)),
            constants=model.constants,
            starts=changes.indptr.astype(np.int32),
            columns=changes.indices.astype(np.int32),
            changes=changes.data,
            size=size,
            fluxes=len(equations.fluxes),
        )

    def hold(self, slots: Floats) -> None:
        """Sets the slots that do not move."""
        self._state[:-1] = slots

    def evaluate(self, time: float, values: Floats) -> int:
        """Fills `slopes`, and returns whether they are finite."""
        self._values[:] = values
        self._given[-1] = time
        return self._call()

    def jacobian(self, time: float, values: Floats) -> Sparse:
        """Exact in the products of reactants, and by finite differences in the laws that vary."""
        equations, moving = self._equations, self._equations.moving
        of_laws = self._law_slopes(time, values)
        self.evaluate(time, values)
        counts, fluxes = self._state[equations.reactants], np.arange(len(equations.fluxes))
        constants = self._weights[equations.law] * equations.factor
        slopes = sparse.diags_array(counts.prod(axis=1) * equations.factor) @ of_laws[equations.law]
        for place, slot in enumerate(equations.reactants.T):
            others = constants * np.delete(counts, place, axis=1).prod(axis=1)
            slopes += sparse.csr_array((others, (fluxes, slot)), shape=(len(fluxes), len(self._state)))[:, moving]
        jacobian = (equations.changes @ slopes).tocsc()
        jacobian.data[~np.isfinite(jacobian.data)] = 0
        return jacobian

    def _law_slopes(self, time: float, values: Floats) -> Sparse:
        equations = self._equations
        self.evaluate(time, values)
        before, nudged = self._weights.copy(), values.copy()
        least = _NUDGE * (np.abs(values).max() or 1.0)
        entries = [np.zeros((3, 0))]
        read = slots_read(equations.laws, equations.model.program.definitions)
        for column in np.flatnonzero(np.isin(equations.moving, read)).tolist():
            nudged[column] += _NUDGE * max(abs(values[column]), least)
            self.evaluate(time, nudged)
            slopes = (self._weights - before) / (nudged[column] - values[column])
            rows, nudged[column] = np.flatnonzero(slopes), values[column]
            entries.append(np.array([slopes[rows], rows, np.full(len(rows), column)]))
        slopes, *places = np.hstack(entries)
        return sparse.csr_array((slopes, np.array(places, np.int32)), shape=(len(before), len(values)))
