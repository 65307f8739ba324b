"""An ensemble request made ready to simulate: its program, and the numbers that go with it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jumpchain.engine.codegen.arithmetic import TIMES_COUNTS, WHOLE_POWER
from jumpchain.engine.model.lowering import CONSTANT, DEFINITION, SLOT, Lowering
from jumpchain.engine.simulate.program import Assignments, Event, Jump, Program
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.language.expression import COMPARISONS, LOGIC, TIME, Call, Expression, Name, Number, call
from jumpchain.schemas.language.network import Channel, Flow

COLUMN_TILE = 8
"""Rows are padded to a multiple of this many values: one cache line."""

_WHOLE_ALWAYS = COMPARISONS | LOGIC | {"floor", "ceil"}
_WHOLE_FROM_WHOLE = frozenset({"+", "*", "neg", "abs", "min", "max", "mod"})
_SURELY_FINITE = 1e290


def in_whole_tiles(columns: int) -> int:
    return -(-max(columns, 1) // COLUMN_TILE) * COLUMN_TILE


class Setup:
    """Kernels run on a clock of their own: the model's time less `origin`."""

    def __init__(self, request: EnsembleRequest, tracing: bool = False) -> None:
        self.request, self.network = request, request.network
        self.origin = request.clock_origin
        self.lowering = Lowering(self.network, self.origin)
        self.start_time = request.t_start - self.origin
        self.grid = request.grid - self.origin
        self.program = self._program(tracing)
        self.cells = 0 if tracing else len(self.grid) * len(request.recorded)
        self.row_length = in_whole_tiles(self.cells + self.program.outcomes)

    def _program(self, tracing: bool) -> Program:
        request, network, lower = self.request, self.network, self.lowering.lower

        def condition(text: str | None) -> Expression | None:
            return None if text is None else lower(request.expression(text))

        return Program(
            slots=len(self.lowering.slots),
            species=len(network.species),
            flows=tuple(Flow(lower(it.drift), it.noise and lower(it.noise)) for it in network.variables.values()),
            definitions=self.lowering.definitions,
            recorded=tuple(lower(Name(name)) for name in request.recorded),
            events=tuple(Event(lower(e.when), self.assignments(e.assign), e.at_start, e.once) for e in network.events),
            passages=tuple(lower(request.expression(text)) for text in request.passages.values()),
            stop=condition(request.stop_when),
            extremes=tuple(lower(Name(name)) for name in request.extremes),
            given=condition(request.given),
            tracing=tracing,
        )

    def assignments(self, assign: Mapping[str, Expression]) -> Assignments:
        return tuple((self.lowering.slots[name], self.lowering.lower(value)) for name, value in assign.items())

    @cached_property
    def jumps(self) -> tuple[Jump, ...]:
        return tuple(map(self.jump, self.network.reactions))

    def jump(self, reaction: Channel) -> Jump:
        slots, symmetry = self.lowering.slots, reaction.symmetry
        law = reaction.law if symmetry == 1 else call("/", reaction.law, Number(symmetry))
        counts = {name: Name(f"{SLOT}{slots[name]}") for name in reaction.reactants}
        factors = [
            call("+", counts[name], Number(float(-taken))) if taken else counts[name]
            for name, count in (reaction.reactants.items() if reaction.mass_action else ())
            for taken in range(count)
        ]
        propensity = call(TIMES_COUNTS, self.lowering.lower(law), *factors) if factors else self.lowering.lower(law)
        constant = self.lowering.fold(law)
        bounded = isinstance(constant, Number) and 0 <= constant.value < _SURELY_FINITE * 2.0 ** (-53 * len(factors))
        if reaction.needs and not (bounded and reaction.mass_action):
            enough = [call(">=", counts[name], Number(float(count))) for name, count in reaction.needs.items()]
            propensity = call("if", call("and", *enough), propensity, Number(0.0))
        changes = tuple((slots[name], change) for name, change in reaction.changes.items())
        return Jump(propensity, not bounded, changes, self.assignments(reaction.assign))

    @cached_property
    def fixed_start(self) -> NDArray[np.float64]:
        """The slots at the start, unrounded, of a model that draws nothing."""
        return np.array(self.lowering.starting_slots(), dtype=np.float64)

    def whole(self, expressions: tuple[Expression, ...]) -> list[bool]:
        """Whether each can only be a whole number."""
        constants, defined = self.lowering.constants, list[bool]()

        def is_whole(node: Expression) -> bool:
            if isinstance(node, Call):
                if node.op == WHOLE_POWER:
                    return is_whole(node.args[0]) and isinstance(node.args[1], Number) and node.args[1].value >= 0
                if node.op == "if":
                    return all(map(is_whole, node.args[1:]))
                return node.op in _WHOLE_ALWAYS or (node.op in _WHOLE_FROM_WHOLE and all(map(is_whole, node.args)))
            if isinstance(node, Number) or node.name == TIME:
                return False
            kind, index = node.name[0], int(node.name[1:])
            if kind == CONSTANT:
                return bool(constants[index].is_integer())
            return defined[index] if kind == DEFINITION else index < self.program.species

        for definition in self.program.definitions:
            defined.append(is_whole(definition))
        return [is_whole(expression) for expression in expressions]
