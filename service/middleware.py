"""What happens around every request: its id, its log line, its metrics, and a problem if it raises."""

import logging
import re
import secrets
from time import perf_counter
from typing import Any

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from jumpchain.service.metrics import Metrics
from jumpchain.service.problems import Refusal, refusal_for
from jumpchain.service.queries import without_blanks
from jumpchain.worker.logs import log

_REQUEST_ID = re.compile(r"[\w.:-]{1,64}", re.ASCII)
_QUIET_ROUTES = frozenset({"/healthz", "/readyz", "/metrics"})
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})


class Envelope:
    def __init__(self, app: ASGIApp, metrics: Metrics, origins: list[str]) -> None:
        self._app, self._metrics, self._origins = app, metrics, origins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, status = perf_counter(), Headers(scope=scope), 0
        given = headers.get("X-Request-ID", "")
        request_id = given if _REQUEST_ID.fullmatch(given) else secrets.token_hex(8)
        state: dict[str, Any] = scope.setdefault("state", {})
        state["request_id"] = request_id
        method = scope["method"]
        if method == "HEAD":  # It is answered as a GET would be, and the server sends no body.
            scope = {**scope, "method": "GET"}
            state["is_head"] = True
        scope["query_string"] = without_blanks(scope["query_string"])

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = {b"x-request-id": request_id.encode(), b"x-content-type-options": b"nosniff"}
                message["headers"] = [*(it for it in message["headers"] if it[0] not in marks), *marks.items()]
            await send(message)

        try:
            self._refuse_other_sites(method, headers)
            await self._app(scope, receive, send_marked)
        except Exception as error:
            refusal = refusal_for(error, request_id)
            if not status:  # Once it has begun, leaving the answer unfinished makes the server break the connection.
                await refusal.response()(scope, receive, send_marked)
        finally:
            self._record(scope, method, status, perf_counter() - began)

    def _refuse_other_sites(self, method: str, headers: Headers) -> None:
        """A browser sends a plain POST for any page without asking first, even to a server on loopback."""
        is_foreign = method == "POST" and headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        if is_foreign and "*" not in self._origins and headers.get("Origin") not in self._origins:
            raise Refusal(403, "Pages of this origin may not use the API. Add it to JUMPCHAIN_CORS_ORIGINS.")

    def _record(self, scope: Scope, method: str, status: int, seconds: float) -> None:
        # The route's pattern stands for the address, which could hold a token or a key sent by mistake.
        route, state = getattr(scope.get("route"), "path", "other"), scope["state"]
        method = method if method in _METHODS else "other"
        self._metrics.observe(method, route, status, seconds)
        log(
            "request",
            logging.DEBUG if route in _QUIET_ROUTES else logging.INFO,
            method=method,
            route=route,
            status=status,
            ms=round(seconds * 1000, 1),
            request_id=state["request_id"],
            job_id=state.get("job_id"),
            owner=state.get("owner"),
        )
