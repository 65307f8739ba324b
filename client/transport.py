"""HTTP with retries. Every request that the client makes is safe to repeat."""

import os
import random
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import httpx
import orjson

from jumpchain.client.errors import JumpchainError, Unauthorized, Unavailable, error_for
from jumpchain.schemas.encoding import version

_BUSY = frozenset({429, 502, 503, 504})
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 30.0


class Transport:
    def __init__(self, url: str, api_key: str | None, timeout: float, retries: int) -> None:
        key = (api_key or os.environ.get("JUMPCHAIN_API_KEY", "")).strip()  # one read from a file ends in a newline
        if not (key.isascii() and key.isprintable()):
            raise Unauthorized("An API key has only printable ASCII characters.")
        headers = {"User-Agent": f"jumpchain/{version()}"} | ({"Authorization": f"Bearer {key}"} if key else {})
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        self.timeout, self._retries = timeout, retries
        self._http = httpx.Client(
            base_url=self.url, headers=headers, timeout=httpx.Timeout(timeout, connect=min(timeout, 10))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """The key is never saved. A loaded job takes it from JUMPCHAIN_API_KEY."""
        return Transport, (self.url, None, self.timeout, self._retries)

    def send(
        self,
        method: str,
        path: str,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        query: Mapping[str, Any] | None = None,
    ) -> bytes:
        """The body of a successful answer. Raises the exception that goes with any other."""
        query = {name: value for name, value in (query or {}).items() if value is not None}
        attempt = 0
        while True:
            pause = _FIRST_PAUSE * 2**attempt * random.uniform(0.75, 1.25)
            error: JumpchainError
            try:
                response = self._http.request(method, path, content=content, headers=headers, params=query)
            except httpx.TransportError as cause:
                error = Unavailable(
                    f"No answer from {self.url} ({cause or type(cause).__name__}). Is the server running?"
                )
            else:
                if response.is_success:
                    return response.content
                error = error_for(_problem(response))
                if response.status_code not in _BUSY:
                    raise error
                with suppress(KeyError, ValueError):
                    pause = max(pause, float(response.headers["Retry-After"]))
            if attempt >= self._retries:
                raise error
            attempt += 1
            time.sleep(min(pause, _LONGEST_PAUSE))

    def json(
        self,
        method: str,
        path: str,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        query: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        answer = self.send(method, path, content, headers, query=query)
        try:
            return dict(orjson.loads(answer))
        except orjson.JSONDecodeError:
            raise JumpchainError(f"{self.url} did not answer with JSON. Is it a jumpchain server?") from None

    def close(self) -> None:
        self._http.close()


def _problem(response: httpx.Response) -> dict[str, Any]:
    """A proxy in between may answer with something that is no problem."""
    problem = {"detail": f"{response.url} answered {response.status_code} {response.reason_phrase}."}
    with suppress(orjson.JSONDecodeError, TypeError):
        problem = problem | orjson.loads(response.content)
    return problem | {"status": response.status_code}
