"""Finds the engine of a job. Each kind is a module or package here, imported when it is first needed."""

from importlib import import_module

from jumpchain.engine.jobs.protocol import Engine
from jumpchain.schemas.documents import collector_paused
from jumpchain.schemas.kinds.common import Request
from jumpchain.schemas.trajectories import Selection


@collector_paused()
def engine_for(request: Request, selection: Selection | None = None) -> Engine:
    """The engine that runs a job, or that computes the selected trajectories of it again."""
    kind = import_module(f"{__package__}.{request.kind}")
    engine: Engine = kind.engine(request) if selection is None else kind.replay(request, selection)
    return engine
