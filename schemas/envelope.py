"""The members that every kind of job takes, whatever it computes."""

from typing import Any

from pydantic import Field, model_validator

from jumpchain.schemas.base import PositiveCount, Schema
from jumpchain.schemas.overrides import with_overrides


def _optional() -> Any:
    """Left out of a settled request while it is empty."""
    return Field(default=None, exclude_if=lambda value: not value)


class Envelope(Schema):
    kind: str
    retention_seconds: PositiveCount | None = None
    """Shortens the time for which the job is kept after it ends."""
    set: dict[str, float | str | list[Any] | dict[str, Any]] | None = _optional()
    """Replaces parameters and initial values of the job's model or chain, or supplies those that its file lacked."""

    @model_validator(mode="before")
    @classmethod
    def _override(cls, given: object) -> object:
        return with_overrides(given) if isinstance(given, dict) else given
