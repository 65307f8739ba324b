"""What all request schemas share: strict numbers, refusal of unknown fields, and faults with pointers."""

import secrets
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from jumpchain.schemas.errors import MOST_FAULTS, Fault, InputError, Path, quote, suggest

LARGEST_COUNT = 2**53

Parsed = TypeVar("Parsed")


def _whole(value: object) -> object:
    """JSON's 1e6 arrives as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def whole(least: int, most: int = LARGEST_COUNT) -> Any:
    """Constraints for `Annotated[int, ...]`: a whole number in a range, which may be written 1e6."""
    return Field(strict=True, ge=least, le=most), BeforeValidator(_whole)


Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
Flag = Annotated[bool, Field(strict=True)]
Count = Annotated[int, *whole(0)]
PositiveCount = Annotated[int, *whole(1)]
Seed = Annotated[int, *whole(0, LARGEST_COUNT - 1)]


def draw_seed() -> int:
    return secrets.randbelow(LARGEST_COUNT)


class Schema(BaseModel):
    """A part of a request."""

    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, given: object) -> object:
        known = cls.__pydantic_fields__
        if isinstance(given, dict) and not given.keys() <= known.keys():
            name = str(next(key for key in given if key not in known))
            hint = suggest(name, known) or f" The fields here are {', '.join(known)}."
            raise InputError(f"Unknown field {quote(name)}.{hint}", name)
        return given


class Answer(BaseModel):
    """A part of a response. Later versions may add fields, so readers keep what they do not know."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)


def validated(validate: Callable[[Any], Parsed], document: object) -> Parsed:
    """Runs a Pydantic validator on parsed JSON, and raises what it finds as one InputError."""
    try:
        return validate(document)
    except ValidationError as error:
        found = error.errors(include_url=False)[:MOST_FAULTS]
        raise InputError.of([fault for each in found for fault in _faults(each, document)]) from None


def _faults(error: ErrorDetails, document: object) -> list[Fault]:
    location = error["loc"]
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.under(*_path_in(document, location)).faults
    if error["type"] == "missing":
        return [Fault(f"{quote(location[-1])} is required.", (*_path_in(document, location[:-1]), location[-1]))]
    message = "Input should be an object" if error["type"] == "model_type" else error["msg"]
    return [Fault(message.removeprefix("Value error, ").rstrip(".") + ".", _path_in(document, location))]


def _path_in(document: Any, location: Path) -> Path:
    """A Pydantic location without the steps that only name a branch of a union."""
    path: list[str | int] = []
    for step in location:
        in_list = isinstance(document, list) and isinstance(step, int) and step < len(document)
        if in_list or (isinstance(document, dict) and step in document):
            document = document[step]
            path.append(step)
    return tuple(path)
