"""What a route works with: the process's shared parts, and the caller."""

import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Path, Request, Security
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from jumpchain.service.access import Identity, Keys, Rates
from jumpchain.service.changes import Changes
from jumpchain.service.metrics import Metrics
from jumpchain.service.offload import Offload, Turns
from jumpchain.service.problems import Refusal
from jumpchain.service.queries import refuse_unknown_parameters
from jumpchain.worker.store.jobs import Jobs
from jumpchain.worker.store.layout import Gone, StoredJob

_LARGE_BYTES = 4 << 20
_JOB_ID = re.compile("[0-9a-f]{24}")
_BEARER = HTTPBearer(auto_error=False, scheme_name="key", description="Needed only where the server has API keys.")


@dataclass
class Backend:
    jobs: Jobs
    changes: Changes
    keys: Keys
    rates: Rates = field(default_factory=Rates)
    offload: Offload = field(default_factory=Offload)
    metrics: Metrics = field(default_factory=Metrics)
    memory: Turns = field(default_factory=lambda: Turns(4))
    replays: Turns = field(default_factory=lambda: Turns(8))


@dataclass
class Call:
    request: Request
    backend: Backend
    identity: Identity
    client: str
    """Whose allowances it uses: a key's, a link's, or, on a server without keys, an address's."""
    _ending: AsyncExitStack
    _has_room: bool = False

    async def make_room(self, size: int) -> None:
        """Call before taking `size` bytes into memory: a client has only a few large bodies or answers at once."""
        if size > _LARGE_BYTES and not self._has_room:
            await self._ending.enter_async_context(self.backend.memory.take(self.client))
            self._has_room = True

    @property
    def owner(self) -> str:
        return self.identity.owner

    @property
    def request_id(self) -> str:
        return str(self.request.state.request_id)

    async def job(self, job_id: str) -> StoredJob:
        if not _JOB_ID.fullmatch(job_id):
            raise Gone
        self.request.state.job_id = job_id
        job = await self.backend.jobs.get(self.owner, job_id)
        if job.parent:
            raise Gone
        return job

    async def succeeded(self, job_id: str) -> StoredJob:
        job = await self.job(job_id)
        if job.error:
            raise Refusal(409, f"The job failed. {job.error['detail']}", error=job.error, job_status=job.status)
        if job.status != "succeeded":
            advice = "It has no result." if job.ended else "Wait for it with 'Prefer: wait' or its progress stream."
            advice += " /result?partial=true gives the result so far." if job.previews else ""
            raise Refusal(409, f"The job is {job.status}. {advice}", job_status=job.status)
        return job


async def _admit(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Security(_BEARER)]
) -> AsyncIterator[Call]:
    backend: Backend = request.app.state.backend
    keys, job_id = backend.keys, request.path_params.get("id")
    address = request.client.host if request.client else ""
    token = request.query_params.get("token") if keys and not bearer and job_id and request.method == "GET" else None
    try:
        identity = keys.by_token(token, str(job_id)) if token else keys.by_key(bearer.credentials if bearer else None)
    except Refusal:
        backend.rates.spend(address)
        raise
    # A link may be passed around, and its readers must not use up the key's own allowance.
    client = address if not keys else f"link {job_id}" if token else identity.owner
    backend.rates.spend(client)
    request.state.owner = identity.owner
    refuse_unknown_parameters(request)
    async with AsyncExitStack() as ending:
        yield Call(request, backend, identity, client, ending)


Caller = Annotated[Call, Depends(_admit)]
JobId = Annotated[str, Path(description="The job's id.")]
