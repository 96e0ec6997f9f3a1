"""Every error leaves as application/problem+json, with a stable `code`."""

from collections.abc import Mapping
from http import HTTPMethod, HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from starlette.exceptions import HTTPException
from starlette.routing import Match, Mount

from app.failures import STORAGE_ERRORS, explained, status_of
from app.service.errors import ServiceError
from mechanism.errors import RefusalError

MEDIA_TYPE = "application/problem+json"

_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
_FAULTS_SHOWN = 20

_EXPECTED = (ServiceError, RefusalError, RequestValidationError, HTTPException, *STORAGE_ERRORS)
"""The errors that `_respond_to` knows."""


def problem(error: ServiceError, headers: Mapping[str, str] | None = None) -> Response:
    status = status_of(error.code)
    body = {"status": status, "title": HTTPStatus(status).phrase, **error.to_json()}
    return Response(to_json(body), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def handle_errors(app: FastAPI) -> None:
    for kind in _EXPECTED:
        app.add_exception_handler(kind, _respond_to)


async def _respond_to(request: Request, error: Exception) -> Response:
    headers = None
    if isinstance(error, RequestValidationError):
        known = _invalid(error)
    elif isinstance(error, HTTPException):
        known, headers = _unrouted(request, error), error.headers
        if error.status_code == 405:
            headers = {"Allow": ", ".join(_allowed(request))}
    else:
        known = explained(error)
    request.state.error_code = known.code
    return problem(known, headers)


def _invalid(error: RequestValidationError) -> ServiceError:
    faults = [_fault(fault) for fault in error.errors()[:_FAULTS_SHOWN]]
    detail = "; ".join(f"{fault['field']}: {fault['message']}" for fault in faults)
    return ServiceError("invalid_request", detail, errors=faults)


def _fault(fault: Mapping[str, Any]) -> dict[str, str]:
    place, *path = fault["loc"]
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        message = "there is no such field; /docs lists the fields"
    return {"field": ".".join(str(step)[:100] for step in path) or place, "message": message}


def _allowed(request: Request) -> list[str]:
    """Each method of a path is a route of its own, and the router names only the first."""
    routes = [route for route in request.app.routes if not isinstance(route, Mount)]
    allowed = [
        method
        for method in sorted(HTTPMethod)
        if any(r.matches({**request.scope, "method": method})[0] is Match.FULL for r in routes)
    ]
    return [*allowed] or ["GET", "HEAD"]  # the console's files


def _unrouted(request: Request, error: HTTPException) -> ServiceError:
    if error.status_code == 404:
        return ServiceError("not_found", "there is no such route; /docs lists the routes")
    if error.status_code == 405:
        detail = f"this route does not take {request.method}; /docs lists the routes"
        return ServiceError("method_not_allowed", detail)
    return ServiceError("bad_request", str(error.detail))
