"""What a user may say about a chain's file. They are query parameters, flags and keywords alike."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from jumpchain.schemas.chain import Time
from jumpchain.schemas.documents import read_json
from jumpchain.schemas.errors import InputError, quote

_ARROWS = ("-->", "->", "→", ">", ":", "-")


class ChainOptions(BaseModel):
    """Whatever is left out is told from the file. A list may be repeated, separated by commas, or JSON."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    orientation: Literal["auto", "rows", "columns"] | None = None
    """Which of a matrix's rows and columns sum to one."""
    time: Time | None = None
    """In continuous time the entries are rates."""
    normalize: bool = False
    """Rescales any weights, such as counts."""
    sequences: Literal["rows", "columns"] | None = None
    """Each of the rows, or of the columns, is an observed sequence of states."""
    subject_column: str | None = None
    """In a table of visits, the column that tells the subjects apart."""
    time_column: str | None = None
    """In a table of visits, the column of times or dates."""
    state_column: str | None = None
    """In a table of visits, the column of states."""
    covariates: list[str] = []
    """In a table of visits, the columns whose hazard ratios are wanted."""
    allowed: list[str] = []
    """The moves that can happen directly, such as 1->2,1->4."""
    exact: list[str] = []
    """The states, such as death, whose every entry is timed exactly."""

    @property
    def names_columns(self) -> bool:
        return bool(self.subject_column or self.time_column or self.state_column or self.covariates)

    def of_chain(self, states: list[str]) -> dict[str, Any]:
        """The members of a chain that were given. A known state is never cut at a comma or a dash."""
        members = {"orientation": None if self.orientation == "auto" else self.orientation, "time": self.time}
        allowed = [_move(it, states) if isinstance(it, str) else it for it in items(self.allowed, [])]
        given = members | {"normalize": self.normalize, "allowed": allowed, "exact": items(self.exact, states)}
        return {name: value for name, value in given.items() if value}


def items(texts: list[str], known: list[str]) -> list[Any]:
    found: list[Any] = []
    for text in texts:
        if text in known:
            found.append(text)
        elif text.lstrip().startswith("["):
            found += read_json(b'{"items": %b}' % text.encode(errors="replace"))["items"]
        else:
            found += filter(None, map(str.strip, text.split(",")))
    return found


def _move(text: str, states: list[str]) -> list[str]:
    places = [(at, at + len(arrow)) for arrow in _ARROWS for at in range(1, len(text)) if text.startswith(arrow, at)]
    if not places or "<" in text.translate(dict.fromkeys(map(ord, "".join(states)))):
        raise InputError(f"Write each move in one direction, as 1->2, not {quote(text)}.", "allowed")
    cuts = [[text[:start].strip(), text[end:].strip()] for start, end in places]
    return max(cuts, key=lambda ends: sum(end in states for end in ends))
