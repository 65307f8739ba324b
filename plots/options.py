"""The query parameters of a plot."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

from jumpchain.schemas.errors import InputError, quote, suggest

MOST_NAMES = 24


class PlotOptions(BaseModel):
    """A plot ignores the options that do not apply to it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    names: Annotated[list[str], Field(max_length=MOST_NAMES)] = []
    """The species, passages or states to draw, repeated or separated by commas. The first few by default."""
    case: Annotated[int, Field(ge=0)] | None = None
    """The case of a sweep: the first by default."""
    index: Annotated[int, Field(ge=0)] = 0
    """The first trajectory to draw."""
    paths: Annotated[int, Field(ge=0, le=100)] | None = None
    """How many trajectories to draw."""
    layout: Literal["auto", "together", "panels"] = "auto"
    """`auto` gives each name its own panel where their sizes differ widely."""
    log: bool = False
    """A logarithmic vertical axis."""
    title: Annotated[str, Field(max_length=200)] | None = None
    width: Annotated[int, Field(ge=320, le=2400)] = 800
    """In CSS pixels. A PNG has twice as many, to be sharp on dense screens."""
    height: Annotated[int, Field(ge=240, le=2400)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_options(cls, given: dict[str, object]) -> object:
        for name in given.keys() - {*cls.model_fields, "token"}:
            hint = suggest(name, cls.model_fields) or f" The options are {', '.join(cls.model_fields)}."
            raise ValueError(f"Unknown option {quote(name)}.{hint}")
        return given

    def choose(self, known: Iterable[str], usual: int, what: str = "recorded name") -> list[str]:
        """The names asked for, or else the first `usual` of those known."""
        available = dict.fromkeys(known)
        if not available:
            raise InputError(f"This job has no {what} to draw.")
        if not self.names:
            return list(available)[:usual]
        # A state's name may itself hold a comma.
        chosen = [name for given in self.names for name in ([given] if given in available else given.split(","))]
        for name in chosen:
            if name not in available:
                raise InputError(f"{quote(name)} is no {what} of this job.{suggest(name, available)}", "names")
        if len(chosen) > MOST_NAMES:
            raise InputError(f"A plot holds at most {MOST_NAMES} names.", "names")
        return list(dict.fromkeys(chosen))
