"""One reading of a file, before it is checked as a chain."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jumpchain.schemas.chain import Time
from jumpchain.schemas.chain.entries import Edges
from jumpchain.schemas.floats import Floats


@dataclass
class Draft:
    format: str
    entries: Floats | Edges | dict[str, Any]
    """A matrix, its sparse form, or a chain as a request gives it."""
    states: list[str] | None = None
    directed: bool = False
    """Whether the file says which way its entries run."""
    time: Time | None = None
    """If the file says."""
    lines: Sequence[int] = ()
    """The line of each row or entry."""
    columns: Sequence[int] = ()
    """The place in a line of each column of a matrix."""
    absorbing: int = 0
    """How many of a matrix's last rows are zeros that stand for rows which the file leaves out."""
    warnings: list[str] = field(default_factory=list)
