"""Replies as rows, for a table or a CSV file."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from app.cli.output import percent, print_table, printable, shortened
from app.cli.questions import Question, Reply
from app.spreadsheet import inert

Row = dict[str, Any]

FILE_COLUMNS = ("line", "query", "group", "value", "low", "high", "kind", "cost", "error")
QUOTE_COLUMNS = ("line", "query", "max_cost", "error")

_OWN_COLUMNS = ("count", "fraction", "value", "low", "high", "kind", "error")
_QUERY_WIDTH = 60


def parts(reply: Reply) -> list[Reply]:
    """The groups, or the reply itself."""
    return list(reply.get("groups", [reply]))


def error_of(part: Reply) -> Reply | None:
    return part.get("error") or part.get("refusal")


def answer_rows(reply: Reply) -> list[Row]:
    """The rows of one query's reply, which all have the same columns."""
    if "max_cost" in reply:
        return [{"max_cost": reply["max_cost"], "error": _code(reply)}]
    counted = any("count" in part for part in parts(reply))
    figures = ("count", "fraction") if counted else ("value",)
    return [
        {f"key.{k}" if k in _OWN_COLUMNS else k: v for k, v in part.get("key", {}).items()}
        | {figure: part.get(figure) for figure in figures}
        | _outcome(part)
        for part in parts(reply)
    ]


def file_rows(question: Question, reply: Reply) -> Iterator[Row]:
    """Rows that fit any query. A query's cost is on its first row, so that the column adds up."""
    for position, part in enumerate(parts(reply)):
        yield _outcome(part) | {
            "line": question.line,
            "query": question.text,
            "group": ", ".join(f"{k}={_key(v)}" for k, v in part.get("key", {}).items()),
            "value": part.get("count", part.get("value")),
            "cost": None if position else reply.get("cost"),
            "max_cost": reply.get("max_cost"),
        }


def _outcome(part: Reply) -> Row:
    low, high = part.get("interval") or (None, None)
    return {"low": low, "high": high, "kind": part.get("kind"), "error": _code(part)}


def _code(part: Reply) -> str | None:
    return error["code"] if (error := error_of(part)) else None


def print_csv(rows: Iterable[Iterable[Any]]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(encoding="utf-8")
    csv.writer(sys.stdout, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    sys.stdout.flush()


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return _key(value)
    return inert(printable(value, keep="\n\t")) if isinstance(value, str) else value


def print_answer(reply: Reply) -> None:
    """One query's reply as a table."""
    groups = parts(reply)
    keys = list(groups[0].get("key", {}))
    aggregate = next((group["aggregate"] for group in groups if "aggregate" in group), None)
    figures = [aggregate] if aggregate else ["count", "of rows"]
    table = [[*keys, *figures, "low", "high", "kind"]]
    for group in groups:
        row = _outcome(group)
        cells = [_key(group["key"][key]) for key in keys]
        if row["error"]:
            cells += [""] * len(figures)
        elif aggregate:
            cells.append(_figure(group["value"]) or "NULL")
        else:
            cells += [_figure(group["count"]), percent(group["fraction"])]
        low, high = _figure(row["low"]), _figure(row["high"])
        table.append([*cells, low, high, row["kind"] or row["error"]])
    print_table(table, right=range(len(keys), len(table[0]) - 1))


def print_file_table(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Columns that are empty throughout are left out, and the query's text comes last."""
    used = [c for c in columns if c != "query" and any(row[c] not in (None, "") for row in rows)]
    table = [[*used, "query"]]
    for row in rows:
        cells = [_shown(column, row[column]) for column in used]
        table.append([*cells, shortened(row["query"], _QUERY_WIDTH)])
    words = ("group", "kind", "error")
    print_table(table, right=[at for at, column in enumerate(used) if column not in words])


def _shown(column: str, value: Any) -> str:
    return percent(value) if column.endswith("cost") and value is not None else _figure(value)


def _key(value: Any) -> str:
    if value is None:
        return "NULL"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _figure(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else value or ""
