"""A model as reaction text, which reads back as the same model."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from jumpchain.formats.models.algebra import arrow
from jumpchain.schemas.language.expression import Number, render
from jumpchain.schemas.language.indices import canonical
from jumpchain.schemas.language.loops import loops_start
from jumpchain.schemas.language.model import Distribution, Event, Model, Reaction, Species, Table, Variable

_PLAIN_LABEL = re.compile(r"\w[\w.]*(?:\[[\w, +-]*\])?")


def reaction_text(model: Model) -> str:
    header = [f"{key} {_quoted(text)}" for key in ("name", "description") if (text := getattr(model, key)) is not None]
    paragraphs = [
        header + ([f"volume {_value(model.volume)}"] if model.volume else []),
        [f"index {name} = {_index(index)}" for name, index in model.indices.items()],
        [_species(key, entry) for key, entry in model.species.items()],
        [_declared("parameter", key, value) for key, value in model.parameters.items()],
        [_defined(key, " = ", table) for key, table in model.tables.items()],
        [_reaction(reaction) for reaction in model.reactions],
        [line for key, variable in model.variables.items() for line in _variable(key, variable)],
        [_defined(key, " := ", value) for key, value in model.observables.items()],
        [_event(event) for event in model.events],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines) + "\n"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\ufeff", "\\ufeff")


def _label(name: str | None) -> str:
    if not name:
        return ""
    return f"{name if _PLAIN_LABEL.fullmatch(name) else _quoted(name)}: "


def _index(entry: Any, brackets: str = "[]") -> str:
    if not isinstance(entry, list):
        return str(entry)
    return brackets[0] + ", ".join(_index(it, "()") for it in entry) + brackets[1]


def _value(value: Any) -> str:
    if isinstance(value, Distribution):
        return render(value.draw)
    if isinstance(value, Table):
        options = ", step" * (value.interpolation == "step")
        options += f", period = {_value(value.period)}" if value.period else ""
        return f"table({_value(value.x)}, {_value(value.y)}{options})"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return " ".join(value.split()) if isinstance(value, str) else render(Number(value))


def _loops(text: object) -> str:
    """Those that close a key or a formula, after a space."""
    return f" {_value(text[start:])}" if isinstance(text, str) and (start := loops_start(text)) < len(text) else ""


def _for(entry: Reaction | Event | Variable) -> str:
    loops = _value(getattr(entry, "for") or "")
    return loops and f" for {loops.removeprefix('for ')}"


def _defined(key: str, sign: str, value: object, loops: str = "") -> str:
    """The loops go last, wherever the model has them."""
    array, bracket, subscripts = key[: loops_start(key)].partition("[")
    name = array.strip() + bracket + _value(subscripts)
    loops = "" if _loops(value) else _loops(key) or loops
    return name + loops if value is None else f"{name}{sign}{_value(value)}{loops}"


def _declared(keyword: str, key: str, value: object, loops: str = "") -> str:
    line = f"{keyword} {_defined(key, ' = ', value, loops)}"
    return line if value is None else line.removeprefix("parameter ")


def _species(key: str, entry: object) -> str:
    if isinstance(entry, Species):
        return _declared("constant" if entry.constant else "species", key, entry.initial)
    return _declared("species", key, entry)


def _variable(key: str, variable: Variable) -> Iterator[str]:
    given = variable.model_fields_set if "[" in key else {"initial", "drift"}
    loops = _for(variable) or _loops(variable.initial) or _loops(variable.drift) or _loops(variable.noise)
    if "initial" in given:
        yield _declared("variable", key, variable.initial, loops)
    if "drift" in given:
        yield _defined(key, "' = ", variable.drift, loops)
    if variable.noise is not None:
        yield _declared("noise", key, variable.noise, loops)


def _reaction(reaction: Reaction | str) -> str:
    if isinstance(reaction, str):
        label, colon, rest = reaction.partition(":")
        return _label(label.strip()) + _value(rest) if colon else _value(reaction)
    line = arrow(_law(reaction), reaction.reactants, reaction.products, reaction.propensity is None) + _after(reaction)
    line += f" via {canonical(reaction.in_transit)}" if reaction.in_transit else ""
    line += _assignments("then", reaction.assign, reaction.let) if reaction.assign or reaction.let else ""
    line += _assignments("later", reaction.later) if reaction.later else ""
    return _label(reaction.name) + line + _for(reaction)


def _law(reaction: Reaction) -> str:
    if reaction.propensity is not None:
        return _value(reaction.propensity)
    if hit := reaction.collision:
        numbers = hit.diameter, *hit.masses, hit.temperature, hit.activation_energy
        return f"collision({', '.join(map(_value, numbers))})"
    law = _value(reaction.rate) if reaction.k is None else f"molar({_value(reaction.k)})"
    return f"multiply({law})" if reaction.multiply else law


def _after(jump: Reaction | Event) -> str:
    if jump.delay is None:
        return ""
    delay = _value(jump.delay)
    return f" after ({delay})" if delay.startswith("+") else f" after {delay}"


def _assignments(word: str, assign: Mapping[str, Any] | None, let: Mapping[str, Any] | None = None) -> str:
    items = [f"let {name} = {_value(value)}" for name, value in (let or {}).items()]
    lines = [_defined(key, " = ", value) for key, value in (assign or {}).items()]
    return f" {word} {', '.join(items + [f'({it})' if _loops(it) else it for it in lines])}".rstrip()


def _event(event: Event) -> str:
    flags = {"once": event.once, "not at start": not event.at_start, "not persistent": not event.persistent}
    options = [word for word, is_set in flags.items() if is_set]
    options += [] if event.priority is None else [f"priority {_value(event.priority)}"]
    line = f"when {_value(event.when[: loops_start(event.when)])}{_after(event)}"
    line += _assignments("then", event.assign, event.let) + (f" [{', '.join(options)}]" if options else "")
    return _label(event.name) + line + (_for(event) or _loops(event.when))
