"""Every error as an RFC 9457 problem."""

import logging
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import MOST_FAULTS, InputError, JobError, quote
from jumpchain.schemas.jobs import problem
from jumpchain.schemas.limits import Limit
from jumpchain.worker.children import ChildDied
from jumpchain.worker.logs import log
from jumpchain.worker.settings import QUEUED_JOBS, STORED_BYTES
from jumpchain.worker.store.connection import is_outage
from jumpchain.worker.store.jobs import Refused
from jumpchain.worker.store.layout import Gone, NewerFormat

MEDIA_TYPE = "application/problem+json"


class Refusal(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None, **members: Any) -> None:
        super().__init__(detail)
        self.status, self.detail, self.headers, self.members = status, detail, headers, members

    def response(self) -> Response:
        body = problem(self.status, HTTPStatus(self.status).phrase, self.detail, **self.members)
        return Response(to_json(body), self.status, self.headers, MEDIA_TYPE)


def retry_after(seconds: int) -> dict[str, str]:
    return {"Retry-After": str(seconds)}


def past(limit: Limit, status: int, advice: str = "", headers: dict[str, str] | None = None) -> Refusal:
    detail = f"Too many {limit.counts}: the limit ({limit.variable}) is {limit.value:,}. {advice}"
    return Refusal(status, detail.rstrip(), headers, limit=limit.variable)


def bad_parameter(name: str, detail: str) -> Refusal:
    return Refusal(422, detail, errors=[{"pointer": "", "parameter": name, "detail": detail}])


def _of_parameters(error: RequestValidationError) -> Refusal:
    reasons: dict[str, list[str]] = {}  # A union of types has a reason for each.
    for each in error.errors()[:MOST_FAULTS]:
        reasons.setdefault(str(each["loc"][min(1, len(each["loc"]) - 1)]), []).append(each["msg"])
    faults = [
        {"pointer": "", "parameter": name, "detail": f"The parameter {quote(name)} is not valid. {'; or: '.join(why)}."}
        for name, why in reasons.items()
    ]
    return Refusal(422, " ".join(fault["detail"] for fault in faults), errors=faults)


def _of_store(refused: Refused) -> Refusal:
    if refused.reason == "conflict":
        return bad_parameter("Idempotency-Key", "This Idempotency-Key was first used with another body.")
    if refused.reason == "jobs":
        return past(QUEUED_JOBS, 429, "Wait for some to end, or cancel them.", retry_after(5))
    if refused.reason == "bytes":
        return past(STORED_BYTES, 429, "Delete jobs, or wait for them to expire.", retry_after(60))
    if refused.reason == "replicas":
        detail = "Too few replicas of Redis have confirmed the job. Try again with the same Idempotency-Key."
        return Refusal(503, detail, retry_after(1))
    detail = "Redis or its disk is too full to take new work. Delete jobs, or wait for them to expire."
    return Refusal(503, detail, retry_after(10))


def refusal_for(error: Exception, request_id: str) -> Refusal:
    match error:
        case Refusal():
            return error
        case InputError():
            return Refusal(422, str(error), errors=[fault.as_json() for fault in error.faults])
        case RequestValidationError():
            return _of_parameters(error)
        case JobError():
            return Refusal(422, error.detail)
        case HTTPException():
            details = {
                "Not Found": "There is no such route. /docs lists them.",
                "Method Not Allowed": "This route does not take this method.",
            }
            return Refusal(error.status_code, details.get(error.detail, error.detail), dict(error.headers or {}))
        case Refused():
            return _of_store(error)
        case Gone():
            return Refusal(404, "There is no such job. It may have been deleted, or have expired.")
        case NewerFormat():
            return Refusal(409, str(error))
        case ChildDied():
            return Refusal(503, f"{error} The request may need more memory than the server has.", retry_after(5))
    if is_outage(error):
        log("Redis is not answering.", logging.WARNING, request_id=request_id, cause=str(error))
        return Refusal(503, "Redis, which holds the jobs, is not answering. Try again shortly.", retry_after(1))
    log("A request met a fault in jumpchain.", logging.ERROR, traceback=True, request_id=request_id)
    return Refusal(500, f"The request met a fault in jumpchain. The server's log has it under {request_id}.")


def _allowed(request: Request) -> str:
    """The methods of every route at this path. The router would name those of the first alone."""
    methods = [
        method
        for method in ("GET", "POST", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in request.app.routes)
    ]
    return ", ".join(methods).replace("GET", "GET, HEAD")


async def handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException) and error.status_code == HTTPStatus.METHOD_NOT_ALLOWED:
        error.headers = {"Allow": _allowed(request)}
    return refusal_for(error, request.state.request_id).response()
