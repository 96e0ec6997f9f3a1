"""`halfspace ask`."""

import csv
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli import answers
from app.cli.account import Account, bill, errors_in, warnings_in
from app.cli.answers import parts
from app.cli.client import Client
from app.cli.failure import Exit, Failure
from app.cli.files import warn
from app.cli.options import AsJson, Dataset, share_option
from app.cli.output import note, percent, print_document, progress, say
from app.cli.questions import Question, Reply, ask_all, ask_one, parse, read_questions
from app.cli.refusals import RefusedError, exit_code, explain

Format = Literal["table", "json", "csv"]

_DEAR = 0.1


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
        int | None, typer.Option(min=1, metavar="ROWS", help="Buy a count within this many rows.")
    ] = None,
    max_cost: Annotated[
        float | None,
        share_option("Refuse a query that may cost more of the budget. With --tolerance, 5%."),
    ] = None,
    unchecked: Annotated[
        bool, typer.Option("--unchecked", help="The model's guess: free, with no promise.")
    ] = False,
    quote: Annotated[
        bool, typer.Option("--quote", help="Show the most that it can cost, without asking it.")
    ] = False,
    file: Annotated[
        Path | None, typer.Option("--file", "-f", help="A query on each line; - is stdin.")
    ] = None,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
) -> None:
    """Ask a dataset one query, or a file of them.

    Example: halfspace ask census "age >= 65 AND sex = 'Female'" --group-by income
    """
    for wrong, message in (
        (as_json and as_csv, "Choose one of --json and --csv."),
        (unchecked and tolerance, "Choose one of --unchecked and --tolerance."),
        (file and query is not None, "Give a query or --file, not both."),
        (
            not (file or group_by or (query or "").strip()),
            f'Give a query, --group-by or --file, as in: halfspace ask {dataset} "age >= 65"',
        ),
    ):
        if wrong:
            raise Failure(message, Exit.USAGE)
    given = {"group_by": _columns(group_by), "tolerance": tolerance, "max_cost": max_cost}
    flags = {name: value for name, value in given.items() if value is not None}
    flags |= {"unchecked": True} if unchecked else {}
    form: Format = "json" if as_json else "csv" if as_csv else "table"
    with Client() as client:
        if file is None:
            question = parse(query or "", flags)
            if group_by and "sql" in question.body:
                raise Failure("A SELECT takes its own GROUP BY, not --group-by.", Exit.USAGE)
            if not quote and sys.stdin.isatty() and sys.stderr.isatty():
                _confirm_if_dear(client, dataset, question)
            _show(
                question, ask_one(client, dataset, question, "quotes" if quote else "queries"), form
            )
            return
        questions = read_questions(file, flags)
        quotes = (ask_one(client, dataset, question, "quotes") for question in questions)
        _show_all(questions, quotes if quote else ask_all(client, dataset, questions), quote, form)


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


def _confirm_if_dear(client: Client, dataset: str, question: Question) -> None:
    """With independent noise every group is charged, so one line can use up a whole budget.

    Elsewhere a quote is a worst case that is seldom near the cost, and would only nag.
    """
    fields = question.body.keys()
    if not fields & {"group_by", "sql"} or fields & {"max_cost", "tolerance", "unchecked"}:
        return
    view = client.call("GET", f"/v1/datasets/{dataset}")
    if view["policy"]["mechanism"] not in ("gaussian", "laplace"):
        return
    cost = ask_one(client, dataset, question, "quotes").get("max_cost", 0)
    if cost > _DEAR:
        warning = f"This takes many counts, and costs {percent(cost)} of the budget, for good."
        typer.confirm(f"{warning} Ask it?", abort=True, err=True)


def _show(question: Question, reply: Reply, form: Format) -> None:
    if "error" in reply:
        raise RefusedError(reply["error"], question.sql)
    if form == "json":
        print_document(reply)
    elif form == "csv":
        rows = answers.answer_rows(reply)
        answers.print_csv([rows[0].keys(), *(row.values() for row in rows)])
    elif "max_cost" in reply:
        say(f"This query costs at most {percent(reply['max_cost'])} of the budget.")
    else:
        answers.print_answer(reply)
    warn(warnings_in(reply))
    if "cost" in reply and form != "json":
        note(bill(reply["cost"], reply["budget_remaining"]))
    if errors := errors_in(reply):
        groups = f"{len(errors):,} of {len(parts(reply)):,} groups have no answer."
        what = groups if "groups" in reply else "Asked now, it would get no answer."
        raise Failure(f"{what}\n{explain(errors[0])}", exit_code(errors[0]))


def _show_all(
    questions: Sequence[Question], replies: Iterator[Reply], quote: bool, form: Format
) -> None:
    """JSON and CSV are printed as they come. A table shows what came, even after a failure."""
    columns = answers.QUOTE_COLUMNS if quote else answers.FILE_COLUMNS
    rows: list[answers.Row] = []
    account = Account()
    try:
        with progress(shown=form == "table") as bar:
            for question, reply in zip(
                bar.track(questions, description="Asking"), replies, strict=True
            ):
                if form == "json":
                    print_document({"line": question.line, **reply}, indent=None)
                elif form == "csv":
                    new = [[row[c] for c in columns] for row in answers.file_rows(question, reply)]
                    answers.print_csv(new if account.queries else [columns, *new])
                else:
                    rows += answers.file_rows(question, reply)
                account.add(question, reply)
    finally:
        if rows:
            answers.print_file_table(rows, columns)
        account.print(len(questions), quote)
    if account.exits:
        raise typer.Exit(max(account.exits))
