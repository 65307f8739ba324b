"""The members that every kind of job takes, whatever it computes."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jumpchain.schemas.base import PositiveCount, Schema
from jumpchain.schemas.errors import InputError, quote
from jumpchain.schemas.overrides import with_overrides

MOST_LABELS = 32
_LONGEST_NAME, _LONGEST_VALUE = 64, 256


def _check_names(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if not 0 < len(name) <= _LONGEST_NAME or ":" in name:
            detail = f"A label's name has 1 to {_LONGEST_NAME} characters and no colon, unlike {quote(name)}."
            raise InputError(detail, name)
    return labels


def _check_form(value: object) -> object:
    """The model checks the rest, once the value is written into it."""
    if value is None or isinstance(value, bool):
        raise InputError("Input should be a number, an expression, a distribution, or a list for an array.")
    return value


Setting = Annotated[int | float | str | list[Any] | dict[str, Any], BeforeValidator(_check_form)]
Labels = Annotated[
    dict[str, Annotated[str, Field(max_length=_LONGEST_VALUE)]],
    Field(max_length=MOST_LABELS),
    AfterValidator(_check_names),
]


def _optional() -> Any:
    """Left out of a settled request while it is empty."""
    return Field(default=None, exclude_if=lambda value: not value)


class Envelope(Schema):
    kind: str
    retention_seconds: PositiveCount | None = None
    """Shortens the time for which the job is kept after it ends."""
    set: dict[str, Setting] | None = _optional()
    """Replaces parameters and initial values of the job's model or chain, or supplies those that its file lacked."""
    labels: Labels | None = _optional()
    """Texts of your own, by which `GET /v1/jobs?label=name:value` finds the job."""
    import_warnings: list[str] | None = _optional()
    """Filled in when a member is given as the text of a file. The result's `warnings` begin with them."""

    @model_validator(mode="before")
    @classmethod
    def _override(cls, given: object) -> object:
        return with_overrides(given) if isinstance(given, dict) else given

    def annotated(self, result: dict[str, Any]) -> dict[str, Any]:
        """A result, or anything else that has `warnings`, with those of the import before its own."""
        return result | {"warnings": self.import_warnings + result["warnings"]} if self.import_warnings else result
