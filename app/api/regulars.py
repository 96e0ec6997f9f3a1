"""A short way to `/queries` for a token that has asked that dataset before.

It leaves out the look-ups of the token and the dataset, since the turn checks both again under the
lock. It gives only what such a turn has produced. Any other request, and any that is refused
sooner, goes the usual way, which has the last word on who may be told what.
"""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError
from starlette.types import Message

from app.api.bodies import blocks, parse
from app.api.guard import TokenRoute
from app.api.requests import QueryRequest
from app.service import queries
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.queries import Regular, Reply
from app.service.receipts import as_text
from app.service.tokens import token_hash

_MOST_BYTES, _MOST_REGULARS = 4096, 10_000


class QueryRoute(TokenRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        usual = super().get_route_handler()

        async def handler(request: Request) -> Response:
            state, name = request.app.state, request.path_params["name"]
            scheme, _, token = request.headers.get("authorization", "").partition(" ")
            regulars: dict[tuple[str, bytes, str], Regular] = state.regulars
            key = scheme, token_hash(token.strip()), name
            if (regular := regulars.get(key)) is not None and _is_short(request, state.service):
                with state.throttle.admit(regular.caller.analyst_id):
                    request.state.caller = regular.caller
                    request, reply = await _ask(request, state.service, regular)
                if reply is not None:
                    return respond(request, reply)
                regulars.pop(key, None)
            response = await usual(request)
            if len(regulars) >= _MOST_REGULARS:
                regulars.clear()
            if (dataset := state.service.cache.named(name)) is not None:
                regulars[key] = Regular(request.state.caller, key[1], dataset.id)
            return response

        return handler


def respond(request: Request, reply: Reply) -> Response:
    request.app.state.metrics.count_answers([reply])
    if isinstance(reply, ServiceError):
        raise reply
    # Checking each answer against its model would cost more than giving it. The tests do that.
    return Response(as_text(reply), media_type="application/json")


def _is_short(request: Request, service: Service) -> bool:
    length = request.headers.get("content-length", "")
    most = min(_MOST_BYTES, service.settings.max_body_bytes)
    return length.isdecimal() and int(length[:30]) <= most


async def _ask(
    request: Request, service: Service, regular: Regular
) -> tuple[Request, Reply | None]:
    """The request, with its body to be read again, and the reply if there is one."""
    patience = service.settings.wait_seconds
    body = b"".join([b async for b in blocks(request, _MOST_BYTES, "body_too_large", patience)])

    async def again() -> Message:
        return {"type": "http.request", "body": body}

    try:
        query = QueryRequest.model_validate(parse(body)).query()
    except (ServiceError, ValidationError):
        return Request(request.scope, again), None
    return Request(request.scope, again), await queries.answer_regular(service, regular, query)
