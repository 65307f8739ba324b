"""What the routes answer with, beside results."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from jumpchain.schemas.base import Answer
from jumpchain.schemas.kinds.common import Series
from jumpchain.schemas.requests import JobRequest, JobResult

Status = Literal["queued", "running", "succeeded", "failed", "canceled"]
ENDED = frozenset({"succeeded", "failed", "canceled"})


class ProblemFault(Answer):
    pointer: str
    """A JSON pointer into the body. It is empty for the body as a whole, and for a parameter."""
    detail: str
    parameter: str | None = None
    """The query parameter, path parameter or header at fault."""
    line: int | None = None
    column: int | None = None


class Problem(Answer):
    """An error, as RFC 9457 describes. A job's error may add facts such as `trajectory`, `time` and `state`."""

    type: str
    title: str
    status: int
    detail: str
    errors: list[ProblemFault] | None = None


class Links(Answer):
    self: str
    result: str
    progress: str
    cancel: str
    trajectories: str | None = None
    """Present if the job has any."""
    plots: dict[str, str]
    """The address of each plot as SVG, by name. For a PNG, change the extension."""


class JobSummary(Answer):
    id: str
    kind: str
    labels: dict[str, str]
    status: Status
    progress: Annotated[float, Field(ge=0, le=1)]
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    expires_at: datetime | None
    """When the job will be forgotten. It is set when the job ends."""
    error: Problem | None
    links: Links


class Job(JobSummary):
    request: JobRequest | None = None
    """The body, with its defaults, seed and method filled in. `Prefer: return=minimal` leaves it out."""
    result: JobResult | None = None
    """Present in the answer to `Prefer: wait` once the job has ended, and null unless it succeeded."""


class JobPage(Answer):
    jobs: list[JobSummary]
    next_cursor: str | None


class ExplainedReaction(Answer):
    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    propensity: str
    assign: dict[str, str]


class Validation(Answer):
    request: JobRequest
    warnings: list[str]
    reactions: list[ExplainedReaction] | None = None
    """For a reaction model: each reaction with its whole firing rate written out."""


class Trajectory(Answer):
    """May also hold the trajectory's own `passages`, `extremes` and `drawn` values."""

    index: int
    values: dict[str, Series]


class TrajectoryPage(Answer):
    times: list[float]
    total: int
    trajectories: list[Trajectory]


class OneTrajectory(Trajectory):
    times: list[float]
    reactions: list[str | None] | None = None
    """With `resolution=events`: what led to each row, and null for the start."""
    offset: int | None = None
    next_offset: int | None = None
    """With `resolution=events`: where the next page begins, and null on the last."""


class ExampleEntry(Answer):
    name: str
    title: str
    kind: str


class Examples(Answer):
    examples: list[ExampleEntry]


class Health(Answer):
    status: Literal["ok"]
    version: str


class Readiness(Health):
    workers: int


def problem(status: int, title: str, detail: str, **members: Any) -> dict[str, Any]:
    return {"type": "about:blank", "title": title, "status": status, "detail": detail, **members}
