"""Everything one picture is made from, and drawing it in this process."""

from dataclasses import dataclass
from typing import Literal

from jumpchain.plots.options import PlotOptions
from jumpchain.schemas.trajectories import Jumps, Trajectories

MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


@dataclass(frozen=True)
class Drawing:
    name: str
    format: Literal["svg", "png"]
    options: PlotOptions
    request: bytes
    """The job's request, as JSON with its defaults filled in."""
    result: bytes
    """The job's whole result, as JSON."""
    paths: Trajectories | Jumps | None = None
    """What `paths_needed` selected."""


def draw(drawing: Drawing) -> bytes:
    """The picture's file. Raises InputError if the options ask for something that the job lacks."""
    from jumpchain.plots.figures import render  # matplotlib takes half a second to import

    return render(drawing)
