"""A server, as one token sees it."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from halfspace import errors
from halfspace.admin import Admin
from halfspace.cursor import Cursor
from halfspace.dataset import ASK_ABOVE, Dataset, terms, too_dear
from halfspace.progress import Report
from halfspace.quote import Quote
from halfspace.result import Result
from halfspace.transport import REPLY_SECONDS, Transport
from halfspace.values import Json

Parameters = Sequence[Any] | Mapping[str, Any] | None


class Connection:
    """Threads may share it. There are no transactions: an answer is final once it is given."""

    # DB-API's exceptions, for code that has a connection and not its module.
    Warning, Error, InterfaceError = errors.Warning, errors.Error, errors.InterfaceError
    DatabaseError, DataError = errors.DatabaseError, errors.DataError
    OperationalError, IntegrityError = errors.OperationalError, errors.IntegrityError
    InternalError, ProgrammingError = errors.InternalError, errors.ProgrammingError
    NotSupportedError = errors.NotSupportedError

    def __init__(
        self,
        transport: Transport,
        *,
        max_cost: float | None = None,
        unchecked: bool = False,
        progress: bool | Report = True,
    ) -> None:
        self._transport, self._progress = transport, progress
        self._defaults = terms(None, max_cost, unchecked)
        self.url = transport.url
        self.admin = Admin(transport, progress)

    def __repr__(self) -> str:
        return f"<halfspace.Connection to {self.url}>"

    def sql(
        self,
        sql: str,
        params: Parameters = None,
        *,
        tolerance: int | None = None,
        spend: float | None = None,
        sampling: bool = False,
        max_cost: float | None = None,
        unchecked: bool | None = None,
    ) -> Result:
        """Answer a SELECT. `params` is a sequence for `?`, or a mapping for `:name`.

        `tolerance` buys its cells, each within that many rows, and `spend` buys whatever narrows it
        most for that share of the budget. `unchecked` gives the model's guess. `sampling` adds
        sampling error to the ranges, so that they speak of the population behind the table.

        Without `spend` it costs at most `max_cost`, by default 5% of the budget: it raises
        `CostError` if it cannot begin within that, and ends unchecked, with a warning, if it cannot
        finish.
        """
        request = _request(sql, params, spend, sampling)
        if spend is not None:  # It is its own limit, so the connection's defaults do not apply.
            return self.statement(request | terms(tolerance, max_cost, unchecked))
        request |= terms(tolerance, max_cost, unchecked, self._defaults)
        # The server holds `max_cost` against a worst case, and `stop_at` against the real cost.
        limit = request.get("max_cost", ASK_ABOVE)
        try:
            result = self.statement(request | {"max_cost": 1, "stop_at": limit})
        except errors.CostError as error:
            quote = self.quote(sql, params, tolerance=tolerance)
            raise too_dear(quote.min_cost, limit, error.problem) from None
        if result.reply.get("stopped"):
            advice = f"it stopped at max_cost={limit:g}; ask it again to go on from there"
            result.warnings.append(advice)
        return result

    def quote(
        self,
        sql: str,
        params: Parameters = None,
        *,
        tolerance: int | None = None,
        spend: float | None = None,
        sampling: bool = False,
    ) -> Quote:
        """A statement's price, and what a `tolerance` or `spend` would gain. It costs nothing."""
        limit = 1 if spend is None else None
        request = _request(sql, params, spend, sampling) | terms(tolerance, limit, False)
        return self.statement_quote(request)

    def statement(self, request: Json) -> Result:
        """Send the API's request as it is, with no default limit on its cost."""
        return Result(self._transport.call("POST", "/v1/statements", request))

    def statement_quote(self, request: Json) -> Quote:
        return Quote.of(self._transport.call("POST", "/v1/statements/quotes", request))

    def datasets(self) -> list[str]:
        """The names of those that this token may use."""
        return [info["name"] for info in self.catalog()]

    def catalog(self) -> list[Json]:
        """The `info` of each dataset that this token may use."""
        return list(self._transport.call("GET", "/v1/datasets")["items"])

    def series(self) -> list[Json]:
        """Each series that this token may use, with its `name`, `parts`, `rows` and `schema`."""
        return list(self._transport.call("GET", "/v1/series")["items"])

    def dataset(self, name: str) -> Dataset:
        return Dataset(self._transport, name, self._progress, self._defaults)

    def me(self) -> Json:
        """The token's `role` and `name`."""
        return dict(self._transport.call("GET", "/v1/me"))

    def cursor(self) -> Cursor:
        self._require_open()
        return Cursor(self)

    def execute(self, sql: str, params: Parameters = None) -> Cursor:
        return self.cursor().execute(sql, params)

    def commit(self) -> None:
        self._require_open()

    def rollback(self) -> None:
        """Undoes nothing: spent budget stays spent."""
        self._require_open()

    def close(self) -> None:
        self._transport.close()

    @property
    def closed(self) -> bool:
        return self._transport.closed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *raised: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self.closed:
            raise errors.InterfaceError("The connection is closed.")


def _request(sql: str, params: Parameters, spend: float | None, sampling: bool) -> Json:
    if isinstance(params, str | bytes):
        raise errors.ProgrammingError("params is a sequence or a mapping: write [value] for one")
    request: Json = {"sql": sql}
    if params is not None and len(params):
        request["params"] = dict(params) if isinstance(params, Mapping) else list(params)
    if spend is not None:
        request["spend"] = spend
    if sampling:
        request["sampling"] = True
    return request


def connect(
    url: str | None = None,
    token: str | None = None,
    *,
    max_cost: float | None = None,
    unchecked: bool = False,
    timeout: float = REPLY_SECONDS,
    retries: int = 3,
    progress: bool | Report = True,
) -> Connection:
    """By default, to HALFSPACE_URL with HALFSPACE_TOKEN. Nothing is sent until the first call.

    `max_cost` and `unchecked` are defaults for every query. `retries` applies only to requests
    that can neither spend nor change anything. `progress` is False, or a function of what is being
    done and the share that is done.
    """
    transport = Transport(url, token, timeout=timeout, retries=retries)
    return Connection(transport, max_cost=max_cost, unchecked=unchecked, progress=progress)
