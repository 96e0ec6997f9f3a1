"""Around every request: its id, its line in the log, its metrics, and the last-resort 500."""

import logging
import secrets
import time
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import problem
from app.failures import internal_error
from app.logs import log, request_id
from app.metrics import Metrics

_HEADERS = {b"x-content-type-options": b"nosniff"}
_API_HEADERS = _HEADERS | {b"cache-control": b"no-store"}

_QUIET_ROUTES = ("/healthz", "/readyz")
_METHODS = frozenset(HTTPMethod.__members__)


class RequestLog:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        identity, started, status = secrets.token_hex(8), time.perf_counter(), 0
        scope.setdefault("state", {})
        token = request_id.set(identity)

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                fixed = _API_HEADERS if scope["path"].startswith("/v1/") else _HEADERS
                ours = {b"x-request-id": identity.encode(), **fixed}
                others = [pair for pair in message.get("headers", ()) if pair[0] not in ours]
                message["headers"] = [*others, *ours.items()]
            await send(message)

        try:
            await self._app(scope, receive, noting)
        except Exception as error:
            log("request_failed", logging.ERROR, error)
            if status:
                raise  # the server drops the connection, so half a reply cannot pass for a whole
            await problem(internal_error())(scope, receive, noting)
        finally:
            _record(self._metrics, scope, identity, status, time.perf_counter() - started)
            request_id.reset(token)
        return None


def _record(metrics: Metrics, scope: Scope, identity: str, status: int, seconds: float) -> None:
    """A request that has ended."""
    # The route's pattern stands for the path, in which a client could have put anything.
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    metrics.count_request(method, route, status, seconds)
    caller, succeeded = scope["state"].get("caller"), 0 < status < 400
    log(
        "request",
        logging.DEBUG if succeeded and route in _QUIET_ROUTES else logging.INFO,
        request_id=identity,
        method=method,
        route=route,
        status=status,
        code=scope["state"].get("error_code"),
        ms=round(seconds * 1000, 1),
        caller=None if caller is None else caller.name,
        dataset=scope.get("path_params", {}).get("name") if succeeded else None,
    )
