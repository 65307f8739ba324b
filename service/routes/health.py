"""Routes for supervisors and monitoring. They need no key, and tell nothing of any job."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from redis import RedisError

from jumpchain.schemas.encoding import version
from jumpchain.schemas.jobs import Health, Readiness
from jumpchain.service.context import Backend
from jumpchain.service.openapi import media, problem_answer

router = APIRouter(tags=["health"])


@router.get("/healthz")
async def check_health() -> Health:
    """The API is alive."""
    return Health(status="ok", version=version())


@router.get("/readyz", responses={503: problem_answer(503)})
async def check_readiness(request: Request) -> Readiness:
    """Redis answers."""
    backend: Backend = request.app.state.backend
    return Readiness(status="ok", version=version(), workers=(await backend.jobs.survey()).workers)


@router.get("/metrics", response_class=Response, responses={200: media("text/plain")})
async def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    backend: Backend = request.app.state.backend
    try:
        survey = await backend.jobs.survey()
    except RedisError:
        survey = None
    return Response(backend.metrics.render(survey), media_type=CONTENT_TYPE_LATEST)
