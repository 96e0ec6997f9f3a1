"""A short way to `/queries` for a token that has asked that dataset before.

It leaves out the routing, and the look-ups of the token and the dataset, since the turn checks both
again under the lock. It gives only what such a turn has produced. Any other request, and any that
is refused sooner, goes the usual way, which has the last word on who may be told what.
"""

from typing import Any, NamedTuple

from fastapi import Request, Response
from pydantic import ValidationError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.bodies import parse, short_body
from app.api.metrics import Metrics
from app.api.problems import EXPECTED, respond_to
from app.api.requests import QueryRequest
from app.api.routes.queries import ask, respond
from app.api.throttle import Throttle
from app.service import queries
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.queries import Regular, Reply
from app.service.tokens import token_hash

_MOST_BYTES, _MOST_REGULARS = 4096, 10_000


class _Known(NamedTuple):
    """`routed` is what the router would add to the request's scope."""

    regular: Regular
    service: Service
    routed: dict[str, Any]


class Regulars:
    def __init__(self, app: ASGIApp, throttle: Throttle, metrics: Metrics) -> None:
        self._app, self._throttle, self._metrics = app, throttle, metrics
        self._known: dict[tuple[str, bytes, str], _Known] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or not scope["path"].endswith("/queries"):
            return await self._app(scope, receive, send)
        headers = dict(reversed(scope["headers"]))
        scheme, _, token = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
        key = scheme, token_hash(token.strip()), scope["path"]
        known = self._known.get(key)
        if known is not None and _is_short(headers.get(b"content-length", b""), known.service):
            scope.update(known.routed)
            scope["state"]["caller"] = known.regular.caller
            try:
                with self._throttle.admit(known.regular.caller.analyst_id):
                    body = await short_body(receive, known.service.settings.wait_seconds)
                    reply = await _ask(known, body)
                response: Response | None = None if reply is None else respond(self._metrics, reply)
            except EXPECTED as error:
                response = await respond_to(Request(scope), error)
            if response is not None:
                return await response(scope, receive, send)
            self._known.pop(key, None)
            del scope["state"]["caller"]
            receive = _replaying(body)
        await self._app(scope, receive, send)
        return self._remember(key, scope)

    def _remember(self, key: tuple[str, bytes, str], scope: Scope) -> None:
        state = scope["state"]
        if scope.get("endpoint") is not ask or "error_code" in state:
            return
        service: Service = scope["app"].state.service
        if (dataset := service.cache.named(scope["path_params"]["name"])) is not None:
            if len(self._known) >= _MOST_REGULARS:
                self._known.clear()
            routed = {name: scope[name] for name in ("route", "path_params")}
            self._known[key] = _Known(Regular(state["caller"], key[1], dataset.id), service, routed)


def _is_short(length: bytes, service: Service) -> bool:
    most = min(_MOST_BYTES, service.settings.max_body_bytes)
    return length.isdigit() and len(length) < 10 and int(length) <= most


async def _ask(known: _Known, body: bytes) -> Reply | None:
    try:
        query = QueryRequest.model_validate(parse(body)).query()
    except (ServiceError, ValidationError):
        return None
    return await queries.answer_regular(known.service, known.regular, query)


def _replaying(body: bytes) -> Receive:
    async def again() -> Message:
        return {"type": "http.request", "body": body}

    return again
