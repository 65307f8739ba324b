"""Which plots a job has, and which trajectories each needs. Both follow from the request alone."""

from jumpchain.schemas.errors import InputError, quote, suggest
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.kinds.ensemble import EnsembleRequest
from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.kinds.master_equation import MasterEquationRequest
from jumpchain.schemas.kinds.ode import OdeRequest
from jumpchain.schemas.kinds.sweep import SweepRequest
from jumpchain.schemas.trajectories import Selection
from jumpchain.service.plots.options import PlotOptions

JUMPS_DRAWN = 20_000
_USUAL_PATHS = 3
_STATES_IN_A_GRAPH = 12
_PATH_VALUES = 5_000_000


def plot_names(request: Request) -> list[str]:
    """The job's main plot comes first."""
    return [name for name, offered in _offers(request).items() if offered]


def _offers(request: Request) -> dict[str, object]:
    if isinstance(request, SweepRequest):
        reports = request.job.recorded or getattr(request.job, "passages", None)
        own = {"sweep": request.job.recorded, "response": reports, "heatmap": reports and len(request.axes) == 2}
        return own | _offers(request.job)
    if isinstance(request, EnsembleRequest):
        names = request.recorded
        over_time = {"mean": names, "paths": names, "jumps": names, "phase": len(names) > 1}
        return over_time | {"final": names, "passages": request.passages}
    if isinstance(request, OdeRequest):
        return {"values": request.recorded, "phase": len(request.recorded) > 1}
    if isinstance(request, MasterEquationRequest):
        counts = any(name in request.network.species for name in request.recorded)
        laws = {"marginals": counts, "mean": request.recorded, "final": counts}
        return laws | {"passages": request.passages, "stationary": counts and request.stationary}
    if isinstance(request, MarkovChainRequest):
        chosen, few = request.chosen, len(request.states) <= _STATES_IN_A_GRAPH
        laws = {"evolution": "evolution" in chosen and request.points > 1, "stationary": "stationary" in chosen}
        structure = dict.fromkeys(("graph", "matrix") if few else ("matrix", "graph"), True)
        return (
            laws | structure | {name: name in chosen for name in ("gershgorin", "hitting")} | {"paths": request.paths}
        )
    return {"convergence": True}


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

    if isinstance(request, EnsembleRequest) and name in ("mean", "paths", "phase", "jumps"):
        total, width = request.trajectories, len(request.recorded)
    elif isinstance(request, MarkovChainRequest) and name == "paths":
        total, width = request.paths, 1
    else:
        return None
    if options.index >= total:
        raise InputError(f"There is no trajectory {options.index}: they run from 0 to {total - 1}.", "index")
    if name == "jumps":
        return Selection(options.index, 1, case, jumps=(0, 1 + max(1, min(JUMPS_DRAWN, _PATH_VALUES // width))))
    wanted = options.paths
    if wanted is None:
        # Paths that fail `given` would be at odds with the statistics they are drawn over.
        wanted = 0 if name != "paths" and getattr(request, "given", None) else _USUAL_PATHS
    count = min(
        max(wanted, name == "paths"), total - options.index, max(1, _PATH_VALUES // (width * len(request.grid)))
    )
    return Selection(options.index, count, case) if count else None
