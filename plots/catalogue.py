"""Which plots a job has, and which trajectories each needs. Both follow from the request alone."""

from jumpchain.plots.options import PlotOptions
from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.trajectories import Selection

JUMPS_DRAWN = 20_000
_USUAL_PATHS = 3
_PATH_VALUES = 5_000_000


def plot_names(request: Request) -> list[str]:
    """The job's main plot comes first."""
    return [name for name, offered in request.plots.items() if offered]


def paths_needed(request: Request, name: str, options: PlotOptions) -> Selection | None:
    """The trajectories that a plot shows beside the result. Raises InputError if the job has no such plot."""
    if name not in (names := plot_names(request)):
        raise InputError(f"This job has no plot {quote(name)}.{suggest(name, names)} It has: {', '.join(names)}.")
    case = None
    if isinstance(request, SweepRequest):
        case, cases = options.case or 0, len(request.case_values)
        if case >= cases:
            raise InputError(f"There is no case {case}: they run from 0 to {cases - 1}.", "case")
        request = request.job
    elif options.case is not None:
        raise InputError("Only a sweep has cases.", "case")

    if (total := request.plotted_paths.get(name)) is None or (shape := request.path_shape) is None:
        return None
    if options.index >= total:
        raise InputError(f"There is no trajectory {options.index}: they run from 0 to {total - 1}.", "index")
    if name == "jumps":
        return Selection(options.index, 1, case, jumps=(0, 1 + max(1, min(JUMPS_DRAWN, _PATH_VALUES // shape.names))))
    wanted = options.paths
    if wanted is None:
        # Paths that fail `given` would be at odds with the statistics they are drawn over.
        wanted = 0 if name != "paths" and getattr(request, "given", None) else _USUAL_PATHS
    count = min(
        max(wanted, name == "paths"), total - options.index, max(1, _PATH_VALUES // (shape.names * shape.points))
    )
    return Selection(options.index, count, case) if count else None
