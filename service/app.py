"""The FastAPI application."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware

from jumpchain.schemas.encoding import version
from jumpchain.service import problems, workbench
from jumpchain.service.access import Keys, listed
from jumpchain.service.changes import Changes
from jumpchain.service.context import Backend
from jumpchain.service.middleware import Envelope
from jumpchain.service.openapi import schema_of
from jumpchain.service.routes import files, health, jobs, progress, results
from jumpchain.worker.store.connection import connect_async
from jumpchain.worker.store.jobs import Jobs
from jumpchain.worker.store.tasks import report_lost

_DESCRIPTION = (
    "Exact, reproducible stochastic simulation. Post a reaction model or a Markov chain to `/v1/jobs`, "
    "with `Prefer: wait=30` to get the result in the same answer."
)
_TENDING_SECONDS = 1


async def _tend(store: Jobs) -> None:
    """Workers tend the store too, but jobs must expire even when there are none."""
    while True:
        with suppress(RedisError):
            report_lost(await store.tend())
        await asyncio.sleep(_TENDING_SECONDS)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    chores = [asyncio.create_task(backend.changes.listen()), asyncio.create_task(_tend(backend.jobs))]
    backend.offload.warm()
    gc.freeze()  # Each full collection would otherwise go over every module, and hold up all requests meanwhile.
    try:
        yield
    finally:
        for chore in chores:
            chore.cancel()
        await asyncio.wait(chores, timeout=1)
        backend.offload.close()
        with suppress(RedisError):
            await backend.jobs.redis.aclose()


def create_app(redis_url: str) -> FastAPI:
    app = FastAPI(
        title="jumpchain",
        version=version(),
        description=_DESCRIPTION,
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={HTTPException: problems.handle, RequestValidationError: problems.handle},
    )
    store = Jobs(connect_async(redis_url))
    app.state.backend = backend = Backend(store, Changes(store), Keys(listed("JUMPCHAIN_API_KEYS")))
    for routes in (jobs, results, progress, files, health, workbench):
        app.include_router(routes.router)
    app.openapi = cache(lambda: schema_of(app))  # type: ignore[method-assign]
    origins = [origin.rstrip("/") for origin in listed("JUMPCHAIN_CORS_ORIGINS")]
    app.add_middleware(Envelope, metrics=backend.metrics, origins=origins)
    if origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After", "X-Request-ID", "Content-Disposition", "Preference-Applied"],
        )
    return app
