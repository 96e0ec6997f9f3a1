"""Every error leaves as application/problem+json, with a stable `code`."""

import logging
from collections.abc import Mapping
from http import HTTPMethod, HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic_core import to_json
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.routing import Match, Mount

from app.logs import log, request_id
from app.service.errors import ServiceError, refusal, unavailable
from app.storage.datasets import StaleStateError
from mechanism.errors import RefusalError

MEDIA_TYPE = "application/problem+json"

# Any other code is a 422: the request was understood, and cannot be carried out as it stands.
STATUS = {
    "bad_request": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not_found": 404,
    "method_not_allowed": 405,
    "request_timeout": 408,
    "already_uploaded": 409,
    "budget_exhausted": 409,
    "dataset_changed": 409,
    "duplicate_upload": 409,
    "name_taken": 409,
    "not_failed": 409,
    "not_ready": 409,
    "quota_exhausted": 409,
    "storage_exhausted": 409,
    "body_too_large": 413,
    "file_too_large": 413,
    "rate_limited": 429,
    "internal_error": 500,
    "busy": 503,
    "unavailable": 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
_FAULTS_SHOWN = 20

_EXPECTED = (
    *(ServiceError, RefusalError, RequestValidationError, HTTPException),
    *(SQLAlchemyError, StaleStateError, OSError),
)
"""The errors that `_respond_to` knows."""


def problem(error: ServiceError, headers: Mapping[str, str] | None = None) -> Response:
    status = STATUS.get(error.code, 422)
    body = {"status": status, "title": HTTPStatus(status).phrase, **error.to_json()}
    return Response(to_json(body), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def internal_error() -> Response:
    detail = f"the server failed; its log has the cause under request id {request_id.get()}"
    return problem(ServiceError("internal_error", detail))


def handle_errors(app: FastAPI) -> None:
    for kind in _EXPECTED:
        app.add_exception_handler(kind, _respond_to)


async def _respond_to(request: Request, error: Exception) -> Response:
    headers = None
    if isinstance(error, ServiceError):
        known = error
    elif isinstance(error, RefusalError):
        known = refusal(error)
    elif isinstance(error, RequestValidationError):
        known = _invalid(error)
    elif isinstance(error, HTTPException):
        known, headers = _unrouted(request, error), error.headers
        if error.status_code == 405:
            headers = {"Allow": ", ".join(_allowed(request))}
    else:
        log("storage_failed", logging.ERROR, error)
        known = unavailable()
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
