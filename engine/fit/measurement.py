"""The probability of a row of data given the state."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen import jit
from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.scope import Constant, Slot, portable_value
from jumpchain.engine.codegen.values import Shape
from jumpchain.engine.fit.problem import Problem
from jumpchain.engine.fit.row_kernel import RowKernel
from jumpchain.engine.model.draws import draw_each
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.floats import Floats, Integers
from jumpchain.schemas.language import draws
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, names
from jumpchain.schemas.language.lookups import Lookup


class Measurement:
    """The laws read `signals` of the model, as Slots, and the row's cells, as Constants.

    The first signals are the increments, which a likelihood must difference. `outputs` adds the recorded names.
    """

    def __init__(self, problem: Problem, counting: bool = True) -> None:
        data, self._counting = problem.data, counting
        self.increments = len(problem.increments)
        self.signals: list[Expression] = list(problem.increments.values())
        self._symbols: dict[Expression, Expression] = {Name(it): Slot(at) for at, it in enumerate(problem.increments)}
        self._symbols |= {Name(it): Constant(at) for at, it in enumerate(data.covariates, len(data.measured))}
        self.laws = {
            column: Law(law.family, tuple(map(self._lowered, law.arguments)), law.logarithmic)
            for column, law in problem.laws.items()
        }
        self.cells: Floats = np.column_stack([*data.measured.values(), *data.covariates.values()])
        self.outputs = self.signals + [Name(it) for it in problem.recorded]

    def _lowered(self, node: Expression) -> Expression:
        if isinstance(node, Call) and not isinstance(node.op, Lookup):
            return Call(node.op, tuple(map(self._lowered, node.args)))
        if not isinstance(node, Number) and node not in self._symbols:
            if isinstance(node, Call) and any(self._is_outside_the_model(it) for it in names(node)):
                raise JobError("In 'observe', a table's argument cannot read a column or an increment.")
            self._symbols[node] = Slot(len(self.signals))
            self.signals.append(node)
        return self._symbols.get(node, node)

    def _is_outside_the_model(self, name: str) -> bool:
        symbol = self._symbols.get(Name(name))
        return isinstance(symbol, Constant) or (isinstance(symbol, Slot) and symbol.index < self.increments)

    def density(self, column: int) -> Expression:
        return list(self.laws.values())[column].log_density(Constant(column), self._counting)

    @cached_property
    def _densities(self) -> RowKernel:
        terms = tuple((column, ((0, self.density(column)),)) for column in range(len(self.laws)))
        return RowKernel(terms, len(self.signals), Shape(jit.vector_width()))

    def log_densities(self, rows: Integers, signals: Floats, size: int, shared: bool = False) -> Floats:
        """Of each row in each of its `size` states. A signal holds the states row by row, or once if `shared`."""
        return self._densities(self.cells[rows], signals, size, shared).reshape(len(rows), size)

    def measured_again(self, column: str, rows: Integers, signals: Floats, words: NDArray[np.uint64]) -> Floats:
        """A draw for each state, from `signals` indexed by signal, row and state."""
        law, shape = self.laws[column], signals.shape[1:]
        arguments = [np.broadcast_to(self._value(it, rows, signals), shape) for it in law.arguments]
        if law.family is None:
            return np.array(arguments[0])
        if law.family == "binomial":
            arguments[0] = np.floor(arguments[0] + 0.5)
        drawn = draw_each(law.family, [it.ravel() for it in arguments], words).reshape(shape)
        return np.exp(drawn) if law.logarithmic else drawn

    def expected(self, column: str, rows: Integers, signals: Floats) -> Floats | None:
        """The mean in each state, where a formula gives it."""
        law = self.laws[column]
        if law.family is None or law.logarithmic:
            return None
        return np.broadcast_to(
            self._value(draws.mean(Call(law.family, law.arguments)), rows, signals), signals.shape[1:]
        )

    def _value(self, expression: Expression, rows: Integers, signals: Floats) -> Lanes:
        scope = {Slot(at).name: signals[at] for at in range(len(self.signals))}
        return portable_value(
            expression, scope | {Constant(at).name: it[rows, None] for at, it in enumerate(self.cells.T)}
        )
