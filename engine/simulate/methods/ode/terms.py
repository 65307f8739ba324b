"""The fluxes and the definitions that they read, as generated code: their values, gradients and rounding errors.

All that a term reads or writes has a *place* in one array: the moving slots, all the slots, the constants, the time,
and the terms. Terms of one form share a loop where there are many, so a large network compiles as fast as a small one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial as bound
from itertools import groupby
from typing import NamedTuple

import numpy as np

from jumpchain.engine.codegen.functions import INT32, Function
from jumpchain.engine.codegen.intervals import Bounded
from jumpchain.engine.codegen.lanes import is_finite, where
from jumpchain.engine.codegen.scope import Constant, Definition, Definitions, Scope, Slot, inputs
from jumpchain.engine.codegen.values import Operand, Value
from jumpchain.engine.model.derivatives import ONE, ZERO, partial
from jumpchain.engine.model.rate_equations import RateProgram
from jumpchain.engine.simulate.methods.ode.vectors import padded
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, nodes
from jumpchain.schemas.language.functions import APPROXIMATE

_MOST_CODE_WRITTEN_OUT, _MOST_CODE_UNCUT = 300, 1000
_CODE_OF_A_FUNCTION, _MOST_CODE_IN_A_PART, _MOST_SUMMED = 20, 12, 4
_FEWEST_IN_A_LOOP = 3
_CODE_IN_A_FUNCTION = 300
"""The time to compile a function grows faster than its length."""


class Kind(IntEnum):
    FIXED, TIMED, MOVING = range(3)


class Form(NamedTuple):
    expression: Expression
    """Slot k is its operand k."""
    kinds: tuple[Kind, ...]


class Term(NamedTuple):
    place: int
    first_partial: int
    """Where in `gradients` its derivatives by its moving operands start."""
    operands: tuple[int, ...]


def terms_of(program: RateProgram, constants: int) -> "Terms":
    whole = Terms(program, constants, cutting=False)
    return whole if whole.code <= _MOST_CODE_UNCUT else Terms(program, constants, cutting=True)


def _code(expression: Expression) -> int:
    """A measure of the instructions that it takes."""
    return sum(_CODE_OF_A_FUNCTION if isinstance(it, Call) and it.op in APPROXIMATE else 1 for it in nodes(expression))


class Terms:
    def __init__(self, program: RateProgram, constants: int, cutting: bool) -> None:
        """`cutting` makes terms of the parts of long expressions, which repeat where the wholes do not."""
        self._cutting, self._known = cutting, dict[tuple[Expression, tuple[int, ...]], int]()
        self._program, self.first_slot = program, padded(len(program.moving))
        self.first_constant = self.first_slot + program.slots
        self.time = self.first_constant + constants
        self.kinds = [Kind.MOVING] * self.first_slot + [Kind.FIXED] * (program.slots + constants) + [Kind.TIMED]
        """Of each place."""
        self.moving_operands: dict[int, tuple[int, list[int]]] = {}
        """By the place of each term, in an order in which they can be worked out: its `first_partial`, and those."""
        self.partials = 0
        self._defined: dict[str, int] = {}
        self._levels: dict[int, int] = {}
        self._groups: dict[tuple[int, Form], list[Term]] = defaultdict(list)
        rates = [flux.rate for flux in program.fluxes]
        for symbol in sorted(inputs(rates, program.definitions, Definition), key=lambda it: it.index):
            self._defined[symbol.name] = self._added(program.definitions[symbol.name])
        self.fluxes = [self._added(rate) for rate in rates]
        """Their places."""
        self._arrange()

    def _place(self, symbol: Name) -> int:
        if isinstance(symbol, Slot):
            return self._program.moving.get(symbol.index, self.first_slot + symbol.index)
        return (
            self.first_constant + symbol.index
            if isinstance(symbol, Constant)
            else self._defined.get(symbol.name, self.time)
        )

    def _added(self, expression: Expression) -> int:
        operands: dict[int, int] = {}
        cut = self._cutting and isinstance(expression, Call) and _code(expression) > _MOST_CODE_IN_A_PART

        def abstracted(node: Expression, is_part: bool) -> Expression:
            if isinstance(node, Number):
                return node
            if isinstance(node, Call) and not is_part:
                args = node.args
                while cut and node.op == "+" and len(args) > _MOST_SUMMED:
                    args = tuple(Call("+", args[at : at + _MOST_SUMMED]) for at in range(0, len(args), _MOST_SUMMED))
                return Call(node.op, tuple([abstracted(arg, cut) for arg in args]))
            place = self._added(node) if isinstance(node, Call) else self._place(node)
            return _OPERANDS[operands.setdefault(place, len(operands))]

        form = Form(abstracted(expression, is_part=False), tuple([self.kinds[place] for place in operands]))
        if (known := self._known.setdefault((form.expression, tuple(operands)), len(self.kinds))) < len(self.kinds):
            return known
        place, moving = len(self.kinds), [it for it in operands if self.kinds[it] is Kind.MOVING]
        self.kinds.append(Kind.MOVING if moving else Kind.TIMED if Kind.TIMED in form.kinds else Kind.FIXED)
        level = self._levels[place] = 1 + max([self._levels.get(it, 0) for it in operands], default=0)
        self._groups[level, form].append(Term(place, self.partials, tuple(operands)))
        self.moving_operands[place] = self.partials, moving
        self.partials += len(moving)
        return place

    def _arrange(self) -> None:
        sizes = {key: _code(key[1].expression) for key in self._groups}
        few = sum(sizes[key] * len(terms) for key, terms in self._groups.items()) <= _MOST_CODE_WRITTEN_OUT
        table: list[int] = []
        pieces: list[tuple[int, Form, Term | range]] = []
        size = 0
        for key, terms in sorted(self._groups.items(), key=lambda it: it[0][0]):
            members: Sequence[Term | range] = terms
            if not few and len(terms) >= _FEWEST_IN_A_LOOP:
                start = len(table)
                table += [number for term in terms for number in (term.place, term.first_partial, *term.operands)]
                members = [range(start, len(table), 2 + len(terms[0].operands))]
            for member in members:
                pieces.append((size // _CODE_IN_A_FUNCTION, key[1], member))
                size += sizes[key]
        self.code = size
        self.tables = {"term_operands": np.array(table, np.int32)}
        chunks = [[piece[1:] for piece in chunk] for _, chunk in groupby(pieces, lambda it: it[0])]
        self._bodies = {emit: [bound(_emit_chunk, emit, it) for it in chunks] for emit in (_value, _gradient)}

    def evaluate(self, f: Function) -> None:
        """Emits the filling of the terms' places."""
        for body in self._bodies[_value]:
            f.call(body, inline=len(self._bodies[_value]) == 1)

    def differentiate(self, f: Function) -> None:
        """As `evaluate`, with `gradients` and `noise`: a term's rounding error, in units of the last place of 1."""
        for body in self._bodies[_gradient]:
            f.call(body)


