"""Replies as rows, for a table or a CSV file."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from app.cli.output import note, percent, print_table, printable, say, shortened
from app.cli.questions import Question, Reply
from app.spreadsheet import inert
from halfspace import Result, display
from halfspace.frames import flattened
from halfspace.rounding import ends, figure, margin, plain

Row = dict[str, Any]

FILE_COLUMNS = ("line", "query", "group", "value", "low", "high", "kind", "cost", "error")
QUOTE_COLUMNS = ("line", "query", "max_cost", "error")
LIKELY_COLUMNS = ("stderr", "likely_low", "likely_high", "weak")

_OWN_COLUMNS = ("count", "fraction", "value", "low", "high", "kind", "error")
_QUERY_WIDTH = 60


def parts(reply: Reply) -> list[Reply]:
    """The groups, or the reply itself."""
    return list(reply.get("groups", [reply]))


def error_of(part: Reply) -> Reply | None:
    return part.get("error") or part.get("refusal")


def answer_rows(reply: Reply, likely: bool = False) -> list[Row]:
    """The rows of one query's reply, which all have the same columns."""
    if "max_cost" in reply:
        return [{"max_cost": reply["max_cost"], "error": _code(reply)}]
    counted = any("count" in part for part in parts(reply))
    figures = ("count", "fraction") if counted else ("value",)
    own = _OWN_COLUMNS + LIKELY_COLUMNS * likely
    return [
        {f"key.{k}" if k in own else k: v for k, v in part.get("key", {}).items()}
        | {name: part.get(name) for name in figures}
        | _outcome(part)
        | (_likely(part) if likely else {})
        for part in parts(reply)
    ]


def file_rows(question: Question, reply: Reply) -> Iterator[Row]:
    """Rows that fit any query. A query's cost is on its first row, so that the column adds up."""
    for position, part in enumerate(_cells(reply) if "columns" in reply else parts(reply)):
        group = [f"{k}={plain(v)}" for k, v in part.get("key", {}).items()]
        yield (_outcome(part) | _likely(part)) | {
            "line": question.line,
            "query": question.text,
            "group": ", ".join([*group, *part.get("column", [])]),
            "value": part.get("count", part.get("value")),
            "cost": None if position else reply.get("cost"),
            "max_cost": reply.get("max_cost"),
        }


def _cells(reply: Reply) -> list[Reply]:
    """A statement's estimates, each shaped like a group of a query."""
    result, cells = Result(reply), []
    estimated = [at for at, column in enumerate(result.columns) if column.estimated]
    for number, row in enumerate(result.rows):
        key = {c.name: row[at] for at, c in enumerate(result.columns) if not c.estimated}
        named = [
            {"column": [result.columns[at].name]} | result[number, at]._asdict() for at in estimated
        ]
        cells += [cell | {"key": key, "kind": result.kind} for cell in named or [{}]]
    return cells or [{"kind": result.kind}]


def _outcome(part: Reply) -> Row:
    low, high = part.get("interval") or (None, None)
    return {"low": low, "high": high, "kind": part.get("kind"), "error": _code(part)}


def _likely(part: Reply) -> Row:
    found = part.get("stderr"), *(part.get("likely") or (None, None)), part.get("weak")
    return dict(zip(LIKELY_COLUMNS, found, strict=True))


def _code(part: Reply) -> str | None:
    return error["code"] if (error := error_of(part)) else None


def print_csv(rows: Iterable[Iterable[Any]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    sys.stdout.flush()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return plain(value)
    return inert(printable(value, keep="\n\t")) if isinstance(value, str) else value


def print_statement_csv(reply: Reply) -> None:
    columns = flattened(Result(reply), details=True)
    print_csv([columns, *zip(*(column.values for column in columns.values()), strict=True)])


def print_result(result: Result) -> None:
    """One estimate leaves room for its guarantee beside it."""
    lone = sum(column.estimated for column in result.columns) == 1
    say(display.table(display.strips(result, guaranteed=lone)))
    if any(map(any, result.weak)):
        note(display.WEAK)


def print_answer(reply: Reply) -> None:
    """One query's reply as a table."""
    groups = parts(reply)
    keys = list(groups[0].get("key", {}))
    aggregate = next((group["aggregate"] for group in groups if "aggregate" in group), None)
    figures = [aggregate] if aggregate else ["count", "of rows"]
    table = [[*keys, *figures, "low", "high", "kind", "likely"]]
    for group in groups:
        row = _outcome(group) | _likely(group) | {"value": group.get("count", group.get("value"))}
        value, low, high, likely = _rounded(row)
        if row["error"]:
            shown = [""] * len(figures)
        else:
            shown = [value or "NULL"] if aggregate else [value, _fraction(group)]
        cells = [plain(group["key"][key]) for key in keys]
        table.append([*cells, *shown, low, high, row["kind"] or row["error"], likely])
    print_table(table, right=range(len(keys), len(table[0]) - 2))
    if any(group.get("weak") for group in groups):
        note(display.WEAK)


def print_file_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Columns that are empty throughout are left out, and the query's text comes last."""
    names = [*(c for c in columns if c not in ("query", *LIKELY_COLUMNS)), "likely"]
    shown = [
        {c: _shown(c, row[c]) for c in names[:-1]}
        | dict(zip(("value", "low", "high", "likely"), _rounded(row), strict=True))
        for row in rows
    ]
    used = [c for c in names if any(cells[c] for cells in shown)]
    table = [[*used, "query"]]
    for row, cells in zip(rows, shown, strict=True):
        table.append([*(cells[c] for c in used), brief(row["query"])])
    words = ("group", "kind", "error", "likely")
    print_table(table, right=[at for at, column in enumerate(used) if column not in words])
    if any(row.get("weak") for row in rows):
        note(display.WEAK)


def brief(query: str) -> str:
    return shortened(" ".join(query.split()), _QUERY_WIDTH)


def _shown(column: str, value: Any) -> str:
    if value is None:
        return ""
    return percent(value) if column.endswith("cost") else str(value)


def _rounded(row: Row) -> tuple[str, str, str, str]:
    """The value, its guaranteed ends and its likely range."""
    value, bounds = row.get("value"), (row.get("low"), row.get("high"))
    likely = None if row.get("likely_low") is None else (row["likely_low"], row["likely_high"])
    low, high = ("", "") if None in bounds else ends(*bounds)
    shown = "" if value is None else figure(value, likely)
    return shown, low, high, margin(value, likely) + (" *" if row.get("weak") else "")


def _fraction(group: Reply) -> str:
    share, count = group["fraction"], group["count"]
    if not (count and group.get("likely")):
        return percent(share)
    low, high = (100 * share * end / count for end in group["likely"])
    rounded = figure(100 * share, (low, high))
    return percent(share) if high - low < 2 or not float(rounded) else f"{rounded}%"
