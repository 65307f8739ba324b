"""Constant species whose level is no whole count, such as a buffered 0.4. They become factors of the rates."""

import math
from dataclasses import replace

from jumpchain.schemas.language.checks import is_fractional
from jumpchain.schemas.language.expression import Call, Expression, Name, Number, call
from jumpchain.schemas.language.network import Channel, Network


def with_levels(network: Network) -> Network:
    """For jobs that count. Each such species turns into a parameter, which is still reported."""
    levels = _levels(network) if network.constant_species else {}
    if not levels:
        return network
    return replace(
        network,
        species=tuple(name for name in network.species if name not in levels),
        constant_species=network.constant_species.difference(levels),
        initial={name: it for name, it in network.initial.items() if name not in levels},
        parameters={**network.parameters, **{name: network.initial[name] for name in levels}},
        reactions=tuple(
            it if levels.keys().isdisjoint(it.reactants) else _without(it, levels) for it in network.reactions
        ),
    )


def _levels(network: Network) -> dict[str, None]:
    values = network.starting_values()
    continuous = {name for name, law in network.drawn.items() if not law.is_discrete}

    def is_level(name: str) -> bool:
        if name in values:
            return values[name] > 0 and is_fractional(values[name])
        source = network.initial[name]
        return not continuous.isdisjoint(network.reads([source]) if isinstance(source, Expression) else [name])

    return dict.fromkeys(name for name in network.species if name in network.constant_species and is_level(name))


def _without(channel: Channel, levels: dict[str, None]) -> Channel:
    rest = {name: count for name, count in channel.reactants.items() if name not in levels}
    if not channel.mass_action:
        return replace(channel, reactants=rest)
    factors = [_combinations(Name(name), count) for name, count in channel.reactants.items() if name in levels]
    return replace(channel, reactants=rest, needs=rest, law=call("*", channel.law, *factors))


def _combinations(level: Name, taken: int) -> Expression:
    """As for any species where the level is whole, and otherwise as in the rate equations."""
    if taken == 1:
        return level
    falling = Call("*", tuple(call("+", level, Number(float(-it))) for it in range(taken)))
    ordered = call("if", call("==", level, call("floor", level)), falling, Call("*", (level,) * taken))
    return call("/", ordered, Number(float(math.factorial(taken))))
