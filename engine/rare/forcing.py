"""Importance sampling for reactions so slow that no number of copies would see them fire, such as mutations.

Such a reaction gets a least rate, and each firing multiplies the likelihood ratio by the true rate over the forced one.
Not firing multiplies it by exp(∫ extra rate). A reaction that changes nothing else estimates that factor without bias:
it fires at m times the extra rate and multiplies by 1 + 1/m. So no integral is needed, and every method will do.
"""

from collections.abc import Mapping
from dataclasses import replace

from jumpchain.schemas.language.expression import Name, Number, call
from jumpchain.schemas.language.network import Channel, Network

# No name in a model holds a space.
RATIO, FORCED = "likelihood ratio", "forced firings"
TICK = "no firing"
_TICKS = 8.0
_ZERO = Number(0.0)


def forced(network: Network, least_rates: Mapping[int, float]) -> Network:
    """The reactions at these places fire at no less than the given rates, wherever they can fire at all."""
    if not least_rates:
        return network
    reactions, extras = list(network.reactions), []
    for index, least in least_rates.items():
        channel = reactions[index]
        true = channel.guarded_propensity()
        possible, shortfall = call(">", true, _ZERO), call("+", Number(least), call("neg", true))
        rate = call("if", possible, call("max", true, Number(least)), true)
        notes = {
            RATIO: call("*", Name(RATIO), call("min", call("/", true, Number(least)), Number(1.0))),
            FORCED: call("+", Name(FORCED), call("<", true, Number(least))),
        }
        reactions[index] = replace(channel, law=rate, mass_action=False, assign={**channel.assign, **notes})
        extras.append(call("if", possible, call("max", shortfall, _ZERO), _ZERO))
    ticking = call("*", Number(_TICKS), call("+", _ZERO, *extras))
    growth = {RATIO: call("*", Name(RATIO), Number(1 + 1 / _TICKS))}
    reactions.append(Channel(TICK, 0, {}, {}, ticking, False, {}, {}, growth))
    parameters = {**network.parameters, RATIO: Number(1.0), FORCED: _ZERO}
    return replace(network, reactions=tuple(reactions), parameters=parameters)
