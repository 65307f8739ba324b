"""A lowered model read as differential equations: each reaction, jump and drift becomes a flux."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from jumpchain.engine.codegen.scope import Slot
from jumpchain.engine.model.derivatives import ZERO
from jumpchain.engine.model.discontinuities import Discontinuities
from jumpchain.engine.model.lowered import LoweredModel
from jumpchain.engine.model.program import Counts, Program, Reaction
from jumpchain.schemas.language.draws import with_means
from jumpchain.schemas.language.expression import Call, Expression, Number, call, substitute


class Flux(NamedTuple):
    rate: Expression
    changes: Counts
    source: int
    """The index of its reaction, or of its variable after those."""


@dataclass(frozen=True)
class RateProgram(Program):
    """Nothing in it is a count, and its variables are all the slots that a flux moves."""

    fluxes: tuple[Flux, ...] = ()
    tangents: int = 0
    """See `with_tangents`."""

    __hash__ = Program.__hash__

    @cached_property
    def moving(self) -> dict[int, int]:
        """The row of each slot in the solver's vectors. The other slots keep their exact values between events."""
        return {slot: row for row, slot in enumerate(sorted({slot for it in self.fluxes for slot, _ in it.changes}))}

    @cached_property
    def variables(self) -> dict[int, int]:  # type: ignore[override]
        return self.moving


def rate_program(model: LoweredModel) -> RateProgram:
    still = tuple(flow.drift == ZERO for flow in model.network.variables.values())
    return _rate_program(model.program, model.reactions, still)


def discontinuities_of(model: LoweredModel, conditions: Sequence[Expression] = ()) -> Discontinuities:
    program, plain = rate_program(model), {at: it.rate for at, it in enumerate(model.reactions) if it.is_plain}
    laws = [plain.get(flux.source, flux.rate) for flux in program.fluxes]  # The reactants of mass action are smooth.
    return Discontinuities(model, list({id(law): law for law in laws}.values()), conditions, (), list(program.moving))


@lru_cache(maxsize=8)
def _rate_program(program: Program, reactions: tuple[Reaction, ...], still: tuple[bool, ...]) -> RateProgram:
    fluxes = [flux for index, reaction in enumerate(reactions) for flux in _fluxes(reaction, index)]
    for index, (slot, flow) in enumerate(zip(program.variables, program.flows, strict=True)):
        if not still[index]:
            fluxes.append(Flux(flow.drift, ((slot, 1),), len(reactions) + index))
    members = {field.name: getattr(program, field.name) for field in fields(program)}
    return replace(RateProgram(**members), species=0, flows=(), draws=False, fluxes=tuple(fluxes))


def _fluxes(reaction: Reaction, index: int) -> Iterator[Flux]:
    """A jump with `assign` enters as its mean drift, rate × (new value − old value)."""
    factors = (reaction.rate, *(Slot(slot) for slot, count in reaction.factors for _ in range(count)))
    factors += (Number(reaction.scale),) * (reaction.scale != 1)
    if reaction.changes:
        yield Flux(Call("*", factors) if reaction.factors else reaction.rate, reaction.changes, index)
    named: dict[str, Expression] = {}
    for slot, value in reaction.lets:
        named[Slot(slot).name] = substitute(with_means(value), named)
    for slot, value in reaction.assignments:
        yield Flux(call("*", *factors, _less(substitute(with_means(value), named), Slot(slot))), ((slot, 1),), index)


def _less(value: Expression, old: Slot) -> Expression:
    """`X + 1` less X is 1, however large X is."""
    if isinstance(value, Call) and value.op == "+" and old in value.args:
        at = value.args.index(old)
        return Call("+", value.args[:at] + value.args[at + 1 :])
    return call("+", value, call("neg", old))
