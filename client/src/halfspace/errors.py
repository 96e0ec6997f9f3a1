"""DB-API 2.0's exceptions, and beneath them one for each thing that a caller can do about it."""

from collections.abc import Mapping
from typing import Any

from halfspace.text import pointer


class Warning(UserWarning):
    """A remark of the server on a result, issued where the result is not printed."""


class Error(Exception):
    """`problem` is the server's whole reply. It is empty, and `code` is None, if there was none."""

    def __init__(self, message: str, problem: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.problem = dict(problem or {})
        self.code: str | None = self.problem.get("code")
        self.suggestions: list[str] = self.problem.get("suggestions") or []


class InterfaceError(Error):
    """The address or the settings are wrong, or the connection is closed."""


class DatabaseError(Error):
    pass


class DataError(DatabaseError):
    """A file was refused. `problem["problems"]` has each fault's line and column."""


class IntegrityError(DatabaseError):
    """A name is taken, or the rows were uploaded before."""


class InternalError(DatabaseError):
    """The server failed, and its log has the cause."""


class NotSupportedError(DatabaseError):
    """The dataset's mechanism cannot do this."""


class OperationalError(DatabaseError):
    pass


class ProgrammingError(DatabaseError):
    pass


class AuthenticationError(OperationalError):
    """The token is missing, mistyped, replaced or revoked."""


class ForbiddenError(OperationalError):
    """Only the admin may do this."""


class BudgetError(OperationalError):
    """The budget or the caller's share is spent, or an upload would pass its population's cap."""


class CostError(BudgetError):
    """It would cost more than `max_cost`. Nothing was spent."""


class NotReadyError(OperationalError):
    """The dataset has no data yet, is being prepared, or failed to be."""


class UnavailableError(OperationalError):
    """No server answered, or it cannot answer now."""


class NotFoundError(ProgrammingError):
    """There is no such dataset or analyst, or the caller has no grant on it."""


class QueryError(ProgrammingError):
    """The SQL was refused, at no charge."""


class PolicyError(ProgrammingError):
    """The policy buys nothing. `problem["suggestion"]` is the nearest that works."""


_CODES: dict[type[Error], str] = {
    AuthenticationError: "unauthorized",
    ForbiddenError: "forbidden",
    BudgetError: "budget_exhausted quota_exhausted storage_exhausted population_cap",
    CostError: "cost_too_high",
    NotReadyError: "not_ready",
    UnavailableError: "busy unavailable rate_limited request_timeout",
    NotFoundError: "not_found",
    QueryError: "invalid_query unknown_column unknown_table unknown_value cuts_bin "
    "unsupported_sql query_too_large model_failed",
    PolicyError: "policy_refused revision_refused",
    DataError: "invalid_file file_too_large repeated_identifier too_many_changes",
    IntegrityError: "name_taken already_uploaded duplicate_upload dataset_changed "
    "not_new_people cap_below_total",
    InternalError: "internal_error",
    NotSupportedError: "unsupported",
}
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes.split()}


def refusal(problem: Mapping[str, Any], text: str | None = None) -> Error:
    """`text` is the SQL in which the problem's position counts."""
    lines = [str(problem["detail"])]
    if text and problem.get("position") is not None:
        lines += pointer(text, problem["position"], problem.get("length") or 1)
    return _KINDS.get(problem["code"], ProgrammingError)("\n".join(lines), problem)
