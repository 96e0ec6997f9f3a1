"""Printing the replies to one query or to a file. Warnings, errors and costs go to stderr."""

from collections.abc import Iterator, Sequence
from typing import Literal

import typer

from app.cli.ask import formats
from app.cli.ask.formats import Reply
from app.cli.ask.queries import Query
from app.cli.errors import Failure, exit_code, explain
from app.cli.output import note, print_csv, print_document, say, warn
from halfspace import Error, Quote, Result, display
from halfspace.progress import reporting
from halfspace.rounding import percent

Format = Literal["table", "json", "csv"]

_AS_STATEMENT = (
    "Or ask SELECT COUNT(*) FROM … WHERE …, which shares the bin out, with a wider range."
)


def show_one(query: Query, reply: Reply, form: Format, likely: bool) -> None:
    if isinstance(reply, Error):
        if reply.code == "cuts_bin" and "where" in query.request:
            raise Failure(f"{explain(reply)}\n{_AS_STATEMENT}", exit_code(reply))
        raise reply
    warn(_warnings(reply))
    if form == "json":
        print_document(reply.reply)
    elif form == "csv":
        print_csv(formats.csv_rows(query, reply, likely))
    elif isinstance(reply, Quote):
        say(f"{reply.price} {reply.advice}".rstrip())
    else:
        _print_table(reply)
    if form != "json" and isinstance(reply, Result):
        note(*display.provenance(reply))
    if refusals := _refusals(reply):
        what = "Asked now, it would get no answer."
        if isinstance(reply, Result):
            what = f"{len(refusals):,} of {len(reply):,} groups have no answer."
        raise Failure(f"{what}\n{explain(refusals[0])}", exit_code(refusals[0]))


def show_all(
    queries: Sequence[Query], replies: Iterator[Reply], form: Format, likely: bool, quoted: bool
) -> None:
    """JSON and CSV are printed as they come. A table shows what came, even after a failure."""
    answered = formats.FILE_COLUMNS + formats.LIKELY_COLUMNS * likely
    columns = formats.QUOTE_COLUMNS if quoted else answered
    received: list[tuple[Query, Reply]] = []
    try:
        with reporting(form == "table") as report:
            for query, reply in zip(queries, replies, strict=True):
                if form == "json":
                    print_document({"line": query.line, **formats.document(reply)}, indent=None)
                elif form == "csv":
                    rows = [record.fields(columns) for record in formats.records(query, reply)]
                    print_csv(rows if received else [columns, *rows])
                received.append((query, reply))
                report("Asking", len(received) / len(queries))
    finally:
        if form == "table":
            _print_tables(received, quoted)
        if received:
            note(*_remarks(received), _total([reply for _, reply in received], queries, quoted))
    if codes := [exit_code(refused[0]) for _, reply in received if (refused := _refusals(reply))]:
        raise typer.Exit(max(codes))


def _print_table(result: Result) -> None:
    """One estimate leaves room for its guarantee beside it."""
    lone = sum(column.estimated for column in result.columns) == 1
    say(display.table(display.strips(result, guaranteed=lone)))
    note(*display.legend(result))


def _print_tables(received: Sequence[tuple[Query, Reply]], quoted: bool) -> None:
    """Each statement has a table of its own, after the one that all else shares."""
    records, statements = [], []
    for query, reply in received:
        if isinstance(reply, Result) and not reply.outcomes:
            statements.append((query, reply))
        else:
            records += formats.records(query, reply)
    if records:
        say(formats.file_table(records, quoted))
    if any(record.estimate.weak for record in records):
        note(display.WEAK)
    for position, (query, result) in enumerate(statements):
        gap = "\n" if records or position else ""
        say(f"{gap}Line {query.line} ({result.kind}): {query.brief}")
        _print_table(result)


def _remarks(received: Sequence[tuple[Query, Reply]]) -> Iterator[str]:
    """Each warning and refusal once, with the first line that it concerns."""
    lines: dict[str, list[int | None]] = {}
    for query, reply in received:
        warnings = [f"Warning: {warning}" for warning in _warnings(reply)]
        for remark in [*warnings, *map(explain, _refusals(reply)[:1])]:
            lines.setdefault(remark, []).append(query.line)
    for remark, (first, *others) in lines.items():
        yield f"Line {first}{f' and {len(others):,} more' if others else ''}: {remark}"


def _total(replies: Sequence[Reply], queries: Sequence[Query], quoted: bool) -> str:
    done = f"{sum(not _refusals(reply) for reply in replies):,} of {len(queries):,}"
    if quoted:
        most = sum(reply.max_cost for reply in replies if isinstance(reply, Quote))
        return f"{done} can be asked now. The quotes add up to {percent(most)}."
    results = [reply for reply in replies if isinstance(reply, Result)]
    left = [each.budget_remaining for each in results if each.budget_remaining is not None]
    bill = f" {display.bill(sum(each.cost for each in results), left[-1])}" if left else ""
    return f"Answered {done}.{bill}"


def _warnings(reply: Reply) -> list[str]:
    return reply.warnings if isinstance(reply, Result) else []


def _refusals(reply: Reply) -> list[Error]:
    if isinstance(reply, Quote):
        return [reply.refusal] if reply.refusal else []
    return [reply] if isinstance(reply, Error) else reply.refusals
