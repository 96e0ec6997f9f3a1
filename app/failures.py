"""What a caller is told of an exception, whichever way they came in."""

import logging

from sqlalchemy.exc import SQLAlchemyError

from app.language import QueryError
from app.logs import log, request_id
from app.service.errors import ServiceError, refusal, unavailable
from app.storage.datasets import StaleStateError
from mechanism.errors import RefusalError

STORAGE_ERRORS = (SQLAlchemyError, StaleStateError, OSError)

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
    "cap_below_total": 409,
    "dataset_changed": 409,
    "duplicate_upload": 409,
    "name_taken": 409,
    "not_failed": 409,
    "not_ready": 409,
    "population_cap": 409,
    "quota_exhausted": 409,
    "storage_exhausted": 409,
    "body_too_large": 413,
    "file_too_large": 413,
    "rate_limited": 429,
    "internal_error": 500,
    "busy": 503,
    "unavailable": 503,
}


def status_of(code: str) -> int:
    """HTTP's. Logs and metrics use it for every request."""
    return STATUS.get(code, 422)


def explained(error: Exception) -> ServiceError:
    """What is not a refusal is logged, since its own words could quote a row."""
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, RefusalError | QueryError):
        return refusal(error)
    if isinstance(error, STORAGE_ERRORS):
        log("storage_failed", logging.ERROR, error)
        return unavailable()
    log("request_failed", logging.ERROR, error)
    return internal_error()


def internal_error() -> ServiceError:
    detail = f"the server failed; its log has the cause under request id {request_id.get()}"
    return ServiceError("internal_error", detail)
