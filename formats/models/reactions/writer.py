"""A model as reaction text, which reads back as the same model."""

import json
import re
from collections.abc import Iterator, Mapping

from jumpchain.formats.models.algebra import arrow
from jumpchain.formats.models.draft import law_and_numbers
from jumpchain.schemas.language.expression import Number, render
from jumpchain.schemas.model import Distribution, Event, Model, Reaction, Species

_PLAIN_LABEL = re.compile(r"\w[\w.]*")


def reaction_text(model: Model) -> str:
    header = [f"{key} {_quoted(text)}" for key in ("name", "description") if (text := getattr(model, key)) is not None]
    paragraphs = [
        header + ([f"volume {_value(model.volume)}"] if model.volume else []),
        [_species(name, entry) for name, entry in model.species.items()],
        [_declared("parameter", name, value) for name, value in model.parameters.items()],
        list(_reactions(model)),
        list(_variables(model)),
        [f"{name} := {_value(value)}" for name, value in model.observables.items()],
        [_event(event) for event in model.events],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\ufeff", "\\ufeff")


def _label(name: str | None) -> str:
    if not name:
        return ""
    return f"{name if _PLAIN_LABEL.fullmatch(name) else _quoted(name)}: "


def _value(value: float | str | Distribution) -> str:
    if isinstance(value, Distribution):
        law, numbers = law_and_numbers(value)
        return f"{law}({', '.join(map(_value, numbers))})"
    return " ".join(value.split()) if isinstance(value, str) else render(Number(value))


def _declared(keyword: str, name: str, value: float | str | Distribution | None) -> str:
    if value is None:
        return f"{keyword} {name}"
    return f"{keyword} {name} = {_value(value)}".removeprefix("parameter ")


def _species(name: str, entry: Species | float | str | Distribution | None) -> str:
    if isinstance(entry, Species):
        return _declared("constant" if entry.constant else "species", name, entry.initial)
    return _declared("species", name, entry)


def _variables(model: Model) -> Iterator[str]:
    for name, variable in model.variables.items():
        yield _declared("variable", name, variable.initial)
        yield f"{name}' = {_value(variable.drift)}"
        if variable.noise is not None:
            yield f"noise {name} = {_value(variable.noise)}"


def _reactions(model: Model) -> Iterator[str]:
    for reaction in model.reactions:
        if isinstance(reaction, str):
            label, colon, rest = reaction.partition(":")
            yield _label(label.strip()) + _value(rest) if colon else _value(reaction)
            continue
        line = arrow(_law(reaction), reaction.reactants, reaction.products, reaction.propensity is None)
        yield _label(reaction.name) + line + (_then(reaction.assign) if reaction.assign else "")


def _law(reaction: Reaction) -> str:
    if reaction.propensity is not None:
        return _value(reaction.propensity)
    if hit := reaction.collision:
        numbers = hit.diameter, *hit.masses, hit.temperature, hit.activation_energy
        return f"collision({', '.join(map(_value, numbers))})"
    if reaction.k is not None:
        law = f"molar({_value(reaction.k)})"
    else:
        assert reaction.rate is not None
        law = _value(reaction.rate)
    return f"multiply({law})" if reaction.multiply else law


def _then(assign: Mapping[str, float | str]) -> str:
    return (" then " + ", ".join(f"{name} = {_value(value)}" for name, value in assign.items())).rstrip()


def _event(event: Event) -> str:
    options = ", ".join(["once"] * event.once + ["not at start"] * (not event.at_start))
    return f"{_label(event.name)}when {_value(event.when)}{_then(event.assign)}" + (options and f" [{options}]")