class _Operands(dict[int, Slot]):
    def __missing__(self, index: int) -> Slot:
        return self.setdefault(index, Slot(index))


_OPERANDS = _Operands()


class _SharingScope(Scope):
    """Works each node out once, since a derivative shares its parts with the expression."""

    def __init__(self, f: Function, operands: Sequence[Operand]) -> None:
        super().__init__(Definitions(), lambda it: f.array("places")[operands[it]], f.array("constants").load, 0.0)
        self._nodes: dict[int, tuple[Expression, Bounded]] = {}

    def _evaluated(self, node: Expression) -> Bounded:
        if id(node) not in self._nodes:
            self._nodes[id(node)] = node, super()._evaluated(node)
        return self._nodes[id(node)][1]


Emit = Callable[[Function, Form, Operand, Operand, Sequence[Operand]], None]


def _emit_chunk(emit: Emit, chunk: list[tuple[Form, Term | range]], f: Function) -> None:
    for form, member in chunk:
        if isinstance(member, Term):
            emit(f, form, *member)
        else:
            with f.range(member.start, member.stop, member.step) as at:
                row = f.array("term_operands", INT32).at(at)
                emit(f, form, row[0], row[1], [row[column] for column in range(2, member.step)])


def _value(f: Function, form: Form, place: Operand, _: Operand, operands: Sequence[Operand]) -> None:
    f.array("places")[place] = _SharingScope(f, operands).value(form.expression)


def _gradient(f: Function, form: Form, place: Operand, first_partial: Operand, operands: Sequence[Operand]) -> None:
    """By reverse-mode differentiation, which also gives a running bound on the rounding error (Wilkinson, 1963)."""
    scope, noises = _SharingScope(f, operands), f.array("noise")
    value = f.array("places")[place] = scope.value(form.expression)
    slopes: dict[int, Value] = {}
    noise = abs(value)
    for node, adjoint, is_summed in _adjoints(scope, form, form.expression, f.literal(1.0), is_summed=False):
        # A slope is infinite under a root of 0, and may be undefined in a branch that is not taken.
        if is_summed:
            noise = noise + _finite(abs(adjoint * scope.value(node)))
        if isinstance(node, Slot) and form.kinds[node.index] is not Kind.FIXED:
            slopes[node.index] = slopes[node.index] + _finite(adjoint) if node.index in slopes else _finite(adjoint)
    for operand, slope in slopes.items():
        noise = noise + abs(slope) * noises[operands[operand]]
    noises[place] = _finite(noise)
    for at, operand in enumerate(operand for operand, kind in enumerate(form.kinds) if kind is Kind.MOVING):
        f.array("gradients")[first_partial + at] = slopes.get(operand, 0.0)


def _adjoints(
    scope: Scope, form: Form, node: Expression, adjoint: Value, *, is_summed: bool
) -> Iterator[tuple[Expression, Value, bool]]:
    """Each node that changes, the form's derivative by it, and whether it is a sum's term that has been rounded."""
    yield node, adjoint, is_summed and isinstance(node, Call)
    for place, arg in enumerate(node.args if isinstance(node, Call) else ()):
        changes = any(isinstance(it, Slot) and form.kinds[it.index] is not Kind.FIXED for it in nodes(arg))
        if isinstance(node, Call) and changes and (slope := partial(node, place)) != ZERO:
            inner = adjoint if slope is ONE else adjoint * scope.value(slope)
            yield from _adjoints(scope, form, arg, inner, is_summed=node.op == "+")


def _finite(x: Value) -> Value:
    kept: Value = where(is_finite(x), x, 0.0)
    return kept
