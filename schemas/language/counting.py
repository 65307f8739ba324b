"""Species that count firings: those so far, for `fired`, and those still pending, for `in_transit`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.language.arrays import expanded
from jumpchain.schemas.language.network import Channel, Jump, Network, place_of
from jumpchain.schemas.language.vocabulary import Vocabulary

AlsoRead = Sequence[str | tuple[str, str]]
"""Expressions from outside the model, each perhaps after a name with subscripts that it loops over."""


def add_counters(channels: Mapping[str, Channel], vocabulary: Vocabulary, also_read: AlsoRead) -> tuple[str, ...]:
    """Lets each counted reaction make one of a hidden species, so that every engine counts without knowing it."""
    arrays: dict[str, list[Channel]] = {}
    for name in [name for name in channels if name.endswith("]")]:
        arrays.setdefault(name.partition("[")[0], []).append(channels[name])
    vocabulary.reactions = channels.keys() | arrays.keys() if arrays else channels.keys()
    for text in also_read:
        with suppress(InputError):  # whoever asks for it parses it again, and knows where it stands
            vocabulary.parse(text, draws=True) if isinstance(text, str) else expanded(*text, vocabulary)
    counters = {name: reaction for name, reaction in vocabulary.counted.items() if reaction in vocabulary.reactions}
    for name, reaction in counters.items():
        for channel in [channels[reaction]] if reaction in channels else arrays[reaction]:
            channel.changes = {**channel.changes, name: 1}
    return tuple(counters)


def check_transit(network: Network) -> None:
    """A species in transit must always equal the number of its pending firings."""
    transit = {it.in_transit: it for it in network.jumps if isinstance(it, Channel) and it.in_transit}
    if not transit:
        return
    jumps: list[Jump] = [*network.reactions, *network.events]
    for jump in jumps:
        made = [*jump.assign, *jump.later]
        if isinstance(jump, Channel):
            changes = (*jump.changes.items(), *jump.arrivals.items())
            made += [name for name, change in changes if change > 0 and name != jump.in_transit]
        for name in filter(transit.__contains__, made):
            counts = f"{quote(name)} counts the pending firings of {quote(transit[name].name)}"
            raise InputError(f"{counts}, so others may consume it, but not make or assign it.", *place_of(jump))
    for name in filter(transit.__contains__, network.constant_species):
        raise InputError(f"{quote(name)} counts pending firings, so it cannot be constant.", "species", name)
