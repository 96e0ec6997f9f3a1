"""Routes that check the token, the role and the rate before they read a byte of the body.

FastAPI reads a body before it runs dependencies, so this cannot be one.
"""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security.utils import get_authorization_scheme_param

from app.api.bodies import JsonRequest, blocks
from app.api.openapi import errors
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.people.access import Caller, authenticate


class TokenRoute(APIRoute):
    admin_only = False

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            service: Service = request.app.state.service
            caller = request.state.caller = await _identify(service, request)
            with request.app.state.throttle.admit(caller.analyst_id):
                if self.admin_only:
                    require_admin(caller)
                if self.body_field is not None:
                    limit, seconds = service.settings.max_body_bytes, service.settings.wait_seconds
                    body = [b async for b in blocks(request, limit, "body_too_large", seconds)]
                    request = JsonRequest(request, b"".join(body))
                return await handler(request)

        return guarded


class _AdminRoute(TokenRoute):
    admin_only = True


async def _identify(service: Service, request: Request) -> Caller:
    scheme, token = get_authorization_scheme_param(request.headers.get("authorization"))
    if scheme.lower() != "bearer" or not token:
        raise ServiceError("unauthorized", "send the header Authorization: Bearer TOKEN")
    caller = await authenticate(service, token)
    if caller is None:
        detail = "the token is unknown, or was revoked or replaced; ask the admin for a new one"
        raise ServiceError("unauthorized", detail)
    return caller


def require_admin(caller: Caller) -> None:
    if not caller.is_admin:
        raise ServiceError("forbidden", "only the admin may do this; use the admin's token")


def router(tag: str, *, admin_only: bool) -> APIRouter:
    return APIRouter(
        tags=[tag],
        route_class=_AdminRoute if admin_only else TokenRoute,
        responses=errors(401, 429, 503) | (errors(403) if admin_only else {}),
    )


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


TheService = Annotated[Service, Depends(_service)]
TheCaller = Annotated[Caller, Depends(_caller)]
