"""What holds for the query of every route."""

from fastapi import Request
from fastapi.routing import APIRoute
from pydantic import BaseModel

from jumpchain.schemas.errors import quote, suggest
from jumpchain.service.problems import bad_parameter


def without_blanks(query: bytes) -> bytes:
    """A form sends a field that was left empty as `status=`, which means the default."""
    return b"&".join(pair for pair in query.split(b"&") if pair.partition(b"=")[1:] != (b"=", b""))


def _parameters(route: APIRoute) -> list[str]:
    names: list[str] = []
    for parameter in route.dependant.query_params:
        form = parameter.field_info.annotation
        names += form.model_fields if isinstance(form, type) and issubclass(form, BaseModel) else [parameter.alias]
    return names


def refuse_unknown_parameters(request: Request) -> None:
    """A misspelt one would change the answer without a word."""
    known = _parameters(request.scope["route"])
    for name in request.query_params:
        if name not in known and name != "token":
            choices = f" The parameters here are {', '.join(known)}." if known else " This route takes none."
            raise bad_parameter(name, f"Unknown parameter {quote(name)}.{suggest(name, known) or choices}")
