"""The probability of a row of data given the state, as generated code."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen import arithmetic, jit
from jumpchain.engine.codegen.elementary import whole_power
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.lanes import INFINITY, Lanes, real, where
from jumpchain.engine.codegen.scope import Constant, Slot, portable_value
from jumpchain.engine.codegen.values import Shape
from jumpchain.engine.fit.problem import Problem
from jumpchain.engine.model.derivatives import ONE, ZERO, derivative
from jumpchain.engine.model.draws import draw_each
from jumpchain.engine.model.lowering import whole_exponent
from jumpchain.schemas.errors import JobError
from jumpchain.schemas.fit.laws import Law
from jumpchain.schemas.fit.observations import Floats, Integers
from jumpchain.schemas.language import draws
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, names
from jumpchain.schemas.language.lookups import Lookup

Terms = tuple[tuple[int, tuple[tuple[int, Expression], ...]], ...]
"""For each measured column, its place in a row, and what it adds to which results."""

PADDING = 8
"""Kernels work on whole registers, so they read and write a little past the end."""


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

    def _compiled(self, slopes: bool) -> jit.Kernel:
        terms = []
        for place, law in enumerate(self.laws.values()):
            density = law.log_density(Constant(place), self._counting)
            read = [it for it in map(Slot, range(len(self.signals))) if slopes and it.name in law.reads]
            parts = [(0, density), *((1 + it.index, derivative(density, {it.name: ONE})) for it in read)]
            terms.append((place, tuple(it for it in parts if it[1] != ZERO)))
        shape = Shape(1 if slopes else jit.vector_width())
        return jit.compiled((_emit, tuple(terms), shape), partial(_emit, tuple(terms), shape))

    @cached_property
    def _densities(self) -> jit.Kernel:
        return self._compiled(slopes=False)

    @cached_property
    def _slopes(self) -> jit.Kernel:
        return self._compiled(slopes=True)

    def log_densities(
        self, rows: Integers, signals: Sequence[Floats] | Floats, size: int, shared: bool = False
    ) -> Floats:
        """Of each row in each of its `size` states. A signal holds the states row by row, or once if `shared`."""
        return self._run(self._densities, 1, rows, signals, size, shared).reshape(len(rows), size)

    def with_slopes(self, rows: Integers, signals: Floats) -> tuple[Floats, Floats]:
        """For one state a row: the log densities, and their derivatives by signal and row."""
        results = self._run(self._slopes, 1 + len(self.signals), rows, signals, 1, False)
        return results[0], results[1:]

    def _run(
        self,
        kernel: jit.Kernel,
        planes: int,
        rows: Integers,
        signals: Sequence[Floats] | Floats,
        size: int,
        shared: bool,
    ) -> Floats:
        count = len(rows) * size
        padded = np.zeros((len(self.signals), (size if shared else count) + PADDING))
        if self.signals:
            padded[:, :-PADDING] = signals[: len(self.signals)]
        results = np.zeros((planes, count + PADDING))
        sizes = {"count": len(rows), "size": size, "step": 0 if shared else size, "width": self.cells.shape[1]}
        strides = {"signal_stride": padded.shape[1], "result_stride": results.shape[1]}
        kernel(cells=self.cells[rows], signals=padded, results=results, **sizes, **strides)
        return results[:, :count]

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


class _Values:
    """Emits each distinct part of some expressions once."""

    def __init__(self, f: Function, known: Mapping[Expression, Lanes]) -> None:
        self._f, self.known = f, dict(known)

    def of(self, node: Expression) -> Lanes:
        if node not in self.known:
            if not isinstance(node, Call):
                assert isinstance(node, Number)
                return self._f.literal(float(node.value))
            last = node.args[-1]
            if node.op == "^" and isinstance(last, Number) and whole_exponent(last.value):
                self.known[node] = whole_power(real(self.of(node.args[0])), int(last.value))
            else:
                self.known[node] = arithmetic.apply(node.op, [self.of(it) for it in node.args])
        return self.known[node]

    def hoist(self, node: Expression, cells: Lanes, slots: set[Slot]) -> bool:
        """Emits the parts that read only the row, and notes the Slots of the rest. Returns whether all of it does."""
        if isinstance(node, Slot):
            slots.add(node)
            return False
        if isinstance(node, Constant) and node not in self.known:
            self.known[node] = cells[node.index]
        if isinstance(node, Call) and sum(not self.hoist(it, cells, slots) for it in node.args):
            return False
        self.of(node)
        return True


def _emit(terms: Terms, shape: Shape, f: Function) -> None:
    size = f.integer("size")
    with f.range(0, f.integer("count")) as row:
        cells = f.array("cells").at(row * f.integer("width"))
        signals, results = f.array("signals").at(row * f.integer("step")), f.array("results").at(row * size)
        for column, parts in terms:
            with f.when(cells[column] == cells[column]):
                values, slots = _Values(f, {}), set[Slot]()
                for _, expression in parts:
                    values.hoist(expression, cells, slots)
                with f.range(0, size, shape.lanes) as state:
                    for slot in sorted(slots, key=lambda it: it.index):
                        values.known[slot] = signals.load(slot.index * f.integer("signal_stride") + state, shape)
                    for plane, expression in parts:
                        value, place = real(values.of(expression)), plane * f.integer("result_stride") + state
                        value = value if plane else where(value < INFINITY, value, -INFINITY)
                        results.store(place, results.load(place, shape) + value, shape)
        if shape.lanes > 1:  # What spilled into the next row's results.
            results.store(size, 0.0, shape)
