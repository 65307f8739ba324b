"""Every field of a request as a flag of `jumpchain run`: `--stop-when "I == 0"`, `--record S,I`, `--grid k=1,2`."""

import re
from argparse import SUPPRESS, ArgumentError, ArgumentParser, BooleanOptionalAction
from contextlib import suppress
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.requests import KINDS

Body = dict[str, Any]
Flags = dict[str, Any]
"""The flags that were given, each under the name of its field."""

_FROM_THE_FILE = {"kind", "model", "chain", "job"}
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[(]*[\])])")


class Text(str):
    """A flag's value as typed. What it means depends on the field, and so on the kind of job."""


def is_json_object(data: bytes) -> bool:
    return data[:4096].translate(None, _MARKS_AND_SPACE).startswith((b'{"', b"{}", b"{'"))


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def add_field_flags(parser: ArgumentParser) -> None:
    """For each field that has no flag yet."""
    group = parser.add_argument_group(
        "any other field of the job", "A value is JSON or text. A list may be A,B and an object NAME=VALUE, repeated."
    )
    for name in sorted({name for schema in KINDS.values() for name in schema.model_fields} - _FROM_THE_FILE):
        fields = {kind: schema.model_fields[name] for kind, schema in KINDS.items() if name in schema.model_fields}
        kinds = ", ".join(fields) if len(fields) < len(KINDS) else "any kind"
        with suppress(ArgumentError):  # it has a flag already
            if all(_shapes(it.annotation).keys() == {bool} for it in fields.values()):
                group.add_argument(flag(name), action=BooleanOptionalAction, default=SUPPRESS, help=kinds)
            else:
                group.add_argument(flag(name), action="append", type=Text, default=SUPPRESS, metavar="X", help=kinds)


def set_field(job: Body, name: str, given: Any) -> None:
    """The members of an object join those that the file gave."""
    if not (isinstance(given, list) and isinstance(given[0], Text)):
        job[name] = given
        return
    values = [_value(str(text), KINDS[job["kind"]].model_fields[name].annotation, name) for text in given]
    if all(isinstance(it, dict) for it in values):
        earlier = [job[name]] if isinstance(job.get(name), dict) else []
        job[name] = {key: it for members in earlier + values for key, it in members.items()}
    elif all(isinstance(it, list) for it in values):
        job[name] = [it for items in values for it in items]
    else:
        job[name] = values[-1]


def json_or_text(text: str) -> Any:
    try:
        return read_json(text.encode(errors="replace"))
    except InputError:
        return text


def _shapes(annotation: Any) -> dict[Any, Any]:
    """The alternatives of a type, such as `str`, `list` and `dict`, each with the type of what it holds."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _shapes(arguments[0])
    if origin in (Union, UnionType):
        return {shape: inner for it in arguments if it is not NoneType for shape, inner in _shapes(it).items()}
    if origin is Literal:
        return {type(arguments[0]): None}
    if origin in (list, tuple, dict):
        return {dict: arguments[-1]} if origin is dict else {list: arguments[0]}
    return {dict: Any} if isinstance(annotation, type) and issubclass(annotation, BaseModel) else {annotation: None}


def _value(text: str, annotation: Any, field: str) -> Any:
    shapes, value = _shapes(annotation), json_or_text(text)
    if isinstance(value, list | dict):
        return value
    if str in shapes:
        return text if len(shapes) == 1 else value
    if dict in shapes and "=" in text:
        name, _, rest = text.partition("=")
        return {name.strip(): _value(rest.strip(), shapes[dict], field)}
    if list in shapes:
        return [_value(it.strip(), shapes[list], field) for it in _COMMA_OUTSIDE_BRACKETS.split(text)]
    if shapes.keys() == {dict} and isinstance(value, str):
        raise InputError(f"{flag(field)} takes NAME=VALUE or JSON, not {quote(text)}.")
    return value
