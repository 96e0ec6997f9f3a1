"""`halfspace ask`."""

import csv
from pathlib import Path
from typing import Annotated

import typer

from app.cli.ask.queries import parse, read_queries
from app.cli.ask.report import Format, show_all, show_one
from app.cli.ask.routing import Router
from app.cli.ask.spending import SpendingLimit
from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import AsJson, Dataset, share_option
from app.cli.output import note
from halfspace.rounding import percent


def ask(
    dataset: Dataset,
    query: Annotated[
        str | None, typer.Argument(help="A SQL condition or a whole SELECT, in quotes.")
    ] = None,
    group_by: Annotated[
        list[str] | None,
        typer.Option("--group-by", "-g", metavar="COLUMNS", help="Count each group: sex,race"),
    ] = None,
    tolerance: Annotated[
        int | None, typer.Option(min=1, metavar="ROWS", help="Buy counts within this many rows.")
    ] = None,
    spend: Annotated[
        float | None, share_option("Buy what narrows a SELECT most, for this much of the budget.")
    ] = None,
    sampling: Annotated[
        bool, typer.Option("--sampling", help="Add sampling error: ranges for the population.")
    ] = False,
    max_cost: Annotated[
        float | None,
        share_option("Refuse a query that may cost more of the budget. With --tolerance, 5%."),
    ] = None,
    stop_at: Annotated[
        float | None,
        share_option("Stop before the whole command costs more. 5%, unless there is --max-cost."),
    ] = None,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="The model's guess: free, with no promise.")
    ] = False,
    quote: Annotated[
        bool, typer.Option("--quote", help="Show the most that it can cost, without asking it.")
    ] = False,
    file: Annotated[
        Path | None, typer.Option("--file", "-f", help="A file of queries; - is stdin.")
    ] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    likely: Annotated[
        bool,
        typer.Option("--likely", help="Likely ranges in CSV too, and one format for every SELECT."),
    ] = False,
) -> None:
    """Ask a dataset one query, or a file of them.

    Example: halfspace ask census "SELECT sex, AVG(age) AS age FROM census GROUP BY sex"
    """
    for wrong, message in (
        (as_json and as_csv, "Choose one of --json and --csv."),
        (unchecked and tolerance, "Choose one of --unchecked and --tolerance."),
        (
            spend is not None and (unchecked or tolerance),
            "Choose one of --spend, --tolerance and --unchecked.",
        ),
        (file and query is not None, "Give a query or --file, not both."),
        (
            not (file or group_by or (query or "").strip()),
            f'Give a query, --group-by or --file, as in: halfspace ask {dataset} "age >= 65"',
        ),
    ):
        if wrong:
            raise Failure(message, Exit.USAGE)
    given = {"group_by": _columns(group_by), "tolerance": tolerance, "spend": spend}
    given |= {"max_cost": max_cost, "unchecked": unchecked or None, "sampling": sampling or None}
    flags = {name: value for name, value in given.items() if value is not None}
    form: Format = "json" if as_json else "csv" if as_csv else "table"
    queries = read_queries(file, flags) if file else [parse(query or "", flags)]
    if group_by and not file and "sql" in queries[0].request:
        raise Failure("A SELECT takes its own GROUP BY, not --group-by.", Exit.USAGE)
    if likely or (form == "table" and len(queries) == 1):
        queries = [each.as_statement() for each in queries]
    with connect() as db:
        router = Router(db, dataset)
        if not all(each.fault for each in queries) and router.is_series:
            queries = [each.counting(dataset) for each in queries]
        spending = SpendingLimit(router, queries, stop_at)
        replies = map(router.quote, queries) if quote else spending.answers()
        try:
            # A file that holds one statement is shown as that statement.
            if not file or (len(queries) == 1 and queries[0].statement and form != "json"):
                show_one(queries[0], next(replies), form, likely)
            else:
                show_all(queries, replies, form, likely, quote)
        finally:
            if spending.stopped:
                note(
                    f"Stopped, so as not to spend over {percent(spending.limit)} of the budget. "
                    "To go on, run it again with a larger --stop-at: what was answered is free."
                )
    if spending.stopped:
        raise typer.Exit(Exit.REFUSED_FOR_BUDGET)


def _columns(lists: list[str] | None) -> list[str] | None:
    """Each is a row of CSV, so a name with a comma goes in double quotes."""
    if not lists:
        return None
    try:
        rows = csv.reader(lists, skipinitialspace=True, strict=True)
        names = [name.strip() for row in rows for name in row or [""]]
    except csv.Error:
        names = [""]
    if not all(names):
        raise Failure("--group-by takes names with commas between them: sex,race", Exit.USAGE)
    return names
