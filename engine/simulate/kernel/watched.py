"""Passages and extremes as loops: many of one form share their code, and a table holds what sets them apart."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from operator import or_
from typing import NamedTuple

from jumpchain.engine.codegen import intervals
from jumpchain.engine.codegen.functions import Function
from jumpchain.engine.codegen.intervals import Bounded, Interval
from jumpchain.engine.codegen.lanes import Lanes
from jumpchain.engine.codegen.scope import Definition, Scope, Slot
from jumpchain.engine.codegen.values import Operand, Shape, Value, widest
from jumpchain.engine.model.forms import Forms
from jumpchain.engine.model.program import Program
from jumpchain.engine.simulate.kernel.memory import Lane
from jumpchain.schemas.language.expression import Expression, nodes
from jumpchain.schemas.language.shapes import MOST_WRITTEN_OUT
from jumpchain.schemas.language.timing import equalities

Members = tuple[tuple[int, Expression], ...]
"""Expressions, each with its index."""


class Member(NamedTuple):
    index: Operand
    expression: Expression
    scope: Scope
    within: Callable[[Scope], Scope]
    """Gives the scope that evaluates the expression in another state."""


class _Loop(NamedTuple):
    form: Expression
    indices: tuple[int, ...]
    columns: tuple[tuple[int, ...], ...]
    """For each operand of the form, what it stands for in each member."""


@lru_cache(maxsize=16)
def _sorted_out(program: Program, members: Members) -> tuple[Members, list[_Loop]]:
    """Those that get code of their own, and loops for the others."""
    if len(members) <= MOST_WRITTEN_OUT:
        return members, []
    forms, written, loops = Forms(program.definitions), dict(members), []
    alike: dict[tuple[Expression, Hashable], list[list[int]]] = defaultdict(list)
    for index, expression in members:
        # The rate equations know an equality by the very slots in it.
        if not program.reads_variables(*equalities(expression, program.definitions)):
            operands: list[int] = []
            form = forms.abstracted(expression, operands)
            flowing = tuple(operands[~it.index] in program.variables for it in nodes(form) if isinstance(it, Slot))
            alike[form, flowing].append([index, *operands])
    for (form, _), rows in alike.items():
        if len(rows) > MOST_WRITTEN_OUT:
            indices, *columns = zip(*rows, strict=True)
            loops.append(_Loop(form, indices, tuple(columns)))
            for index in indices:
                del written[index]
    return tuple(written.items()), loops


def each(lane: Lane, scope: Scope, members: Members) -> Iterator[Member]:
    """A loop, as `Function.each` is."""
    written, loops = _sorted_out(lane.program, members)
    yield from (Member(index, expression, scope, lambda it: it) for index, expression in written)
    for loop in loops:
        scope_of, _ = _scopes(lane, scope, loop)
        with lane.f.range(0, len(loop.indices)) as member:
            within = partial(_within, lane, loop, member)
            yield Member(lane.f.table(loop.indices)[member], loop.form, scope_of(member), within)


def _within(lane: Lane, loop: _Loop, member: Value, outer: Scope) -> Scope:
    return _scopes(lane, outer, loop)[0](member)


def any_of(lane: Lane, scope: Scope, members: Members, test: Callable[[Operand, Expression, Scope], Lanes]) -> Lanes:
    """Whether some member passes a test, of its index, its expression and its scope."""
    f, (written, loops) = lane.f, _sorted_out(lane.program, members)
    flags = [test(index, expression, scope) for index, expression in written]
    for loop in loops:
        scope_of, shape = _scopes(lane, scope, loop)
        found = f.variable(False, shape)
        with f.range(0, len(loop.indices)) as member:
            found.set(found | test(f.table(loop.indices)[member], loop.form, scope_of(member)))
        flags.append(found.get())
    return reduce(or_, flags) if flags else False


def _scopes(lane: Lane, outer: Scope, loop: _Loop) -> tuple[Callable[[Value], Scope], Shape]:
    """The scope of each member, and the shape of its values. What they share is worked out now, before the loop."""
    f, shared, readers = lane.f, dict[str, Bounded](), dict[int, Callable[[Value], Bounded]]()
    seen: list[Bounded] = [outer.time, lane.time]
    for node in nodes(loop.form):
        if isinstance(node, Definition):
            shared[node.name] = outer.symbol(node)
        elif isinstance(node, Slot):
            slots = loop.columns[~node.index]
            if len(set(slots)) == 1:
                shared[node.name] = outer.slot(slots[0])
            elif reader := outer.reader_of(slots):
                readers[node.index] = reader
            else:
                seen += (values := [outer.slot(slot) for slot in slots])
                readers[node.index] = _stored(f, values)

    def scope_of(member: Value) -> Scope:
        def constant(index: Operand) -> Value:
            is_operand = isinstance(index, int) and index < 0
            return f.array("constants")[f.table(loop.columns[~index])[member] if is_operand else index]

        return Scope(lane.program.definitions, lambda it: readers[it](member), constant, outer.time).knowing(shared)

    return scope_of, _shape_of([*seen, *shared.values()])


def _shape_of(values: Sequence[Bounded]) -> Shape:
    return widest(*(end for it in values for end in ((it.low, it.high) if isinstance(it, Interval) else (it,))))


def _stored(f: Function, values: Sequence[Bounded]) -> Callable[[Value], Bounded]:
    """Puts values, which may be in registers, where a loop can read them by their place."""
    if any(isinstance(it, Interval) for it in values):
        bounds = list(map(intervals.bounds, values))
        low, high = _stored(f, [it.low for it in bounds]), _stored(f, [it.high for it in bounds])
        return lambda place: Interval(low(place), high(place))
    shape = widest(*values)
    memory = f.scratch(len(values) * shape.lanes)
    for place, value in enumerate(values):
        memory.store(place * shape.lanes, value, shape)
    return lambda place: memory.load(place * shape.lanes, shape)
