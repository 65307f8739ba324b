"""What the service's workers and a run in one process both do with an engine."""

from collections.abc import Callable, Iterable

from jumpchain.engine.jobs.protocol import Engine, Merging, Previewing, Record, Step
from jumpchain.schemas.encoding import result_json
from jumpchain.schemas.kinds.common import Request


def folded(engine: Engine, state: Record, partials: Iterable[Record], workers: int) -> Step:
    """The folds of several partials, as one step."""
    step = Step(state)
    for partial in [engine.merge(partials)] if isinstance(engine, Merging) else partials:
        step = step.then(engine.fold(step.state, partial, workers))
        if step.result is not None:
            break
    return step


def preview_json(
    request: Request, engine: Engine, state: Record, seconds: float, ended: Callable[[], Iterable[bytes | None]]
) -> bytes | None:
    """The partial result, if there is one. For a sweep, `ended` gives the text of each case, or None while it runs."""
    result = engine.preview(state) if isinstance(engine, Previewing) else None
    if result is None:
        return None
    cases: Iterable[bytes] = ()
    if result["kind"] == "sweep":
        cases = (final or so_far for so_far, final in zip(result.pop("cases"), ended(), strict=True))
    return b"".join(result_json(request.annotated(result) | {"partial": True}, seconds, cases))
