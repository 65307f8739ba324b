"""Choosing a request's schema by its `kind`, with a helpful refusal."""

from collections.abc import Callable, Collection

from pydantic import BaseModel

from jumpchain.schemas.errors import InputError, quote, suggest


def known_kind(kinds: Collection[str]) -> Callable[[object], object]:
    """A validator to run before a union of requests."""

    def check(body: object) -> object:
        if not isinstance(body, dict | BaseModel):
            raise InputError("A job must be a JSON object.")
        if isinstance(body, dict) and not (isinstance(kind := body.get("kind"), str) and kind in kinds):
            fault = "'kind' is required." if kind is None else f"The kind cannot be {quote(kind)}."
            hint = suggest(kind, kinds) if isinstance(kind, str) else ""
            raise InputError(f"{fault}{hint} The kinds here are {', '.join(kinds)}.", "kind")
        return body

    return check
