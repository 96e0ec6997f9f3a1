"""A short way to `/queries`, for one plain count from a token that has asked that dataset before.

It leaves out the framework, and the look-ups of the token and the dataset, since the turn checks
both again under the lock. It gives only what such a turn has committed, or that turn's failure.
All else goes the usual way, which has the last word on who may be told what.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from fastapi import Request
from pydantic_core import from_json
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api import observer
from app.api.guard import bearer_token
from app.api.metrics import Metrics
from app.api.problems import EXPECTED, respond_to
from app.api.requests import QueryRequest
from app.api.throttle import Throttle
from app.service import waiting
from app.service.access import Caller
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.single import Single
from app.service.tokens import token_hash
from app.service.work import Seat

_MOST_BYTES, _MOST_REGULARS = 4096, 10_000
_DEFAULTS = vars(QueryRequest.model_validate({}))
_HEADERS = b"content-type: application/json\r\nx-request-id: %s\r\n" + b"".join(
    b"%s: %s\r\n" % pair for pair in observer.API_HEADERS.items()
)


class Exchange(Protocol):
    """A request that has been read, and ends in one of two ways."""

    def reply(self, headers: bytes, body: bytes) -> None:
        """With status 200. `headers` are whole lines."""

    def pass_on(self, app: ASGIApp | None = None) -> None:
        """To the application, or to `app` in its place."""


@dataclass(frozen=True)
class Regular:
    """Who had a token, and which dataset they asked, when last it was looked up."""

    caller: Caller
    token_hash: bytes
    dataset_id: int
    routed: dict[str, Any]
    """What the router would add to the request's scope."""
    service: Service
    throttle: Throttle
    metrics: Metrics

    def ask(self, scope: Scope, body: bytes | bytearray, exchange: Exchange) -> None:
        started, dataset = time.perf_counter(), self.service.cache.get(self.dataset_id)
        where, asker = _condition(body), self.caller.analyst_id
        if dataset is None or where is None or self.throttle.enter(asker) is not None:
            return exchange.pass_on()
        work = None
        with suppress(Exception):  # the usual way meets it again, and reports it
            work = Single.of(dataset, where)
        if work is None:
            self.throttle.leave(asker, served=False)
            return exchange.pass_on()
        seat = Seat(self.caller, work, self.token_hash)
        called = partial(self._finish, scope, exchange, started, seat, work)
        return waiting.join(self.service, dataset, seat, called)

    def _finish(
        self, scope: Scope, exchange: Exchange, started: float, seat: Seat, work: Single
    ) -> None:
        error = seat.error
        untouched = not work.reply if error is None else not work.begun and _is_refusal(error)
        self.throttle.leave(self.caller.analyst_id, served=not untouched)
        if untouched:
            return exchange.pass_on()
        scope.update(self.routed)
        scope["state"]["caller"] = self.caller
        if error is not None:
            failing = observer.Observer(partial(_fail, error), self.metrics)
            return exchange.pass_on(partial(failing, started=started))
        identity = observer.new_identity()
        exchange.reply(_HEADERS % identity.encode(), work.reply.encode())
        # After the replies to the others of this turn, who should not wait for a line of the log.
        seconds = time.perf_counter() - started
        asyncio.get_running_loop().call_soon(self._note, scope, identity, seconds, work.kind)
        return None

    def _note(self, scope: Scope, identity: str, seconds: float, kind: str) -> None:
        self.metrics.count_answer(kind)
        observer.record(self.metrics, scope, identity, 200, seconds)


class Regulars:
    """Those of one process, by token and path."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, str], Regular] = {}

    def recognise(self, scope: Scope) -> Regular | None:
        """From the head of a request, whose body must be short."""
        if scope["method"] != "POST" or not scope["path"].endswith("/queries"):
            return None
        headers = dict(reversed(scope["headers"]))
        known, length = self._known.get(_key(scope, headers)), headers.get(b"content-length", b"")
        if known is None or not length.isdigit() or len(length) > len(str(_MOST_BYTES)):
            return None
        most = min(_MOST_BYTES, known.service.settings.max_body_bytes)
        return known if int(length) <= most else None

    def notice(self, scope: Scope) -> None:
        """Learn from a request that went the usual way."""
        if not scope["path"].endswith("/queries"):
            return
        key, state = _key(scope, dict(reversed(scope["headers"]))), scope["state"]
        if state.get("error_code") in ("unauthorized", "not_found"):
            self._known.pop(key, None)
        if not state.get("answered"):
            return
        shared, routed = scope["app"].state, {k: scope[k] for k in ("route", "path_params")}
        if (dataset := shared.service.cache.named(scope["path_params"]["name"])) is not None:
            if len(self._known) >= _MOST_REGULARS:
                self._known.clear()
            parts = shared.service, shared.throttle, shared.metrics
            self._known[key] = Regular(state["caller"], key[0], dataset.id, routed, *parts)


def _key(scope: Scope, headers: dict[bytes, bytes]) -> tuple[bytes, str]:
    token = bearer_token(headers.get(b"authorization", b"").decode("latin-1"))
    return token_hash(token), scope["path"]


def _condition(body: bytes | bytearray) -> str | None:
    """The text of `where`, if the body asks for nothing else.

    One short text is within all the limits that `bodies.parse` takes its time to check.
    """
    try:
        document = from_json(body, allow_inf_nan=False, cache_strings="keys")
    except ValueError:
        return None
    where = document.pop("where", None) if isinstance(document, dict) else None
    if not isinstance(where, str) or "\0" in where:
        return None
    return where if all(_DEFAULTS.get(k, ...) is v for k, v in document.items()) else None


def _is_refusal(error: Exception) -> bool:
    """As against a failure, which is never tried again unasked."""
    return isinstance(error, ServiceError) and error.code not in ("busy", "unavailable")


async def _fail(error: Exception, scope: Scope, receive: Receive, send: Send) -> None:
    if not isinstance(error, EXPECTED):
        raise error
    response = await respond_to(Request(scope), error)
    await response(scope, receive, send)
