"""Logs as lines of JSON.

An exception's message can quote a row, a condition or a statement's parameters, so only its
type, its error code and the places that it passed through are written.
"""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_logger = logging.getLogger("halfspace")


def log(
    event: str, level: int = logging.INFO, error: BaseException | None = None, **fields: object
) -> None:
    """`event` is a fixed name. `fields` hold no private value, condition or token."""
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "event": _event(record),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
            "errors": _causes(record.exc_info[1]) if record.exc_info else None,
        }
        return json.dumps({k: v for k, v in line.items() if v is not None}, default=str)


def _event(record: logging.LogRecord) -> str:
    # Other libraries put exceptions and values into their messages; uvicorn puts addresses.
    if record.name.startswith("uvicorn"):
        return record.getMessage().strip()
    return str(record.msg).partition("\n")[0]


def _causes(error: BaseException | None) -> list[dict[str, Any]]:
    chain: list[dict[str, Any]] = []
    while error is not None and len(chain) < 8:
        frames = traceback.walk_tb(error.__traceback__)
        codes = (getattr(error, name, None) for name in ("sqlstate", "sqlite_errorname", "errno"))
        chain.append(
            {
                "type": f"{type(error).__module__}.{type(error).__qualname__}",
                "code": next(filter(None, codes), None),
                "frames": [f"{f.f_globals.get('__name__')}:{line}" for f, line in frames][-12:],
            }
        )
        error = error.__cause__ or error.__context__
    return chain


def configuration(level: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`. Other libraries' debug logs hold data and stay off."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": "app.logs.JsonFormatter"}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {
            "halfspace": {"level": level.upper()},
            "uvicorn.error": {"level": "INFO" if level == "debug" else level.upper()},
        },
    }
