"""`draws`: a table of joint values, such as a posterior, of which each trajectory takes a row."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from jumpchain.schemas.errors import InputError, at, quote
from jumpchain.schemas.language.network import Column, Network, Source


def with_draws(network: Network, draws: Mapping[str, Sequence[float]]) -> Network:
    """Each column becomes the law of its name, so that every engine treats it as a drawn value."""
    columns: dict[str, Source] = {}
    first, rows = next(((name, len(values)) for name, values in draws.items()), ("", 0))
    for written, values in draws.items():
        with at("draws", written):
            if (name := network.settable(written)) in columns:
                raise InputError(f"{quote(name)} is listed twice.")
            if len(values) != rows:
                raise InputError(f"This column has {len(values):,} values, but {quote(first)} has {rows:,}.")
        columns[name] = Column.model_construct(values=tuple(values))
    initial = {name: columns.get(name, it) for name, it in network.initial.items()}
    parameters = {name: columns.get(name, it) for name, it in network.parameters.items()}
    return replace(network, initial=initial, parameters=parameters)
