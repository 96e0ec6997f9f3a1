"""Replies in the documented shapes of CSV and JSON, and a file's replies as one table."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from app.cli.ask.queries import Query
from halfspace import Error, Estimate, Quote, Result, display
from halfspace.display import NO_ESTIMATE, Strip
from halfspace.frames import flattened
from halfspace.rounding import percent, plain
from halfspace.values import Json, Outcome

Reply = Result | Quote | Error

FILE_COLUMNS = ("line", "query", "group", "value", "low", "high", "kind", "cost", "error")
QUOTE_COLUMNS = ("line", "query", "max_cost", "error")
LIKELY_COLUMNS = ("stderr", "likely_low", "likely_high", "weak")


class Record(NamedTuple):
    """One estimate of a reply, or a reply that has none. Each shape picks from its `fields`."""

    query: Query
    outcome: Outcome
    cost: float | None = None
    """On a query's first record only, so that the column adds up."""
    estimate: Estimate = NO_ESTIMATE
    group: str = ""

    def fields(self, columns: Sequence[str]) -> list[Any]:
        value, stderr, likely, interval, weak = self.estimate
        kind, fraction, refusal = self.outcome
        known: Json = {"line": self.query.line, "query": self.query.text, "group": self.group}
        known |= {"value": value, "count": value, "fraction": fraction}
        known |= zip(("low", "high"), interval or (None, None), strict=True)
        known |= zip(LIKELY_COLUMNS, (stderr, *(likely or (None, None)), weak), strict=True)
        known |= {"kind": kind, "error": refusal and refusal.code}
        known |= {"cost": self.cost, "max_cost": self.cost}
        return [known[column] for column in columns]


def records(query: Query, reply: Reply) -> list[Record]:
    if isinstance(reply, Error):
        return [Record(query, Outcome(None, None, reply))]
    if isinstance(reply, Quote):
        return [Record(query, Outcome(None, None, reply.refusal), reply.max_cost)]
    first, *others = [*_estimates(query, reply)] or [Record(query, Outcome(reply.kind, None, None))]
    return [first._replace(cost=reply.cost), *others]


def _estimates(query: Query, result: Result) -> Iterator[Record]:
    """A statement can have several in a row, so their columns are named in the group."""
    columns = list(enumerate(result.columns))
    estimated = [(at, column.name) for at, column in columns if column.estimated]
    for number, row in enumerate(result.rows):
        key = [f"{column.name}={plain(row[at])}" for at, column in columns if not column.estimated]
        outcome = result.outcomes[number] if result.outcomes else Outcome(result.kind, None, None)
        for at, name in estimated:
            group = key if result.outcomes else [*key, name]
            estimate = NO_ESTIMATE if outcome.refusal else result[number, at]
            yield Record(query, outcome, None, estimate, ", ".join(group))
        if not estimated:
            yield Record(query, outcome, group=", ".join(key))


def document(reply: Reply) -> Json:
    """What `--json` prints."""
    if isinstance(reply, Error):
        return {"error": {k: v for k, v in reply.problem.items() if k not in ("status", "title")}}
    return reply.reply


def csv_rows(query: Query, reply: Result | Quote, likely: bool) -> list[Sequence[Any]]:
    """One query's CSV, with its headings."""
    if isinstance(reply, Quote):
        return [QUOTE_COLUMNS[2:], records(query, reply)[0].fields(QUOTE_COLUMNS[2:])]
    if not reply.outcomes:
        flat = flattened(reply, details=True, label_totals=True)
        return [[*flat], *zip(*(column.values for column in flat.values()), strict=True)]
    counted = any(outcome.fraction is not None for outcome in reply.outcomes)
    shared = ("low", "high", "kind", "error", *LIKELY_COLUMNS * likely)
    own, taken = ("count", "fraction") if counted else ("value",), ("count", "fraction", "value")
    keys = [f"key.{name}" if name in taken + shared else name for name, *_ in reply.columns[:-1]]
    rows = zip(reply.rows, records(query, reply), strict=True)
    return [
        [*keys, *own, *shared],
        *([*row[:-1], *each.fields(own + shared)] for row, each in rows),
    ]


def file_table(rows: Sequence[Record], quoted: bool) -> str:
    """Columns that are empty throughout are left out."""
    estimates = display.estimate_strips("value", [row.estimate for row in rows], True, True)
    costs = ["" if row.cost is None else percent(row.cost) for row in rows]
    strips = [
        Strip("line", [str(row.query.line) for row in rows], right=True),
        Strip("group", [row.group for row in rows]),
        *([] if quoted else estimates),
        Strip("error" if quoted else "kind", [display.outcome_label(row.outcome) for row in rows]),
        Strip("max_cost" if quoted else "cost", costs, right=True),
        Strip("query", [row.query.brief for row in rows]),
    ]
    return display.table([strip for strip in strips if any(strip.cells)])
