"""Refusals and notices as PostgreSQL sends them."""

from pygwire.messages import ErrorResponse, NoticeResponse

from app.service.errors import ServiceError

# Any other code is a statement that cannot be carried out as it stands: 42000.
_SQLSTATES = {
    "protocol_violation": "08P01",
    "unsupported_sql": "0A000",
    "result_changed": "0A000",
    "model_failed": "22000",
    "out_of_range": "22003",
    "cuts_bin": "22023",
    "invalid_setting": "22023",
    "unknown_value": "22P02",
    "invalid_parameter": "22P02",
    "unknown_statement": "26000",
    "tls_required": "28000",
    "unauthorized": "28P01",
    "unknown_portal": "34000",
    "unknown_savepoint": "3B001",
    "dataset_changed": "40001",
    "forbidden": "42501",
    "invalid_query": "42601",
    "unknown_column": "42703",
    "unknown_setting": "42704",
    "not_found": "42P01",
    "unknown_table": "42P01",
    "duplicate_portal": "42P03",
    "duplicate_statement": "42P05",
    "budget_exhausted": "53000",
    "quota_exhausted": "53000",
    "storage_exhausted": "53100",
    "too_many_connections": "53300",
    "cost_too_high": "53400",
    "rate_limited": "53400",
    "body_too_large": "54000",
    "query_too_large": "54000",
    "not_ready": "55000",
    "busy": "55P03",
    "canceled": "57014",
    "shutdown": "57P01",
    "unavailable": "58000",
    "internal_error": "XX000",
}
FATAL = frozenset({"unauthorized", "protocol_violation"})
"""The codes after which a connection is closed."""


def error_response(error: ServiceError, severity: str = "ERROR", offset: int = 0) -> ErrorResponse:
    """`offset` is where the statement starts in the text that the client sent."""
    fields = _fields(severity, _SQLSTATES.get(error.code, "42000"), error.detail)
    fields["D"] = error.code
    if (position := error.extra.get("position")) is not None:
        fields["P"] = str(offset + position + 1)
    if error.code == "result_changed":
        fields["R"] = "RevalidateCachedQuery"  # on this, asyncpg and JDBC prepare it again
    return ErrorResponse(fields)


def notice(message: str, severity: str = "NOTICE") -> NoticeResponse:
    return NoticeResponse(_fields(severity, "01000" if severity == "WARNING" else "00000", message))


def _fields(severity: str, sqlstate: str, message: str) -> dict[str, str]:
    # A NUL would end the field, and what follows would pass for other fields.
    return {"S": severity, "V": severity, "C": sqlstate, "M": message.replace("\0", "")}
