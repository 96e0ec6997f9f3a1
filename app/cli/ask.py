"""`halfspace ask`."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from app.cli import answers
from app.cli.account import Account, bill, errors_in, warnings_in
from app.cli.answers import parts
from app.cli.client import Client
from app.cli.consent import Spender
from app.cli.failure import Exit, Failure
from app.cli.files import warn
from app.cli.options import AsJson, Dataset, share_option
from app.cli.output import note, percent, print_document, progress, say
from app.cli.questions import Question, Reply, ask_one, parse, read_questions
from app.cli.refusals import RefusedError, exit_code, explain, offered
from halfspace import Quote, Result
from halfspace.display import standing

Format = Literal["table", "json", "csv"]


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
        questions = read_questions(file, flags) if file else [parse(query or "", flags)]
        if group_by and not file and "sql" in questions[0].body:
            raise Failure("A SELECT takes its own GROUP BY, not --group-by.", Exit.USAGE)
        if likely or (form == "table" and len(questions) == 1):
            questions = [question.as_statement() for question in questions]
        spender = Spender(client, dataset, stop_at)
        if quote:
            replies: Iterator[Reply] = (ask_one(client, dataset, q, "quotes") for q in questions)
        else:
            replies = spender.replies(questions)
        try:
            # A file that holds one statement is shown as that statement.
            if not file or (len(questions) == 1 and questions[0].whole and form != "json"):
                _show(questions[0], next(replies), form, likely)
            else:
                _show_all(questions, replies, quote, form, likely)
        finally:
            if spender.stopped:
                note(
                    f"Stopped, so as not to spend over {percent(spender.cap.limit)} of the budget. "
                    "To go on, run it again with a larger --stop-at: what was answered is free."
                )
    if spender.stopped:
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


def _show(question: Question, reply: Reply, form: Format, likely: bool) -> None:
    if "error" in reply:
        raise RefusedError(reply["error"], question.sql)
    warn(warnings_in(reply))
    if form == "json":
        print_document(reply)
    elif form == "csv" and "columns" in reply:
        answers.print_statement_csv(reply)
    elif form == "csv":
        rows = answers.answer_rows(reply, likely)
        answers.print_csv([rows[0].keys(), *(row.values() for row in rows)])
    elif "min_cost" in reply:
        say(repr(Quote.of(reply | {"refusal": None})))
    elif "max_cost" in reply:
        say(f"This query costs at most {percent(reply['max_cost'])} of the budget.")
    elif "columns" in reply:
        answers.print_result(Result(reply))
    else:
        answers.print_answer(reply)
    if form != "json" and reply.get("budget_remaining") is not None:
        kind = f"{standing(reply['kind'])} " if "columns" in reply else ""
        note(kind + bill(reply["cost"], reply["budget_remaining"]))
    if form != "json" and "max_cost" in reply and "min_cost" not in reply and reply.get("offer"):
        note(offered(reply["offer"]))
    if errors := errors_in(reply):
        groups = f"{len(errors):,} of {len(parts(reply)):,} groups have no answer."
        what = groups if "groups" in reply else "Asked now, it would get no answer."
        raise Failure(f"{what}\n{explain(errors[0])}", exit_code(errors[0]))


def _show_all(
    questions: Sequence[Question], replies: Iterator[Reply], quote: bool, form: Format, likely: bool
) -> None:
    """JSON and CSV are printed as they come. A table shows what came, even after a failure."""
    answered = answers.FILE_COLUMNS + answers.LIKELY_COLUMNS * likely
    columns = answers.QUOTE_COLUMNS if quote else answered
    statements: list[tuple[Question, Result]] = []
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
                elif "columns" in reply:
                    statements.append((question, Result(reply)))
                else:
                    rows += answers.file_rows(question, reply)
                account.add(question, reply)
    finally:
        if rows:
            answers.print_file_table(rows, columns)
        for position, (question, result) in enumerate(statements):
            gap = "\n" if rows or position else ""
            say(f"{gap}Line {question.line} ({result.kind}): {answers.brief(question.text)}")
            answers.print_result(result)
        account.print(len(questions), quote)
    if account.exits:
        raise typer.Exit(max(account.exits))
