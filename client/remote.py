"""The client of a jumpchain server."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from urllib.parse import quote

from pydantic import BaseModel

from jumpchain.client.calls import Body, Labels
from jumpchain.client.errors import JumpchainError, NotFound
from jumpchain.client.inputs import Json, encode
from jumpchain.client.job import Job
from jumpchain.client.kinds import AllCalls
from jumpchain.client.transport import Transport

DEFAULT_URL = "http://127.0.0.1:8000"
_JSON = {"Content-Type": "application/json"}
_FILE = {"Content-Type": "application/octet-stream"}
_SHORT_POLL_SECONDS = 0.1


class Client(AllCalls):
    """`url` and `api_key` default to the variables JUMPCHAIN_URL and JUMPCHAIN_API_KEY.

    `http_timeout` bounds the silence in one HTTP request. A request that meets no answer or a busy server is
    tried up to `retries` more times, after pauses that double from a quarter of a second.
    """

    def __init__(
        self, url: str | None = None, *, api_key: str | None = None, http_timeout: float = 120, retries: int = 5
    ) -> None:
        url = url or os.environ.get("JUMPCHAIN_URL") or DEFAULT_URL
        self._http = Transport(url, api_key, http_timeout, retries)

    def __repr__(self) -> str:
        return f"<Client of {self._http.url}>"

    def job(self, id: str) -> Job:
        return RemoteJob(self._http, self._http.json("GET", _job_path(id)))

    def jobs(self, *, status: str | None = None, labels: Labels | None = None) -> Iterator[Job]:
        cursor, wanted = None, [key if it is None else f"{key}:{it}" for key, it in (labels or {}).items()]
        while True:
            page = self._http.json("GET", "/v1/jobs", query={"status": status, "label": wanted, "cursor": cursor})
            yield from (RemoteJob(self._http, job) for job in page["jobs"])
            if not (cursor := page["next_cursor"]):
                return

    def examples(self) -> list[dict[str, str]]:
        return list(self._http.json("GET", "/v1/examples")["examples"])

    def example(self, name: str) -> Json:
        return self._http.json("GET", f"/v1/examples/{quote(name, safe='')}")

    def close(self) -> None:
        self._http.close()

    def _submit(self, body: Body, idempotency_key: str | None, wait: float) -> Job:
        # With a key, a retry after a lost answer finds the first job and starts no second.
        headers = _JSON | _prefer(self._http, wait) | {"Idempotency-Key": idempotency_key or str(uuid.uuid4())}
        return RemoteJob(self._http, self._http.json("POST", "/v1/jobs", encode(body), headers))

    def _validate(self, body: bytes) -> Json:
        return self._http.json("POST", "/v1/jobs/validate", body, _JSON)

    def _read_file(self, route: str, file: bytes, query: Json, locally: Callable[[], BaseModel]) -> Json:
        return self._http.json("POST", route, file, _FILE, query=query)

    def _export_model(self, model: bytes, format: str) -> bytes:
        return self._http.send("POST", "/v1/models/export", model, _JSON, query={"format": format})


class RemoteJob(Job):
    def __init__(self, http: Transport, job: Json) -> None:
        super().__init__(job["id"], job["kind"])
        self._http, self._path = http, _job_path(job["id"])
        self._seen: Json = {}
        self._see(job)

    @property
    def request(self) -> Json:
        if not self._seen.get("request"):  # listings and polls leave it out
            self._see(self._http.json("GET", self._path))
        request: Json = self._seen["request"]
        return request

    @property
    def plots(self) -> list[str]:
        return list(self._seen["links"]["plots"])

    def cancel(self) -> None:
        self._see(self._http.json("POST", f"{self._path}/cancel"))

    def delete(self) -> None:
        with suppress(NotFound):  # gone already, perhaps by a try whose answer was lost
            self._http.send("DELETE", self._path)
        self._seen.pop("result", None)

    def _see(self, job: Json) -> None:
        self._seen |= job
        self.status, self.progress, self.error = job["status"], job["progress"], job["error"]
        self.labels = job.get("labels") or {}

    def _watch(self, seconds: float) -> None:
        if not _patience(self._http, seconds):
            time.sleep(min(seconds, _SHORT_POLL_SECONDS))
        self._see(self._http.json("GET", self._path, headers=_prefer(self._http, seconds)))

    def _result(self) -> Json:
        return self._seen.pop("result", None) or self._http.json("GET", f"{self._path}/result")

    def _partial(self) -> Json | None:
        try:
            return self._http.json("GET", f"{self._path}/result", query={"partial": True})
        except JumpchainError as error:
            if error.status != 409:
                raise
            return None

    def _page(self, offset: int, limit: int, case: int | None) -> Json:
        query = {"offset": offset, "limit": limit, "case": case}
        return self._http.json("GET", f"{self._path}/trajectories", query=query)

    def _jumps(self, index: int, offset: int, limit: int, case: int | None) -> Json:
        query = {"resolution": "events", "offset": offset, "limit": limit, "case": case}
        return self._http.json("GET", f"{self._path}/trajectories/{index}", query=query)

    def _csv(self) -> bytes:
        return self._http.send("GET", f"{self._path}/result", query={"format": "csv"})

    def _plot(self, name: str, format: str, options: Json) -> bytes:
        return self._http.send("GET", f"{self._path}/plots/{quote(name, safe='')}.{format}", query=options)


def _job_path(id: str) -> str:
    return f"/v1/jobs/{quote(id, safe='')}"


def _patience(http: Transport, seconds: float) -> int:
    """The server waits in whole seconds, and must answer before its silence is taken for a failure."""
    return int(min(seconds, http.timeout / 2))


def _prefer(http: Transport, seconds: float) -> dict[str, str]:
    """A request may be large, and is fetched only if it is asked for."""
    wait = _patience(http, seconds)
    return {"Prefer": "return=minimal" + (f", wait={wait}" if wait else "")}
