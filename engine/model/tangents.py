"""Forward sensitivities: the rate equations together with their own linearisation along the solution."""

import math
from dataclasses import replace
from functools import lru_cache

from jumpchain.engine.codegen.scope import Definition, Definitions, Slot, inputs, slots_read
from jumpchain.engine.model.derivatives import ONE, ZERO, derivative, product, total
from jumpchain.engine.model.rate_equations import Flux, RateProgram
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call, nodes, nodes_through
from jumpchain.schemas.language.timing import step_of


def is_smooth(program: RateProgram) -> bool:
    """Whether nothing jumps at a time that depends on a slot, which tangents would leave out."""
    rates = nodes_through([flux.rate for flux in program.fluxes], program.definitions)
    steps = [node for node in rates if isinstance(node, Call) and step_of(node)]
    return not (program.events or program.stop or slots_read(steps, program.definitions))


@lru_cache(maxsize=8)
def with_tangents(program: RateProgram, count: int) -> RateProgram:
    """After the slots come `count` more sets of them, which hold their derivatives in as many directions.

    The recorded values are followed by their derivatives likewise. The start alone decides what the directions are.
    Each should change some slot by about its own size, since the solver holds a tangent to the tolerance of its value.
    """
    if not count:
        return program
    definitions = Definitions(program.definitions)
    tangents: dict[str, list[Expression]] = {
        Slot(slot).name: [Slot(program.slots * direction + slot) for direction in range(1, count + 1)]
        for slot in range(program.slots)
    }

    def defined(expression: Expression) -> Expression:
        if not isinstance(expression, Call):
            return expression
        symbol = Definition(len(definitions))
        definitions[symbol.name] = expression
        return symbol

    def finite(slope: Expression) -> Expression:
        """A slope may be infinite or undefined where a value is exactly 0, as under a root."""
        symbol = defined(slope)
        if all(node.op in ("+", "*", "neg") for node in nodes(slope) if isinstance(node, Call)):
            return symbol
        return defined(call("if", call("<", call("abs", symbol), Number(math.inf)), symbol, ZERO))

    def differentiated(expression: Expression) -> list[Expression]:
        read = dict.fromkeys(it.name for it in nodes(expression) if isinstance(it, Name) and it.name in tangents)
        slopes = {name: finite(derivative(expression, {name: ONE})) for name in read}
        return [total(product(slope, tangents[name][at]) for name, slope in slopes.items()) for at in range(count)]

    needed = inputs([*(flux.rate for flux in program.fluxes), *program.recorded], definitions, Definition)
    for symbol in sorted(needed, key=lambda it: it.index):
        tangents[symbol.name] = list(map(defined, differentiated(definitions[symbol.name])))
    fluxes = [
        Flux(rate, tuple((program.slots * direction + slot, change) for slot, change in flux.changes), flux.source)
        for flux in program.fluxes
        for direction, rate in enumerate(differentiated(flux.rate), 1)
        if rate != ZERO
    ]
    recorded = [it for direction in zip(*map(differentiated, program.recorded), strict=True) for it in direction]
    return replace(
        program,
        slots=program.slots * (count + 1),
        tangents=count,
        definitions=definitions,
        recorded=(*program.recorded, *recorded),
        fluxes=(*program.fluxes, *fluxes),
    )
