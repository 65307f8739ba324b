"""The split coupling (Anderson, 2012), as one network that holds two variants of a model.

Each reaction becomes three. One fires in both variants at the lesser of their rates, and each of the others fires in
one variant at what is left of its rate. So each variant keeps its law, and they differ no more than they must.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

from jumpchain.schemas.language.distributions import DISTRIBUTIONS
from jumpchain.schemas.language.draws import draws_in
from jumpchain.schemas.language.expression import TIME, Call, Expression, Name, Number, call, readers
from jumpchain.schemas.language.network import Assignments as Values
from jumpchain.schemas.language.network import Channel, Flow, Network, Outputs, Source, Trigger, effects

Entry = TypeVar("Entry")

_ZERO, _ONE = Number(0.0), Number(1.0)
_STOPPED = "has stopped"  # No name in a model holds a space.


def obstacle(network: Network, outputs: Outputs, changed: Collection[str]) -> str | None:
    """What keeps the split coupling from holding two variants together, if anything does."""
    differing = readers(network.definitions, changed)
    if any(jump.delay for jump in network.jumps):
        return "has delays"
    if any(flow.noise for flow in network.variables.values()):
        return "has variables with noise"
    if draws_in(value for event in network.events for value in effects(event)):
        return "has events that draw"
    if not differing.isdisjoint(network.reads(draws_in(value for it in network.jumps for value in effects(it)))):
        return "draws jumps from laws that differ"
    if outputs.stop and any(event.priority for event in network.events):
        return "has both priorities and 'stop_when'"
    return None


class _Side:
    """One variant, with names of its own. Once `stop` has held, all that could change it is switched off."""

    def __init__(self, network: Network, tag: str, stop: Expression | None) -> None:
        self.network, self._tag, self._stop = network, tag, stop

    def name(self, name: str) -> str:
        return name if name == TIME else f"{name}{self._tag}"

    def expression(self, node: Expression) -> Expression:
        if isinstance(node, Call):
            return Call(node.op, tuple([self.expression(arg) for arg in node.args]))
        return Name(self.name(node.name)) if isinstance(node, Name) else node

    def live(self, node: Expression) -> Expression:
        return (
            call("if", Name(self.name(_STOPPED)), _ZERO, self.expression(node)) if self._stop else self.expression(node)
        )

    def keyed(self, entries: Mapping[str, Entry]) -> dict[str, Entry]:
        return {self.name(name): entry for name, entry in entries.items()}

    def values(self, values: Values) -> dict[str, Expression]:
        return {self.name(name): self.expression(value) for name, value in values.items()}

    def sources(self, sources: Mapping[str, Source]) -> dict[str, Source]:
        """What is drawn reads a parameter of the plain name, which both sides share."""
        return {
            self.name(name): self.expression(it) if isinstance(it, Expression) else Name(name)
            for name, it in sources.items()
        }

    def parameters(self) -> dict[str, Source]:
        return self.sources({**self.network.parameters, **({_STOPPED: _ZERO} if self._stop else {})})

    def events(self) -> list[Trigger]:
        stop = [Trigger("stop_when", self._stop, {_STOPPED: _ONE}, at_start=True, once=True)] if self._stop else []
        return [
            replace(
                it,
                when=self.live(it.when),
                assign=self.values(it.assign),
                let=self.values(it.let),
                priority=it.priority and self.expression(it.priority),
            )
            for it in (*stop, *self.network.events)
        ]

    def alone(self, channel: Channel, rate: Expression) -> Channel:
        changes, assign, let = self.keyed(channel.changes), self.values(channel.assign), self.values(channel.let)
        return Channel(channel.name, channel.entry, {}, {}, rate, False, changes, {}, assign, let=let)


def coupled(variants: tuple[Network, Network], outputs: Outputs) -> tuple[Network, Outputs]:
    """The outputs are those of the first variant, then those of the second. Their names end in ⁰ and ¹."""
    sides = [_Side(network, tag, outputs.stop) for network, tag in zip(variants, "⁰¹", strict=True)]
    reactions = []
    for channels in zip(*(network.reactions for network in variants), strict=True):
        rates = [side.live(it.guarded_propensity()) for side, it in zip(sides, channels, strict=True)]
        shared = Call("min", tuple(rates))
        # Written as a maximum, so that bounds on a rate that varies with the time are not negative.
        rests = [call("max", call("+", own, call("neg", other)), _ZERO) for own, other in (rates, rates[::-1])]
        first, second = map(_Side.alone, sides, channels, rests)
        reactions += [_together(first, second, shared), first, second]
    drawn: dict[str, Source] = {name: law for it in variants for name, law in it.drawn.items()}
    network = Network(
        species=tuple(side.name(name) for side in sides for name in side.network.species),
        constant_species=frozenset(side.name(name) for side in sides for name in side.network.constant_species),
        variables={
            side.name(name): Flow(side.live(flow.drift), None)
            for side in sides
            for name, flow in side.network.variables.items()
        },
        initial={name: it for side in sides for name, it in side.sources(side.network.initial).items()},
        parameters=drawn | sides[0].parameters() | sides[1].parameters(),
        observables={name: it for side in sides for name, it in side.values(side.network.observables).items()},
        reactions=tuple(reactions),
        events=tuple(event for side in sides for event in side.events()),
        tables=variants[0].tables,
    )
    return network, Outputs(
        recorded={name: it for side in sides for name, it in side.values(outputs.recorded).items()},
        passages={side.name(name): side.live(it) for side in sides for name, it in outputs.passages.items()},
        extremes={name: it for side in sides for name, it in side.values(outputs.extremes).items()},
    )


def _together(first: Channel, second: Channel, rate: Expression) -> Channel:
    """A draw serves both variants wherever its arguments agree."""
    let: dict[str, Expression] = {}

    def shared(one: Expression, other: Expression) -> tuple[Expression, Expression]:
        if not (isinstance(one, Call) and isinstance(other, Call)) or one.op == "if" or not draws_in([one]):
            return one, other
        ones, others = zip(*map(shared, one.args, other.args), strict=True)
        one, other = Call(one.op, ones), Call(other.op, others)
        if one.op not in DISTRIBUTIONS:
            return one, other
        let[name := f"draw {len(let)}"] = one
        agree = call("and", _ONE, *(call("==", *pair) for pair in zip(ones, others, strict=True)))
        return Name(name), other if draws_in([agree]) else call("if", agree, Name(name), other)

    assign: dict[str, Expression] = {}
    for found, ones, others in ((let, first.let, second.let), (assign, first.assign, second.assign)):
        for names, values in zip(
            zip(ones, others, strict=True), zip(ones.values(), others.values(), strict=True), strict=True
        ):
            found.update(zip(names, shared(*values), strict=True))
    return replace(first, law=rate, changes={**first.changes, **second.changes}, assign=assign, let=let)
