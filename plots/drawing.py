"""Everything one picture is made from."""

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
