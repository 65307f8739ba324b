"""From what an engine gives or raises to what the store keeps: a change to the job, or a problem."""

import logging
import math

from jumpchain.engine.jobs.protocol import FEWEST_WORKERS_FOR_GROUPS, Merging, Previewing, Record, Step
from jumpchain.schemas.encoding import result_json
from jumpchain.schemas.errors import InputError, JobError
from jumpchain.schemas.jobs import problem
from jumpchain.schemas.limits import Limit
from jumpchain.schemas.paths import narrowed
from jumpchain.worker import settings
from jumpchain.worker.loading import Loaded
from jumpchain.worker.logs import log
from jumpchain.worker.records import pack
from jumpchain.worker.store.layout import StoredJob
from jumpchain.worker.store.tasks import Change


def change_for(step: Step, job: StoredJob, loaded: Loaded, workers: int, seconds: float) -> Change:
    change = Change(seconds, min(max(step.progress, 0.0), 1.0), step.events)
    change.kept = [(block.case, block.first, len(block.values), pack(narrowed(block))) for block in step.kept]
    change.output = {f"case:{index}": case for index, case in step.cases.items()}
    if step.result is None:
        check_time(job.seconds + seconds)
        change.state, change.previews = pack(step.state, compress=True), isinstance(loaded.engine, Previewing)
        change.parts = [
            (pack(new.work, compress=True), "solve" if new.blocking else "lasting" if new.lasting else "")
            for new in step.parts
        ]
        if isinstance(loaded.engine, Merging) and workers >= FEWEST_WORKERS_FOR_GROUPS:
            # Groups of √workers share the merging evenly between each group and the fold.
            change.groups = max(round(len(step.parts) / math.sqrt(workers)), 1)
    elif isinstance(step.result, dict):
        head, *end = result_json(loaded.request.annotated(step.result), job.seconds + seconds)
        change.output |= {"result": head, "result_end": b"".join(end)}
        paths = loaded.request.path_count(step.result)
        change.progress, change.outline = 1.0, {"paths": paths, "stream": step.result.get("stream")}
    else:
        change.output["result"] = pack(step.result)
        change.progress, change.outline = 1.0, {}
    return change


def past(limit: Limit, what: str, advice: str = "") -> JobError:
    return JobError(f"{what} the limit of {limit.value:,} {limit.counts} ({limit.variable}). {advice}".rstrip())


def check_time(seconds: float) -> None:
    if seconds > settings.COMPUTE_SECONDS.value:
        raise past(settings.COMPUTE_SECONDS, "The job passed")


def problem_of(error: Exception, job: StoredJob) -> Record:
    if isinstance(error, JobError):
        return error.as_problem()
    if isinstance(error, InputError):
        return JobError(str(error), errors=[fault.as_json() for fault in error.faults]).as_problem()
    if isinstance(error, MemoryError):
        return JobError("The job needs more memory than the worker has.").as_problem()
    log("A job met a fault in jumpchain.", logging.ERROR, traceback=True, job_id=job.id, request_id=job.request_id)
    return problem(500, "Internal Server Error", f"The job met a fault in jumpchain ({type(error).__name__}).")
