"""One dataset: what is public about it, its past answers, and its model."""

import datetime as dt
import io
import math
import time
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import IO, Any, NamedTuple

from halfspace.errors import CostError, Error, NotFoundError, NotReadyError, refusal
from halfspace.extras import need
from halfspace.progress import Report, reporting
from halfspace.quote import Quote
from halfspace.replicates import Fit, Replicates, read_records
from halfspace.result import Result, tabulated
from halfspace.rounding import percent
from halfspace.summary import overview
from halfspace.transport import Transport, sql_of, step
from halfspace.values import Json

ASK_ABOVE = 0.05
"""The share of the budget that nothing is sure to spend without its asker's word."""

_POLL_SECONDS = 0.25
_LONGEST_PAGE = 1000


class Asked(NamedTuple):
    """A line of the history."""

    time: dt.datetime
    analyst: str
    query: Json
    result: Result
    record: Json
    """The whole line, as the server sent it."""


class Dataset:
    def __init__(
        self,
        transport: Transport,
        name: str,
        progress: bool | Report = True,
        defaults: Json | None = None,
    ) -> None:
        self.name, self._path = name, f"/v1/datasets/{step(name)}"
        self._transport, self._progress, self._defaults = transport, progress, defaults

    def __repr__(self) -> str:
        return f"<halfspace.Dataset {self.name!r}>"

    def info(self) -> Json:
        """Its `status`, `rows`, `schema`, `policy`, `plan` and `budget`, and your `share`."""
        return dict(self._transport.call("GET", self._path))

    def view(self) -> Json:
        """Its `info`, or if this names a series, its entry in `Connection.series`."""
        try:
            return self.info()
        except NotFoundError as error:
            if "parts" not in error.problem:
                raise
        return dict(self._transport.call("GET", f"/v1/series/{step(self.name)}"))

    def describe(self) -> None:
        """Print its promise and budget, or a series' parts, and its columns with their values."""
        print(overview(self.view()))

    def wait(self) -> Json:
        """Its `info`, once it is prepared."""
        with reporting(self._progress) as report:
            while (view := self.info())["status"] == "preparing":
                report("Preparing", view["progress"])
                time.sleep(_POLL_SECONDS)
        if view["status"] == "failed":
            raise NotReadyError(
                f"The preparation of {self.name} failed, and the server's log has the cause. The "
                "rows are kept: once that is mended, the admin can POST "
                f"{self._transport.url}{self._path}/retry"
            )
        if view["status"] == "awaiting_data":
            raise NotReadyError(f"{self.name} has no data yet, so there is nothing to wait for.")
        return view

    def count(
        self,
        where: str | None = None,
        group_by: str | Sequence[str] | None = None,
        *,
        tolerance: int | None = None,
        max_cost: float | None = None,
        unchecked: bool | None = None,
    ) -> Result:
        """The rows that meet a condition, in each group. A repeat keeps its first answer.

        Without `max_cost` it stops at 5% of the budget, and goes on when it is asked again.
        """
        groups = [group_by] if isinstance(group_by, str) else group_by
        agreed = terms(tolerance, max_cost, unchecked, self._defaults)
        body = {"where": where, "group_by": groups} | agreed
        stop = {} if "max_cost" in agreed else {"stop_at": ASK_ABOVE}
        try:
            result = self.query(body | stop)
        except CostError as error:
            if not stop:
                raise
            raise too_dear(self.query_quote(body).min_cost, ASK_ABOVE, error.problem) from None
        reasons = dict.fromkeys(map(str, result.refusals))
        result.warnings += [f"groups have no answer: {reason}" for reason in reasons]
        return result

    def query(self, request: Json) -> Result:
        """Send the API's request as it is, with no default limit on its cost."""
        return tabulated(self._transport.call("POST", f"{self._path}/queries", request))

    def query_quote(self, request: Json) -> Quote:
        reply = self._transport.call("POST", f"{self._path}/quotes", request)
        return Quote.of(reply, certain="tolerance" in request or self.charges_every_count)

    def batch(self, requests: Sequence[Json], **limits: float) -> list[Result | Error]:
        """A result or a refusal for each request. `stop_at` caps what they cost together."""
        body = {"queries": requests, **limits}
        replies = self._transport.call("POST", f"{self._path}/batches", body)["results"]
        return [
            refusal(reply["error"], sql_of(request)) if "error" in reply else tabulated(reply)
            for request, reply in zip(requests, replies, strict=True)
        ]

    @cached_property
    def charges_every_count(self) -> bool:
        """Whether its mechanism keeps no model, so that no new count is free."""
        return self.info()["policy"]["mechanism"] in ("gaussian", "laplace")

    def history(self, last: int | None = None) -> Iterator[Asked]:
        """Your queries with their answers, the newest first. The admin gets everyone's."""
        page = last and min(last, _LONGEST_PAGE)
        lines = self._transport.pages(f"{self._path}/history", order="desc", limit=page)
        for shown, line in enumerate(lines, 1):
            when = dt.datetime.fromisoformat(line["time"])
            yield Asked(when, line["analyst"], line["query"], tabulated(line["reply"]), line)
            if shown == last:
                return

    def download(self, file: IO[bytes], rows: int | None = None, replicates: bool = False) -> Json:
        """Write a synthetic table, or the replicate weights, as CSV. Returns the HTTP headers."""
        path, written = f"{self._path}/synthetic.csv", 0
        with (
            reporting(self._progress) as report,
            self._transport.download(path, rows=rows, replicates=replicates) as response,
        ):
            for block in response.iter_bytes():
                written += file.write(block)
                report(f"Downloading, {written / 1e6:.0f} MB", None)
        return dict(response.headers)

    def synthetic(self, rows: int | None = None) -> Any:
        """A pandas frame of made-up rows from the model. It is free, and promises nothing."""
        return self._records(rows=rows)[0]

    def replicates(self) -> Replicates:
        """The model as it now stands, for several estimates from one download. It is free."""
        table, headers = self._records(replicates=True)
        first = list(table.columns).index(headers["x-weight-column"])
        scale, factor = (float(headers[f"x-{n}"]) for n in ("replicate-scale", "likely-factor"))
        return Replicates(
            table.iloc[:, :first], table.iloc[:, first:], scale, factor, self._progress
        )

    def estimate(
        self, fit: Fit, columns: Sequence[str] | None = None, *, smooth: bool = True
    ) -> Result:
        """Any weighted statistic, with errors, free and unchecked: see `Replicates.estimate`."""
        return self.replicates().estimate(fit, columns, smooth=smooth)

    def _records(self, **query: Any) -> tuple[Any, dict[str, str]]:
        need("pandas")
        columns, content = self.info()["schema"]["columns"], io.BytesIO()
        headers = self.download(content, **query)
        content.seek(0)
        return read_records(content, columns), headers


def terms(
    tolerance: int | None,
    max_cost: float | None,
    unchecked: bool | None,
    defaults: Json | None = None,
) -> Json:
    """The fields of a request that say what it may spend. A purchase is never unchecked."""
    defaults = defaults or {}
    if unchecked is None and tolerance is None:
        unchecked = defaults.get("unchecked")
    limit = defaults.get("max_cost") if max_cost is None else max_cost
    fields = {"tolerance": tolerance, "max_cost": limit, "unchecked": unchecked or None}
    return {name: value for name, value in fields.items() if value is not None}


def too_dear(cost: float, limit: float, problem: Json | None = None) -> CostError:
    """`cost` is what is certain to be spent."""
    if cost > limit:
        enough = min(math.floor(100 * cost + 1) / 100, 1)
        price = f"this costs {percent(cost)} of the budget, for good"
        detail = f"{price}; to go ahead, pass max_cost={enough:g}"
    else:
        detail = f"one hard answer would cost more than max_cost={limit:g}; pass a larger one"
    return CostError(detail, (problem or {}) | {"code": "cost_too_high", "detail": detail})
