"""`halfspace upload`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from app.cli import files, sources
from app.cli import policy as flags
from app.cli.client import Client, explained
from app.cli.failure import Failure
from app.cli.options import Dataset
from app.cli.output import at_a_terminal, note, progress, say
from app.cli.plan import compare
from app.cli.status import print_summary, wait_until_prepared
from halfspace import sending

if TYPE_CHECKING:
    from app.ingest import ReadOptions
    from app.ingest.databases.relation import Request
    from app.schema import Schema


class _Checked(NamedTuple):
    """A file that is ready to send, and how the server is to read it."""

    path: Path
    schema: "Schema"
    options: dict[str, Any]
    rows: int
    dropped: int
    known: list[str]
    """The warnings of our own reading, which the server's will repeat."""


def upload(
    dataset: Dataset,
    file: files.File,
    schema: files.SchemaFile,
    epsilon: flags.Epsilon,
    delta: flags.Delta = None,
    accuracy: flags.Accuracy = None,
    confidence: flags.Confidence = None,
    mechanism: flags.Mechanism = None,
    expected_queries: flags.ExpectedQueries = None,
    m: flags.DatabaseSize = None,
    allow_duplicate: Annotated[
        bool,
        typer.Option("--allow-duplicate", help="Spend a second budget on rows uploaded before."),
    ] = False,
    sheet: files.Sheet = None,
    encoding: files.Encoding = None,
    delimiter: files.Delimiter = None,
    decimal: files.DecimalMark = None,
    date_order: files.DateOrder = None,
    header_line: files.HeaderLine = None,
    last_line: files.LastLine = None,
    blank_lines: files.BlankLines = None,
    totals: files.Totals = None,
    first_line: files.FirstLine = None,
    line_breaks: files.LineBreaks = None,
    url: sources.From = None,
    query: sources.Query = None,
    table: sources.Table = None,
    time_zone: sources.TimeZone = None,
    trust_query: sources.Trust = False,
) -> None:
    """Check a file or a database's table, make a dataset of it, and wait until that is ready.

    The policy is then fixed for good, so try it with `halfspace plan` first.

    Example: halfspace upload people people.csv --schema schema.json --epsilon 1
    """
    policy, options = flags.read_policy(locals()), files.read_options(locals())
    origin = sources.read_request(locals(), options)
    declared = files.load_schema(schema)
    with Client() as client:
        if not isinstance(origin, Path):
            _require_free(client, dataset)  # Before a database is set to work for minutes.
        with _checked(origin, declared, options) as checked:
            _require_free(client, dataset)
            document = checked.schema.model_dump(mode="json", exclude_unset=True)
            policy = _planned(client, checked.rows, policy, document)
            _agree_to_cap(checked)
            definition = {"name": dataset, "schema": document, "policy": policy}
            parameters = checked.options | {"allow_duplicate": allow_duplicate}
            warnings = _send(client, definition, checked.path, parameters)
        files.warn(warning for warning in warnings if warning not in checked.known)
        note("Uploaded. The server is preparing the dataset.")
        try:
            view = wait_until_prepared(client, dataset)
        except KeyboardInterrupt:
            note(f"The server carries on. To follow it: halfspace status {dataset} --wait")
            raise
    if fallback := (view["outlook"] or {}).get("fallback"):
        files.warn([fallback])
    say()
    print_summary(view)
    say(f"\nTo let an analyst in: halfspace grant {dataset} NAME")


@contextmanager
def _checked(
    origin: "Path | Request", schema: "Schema", options: "ReadOptions"
) -> Iterator[_Checked]:
    from app.ingest import ReadLimits, read_table
    from app.ingest.problems import plural

    if not isinstance(origin, Path):
        with sources.loaded(origin, schema) as cells:
            table = cells.table
            size = f"{plural(table.rows, 'row')} in {plural(table.codes.shape[1], 'cell')}"
            note(f"The source fits the schema: {size}.")
            files.warn(cells.warnings)
            yield _Checked(cells.path, cells.schema, {}, table.rows, table.dropped, table.warnings)
        return
    with files.reading(origin), progress() as bar:
        bar.add_task("Checking", total=None)
        # How large a file may be is the server's own setting.
        table = read_table(origin, schema, options, ReadLimits(unpacked_bytes=2**62))
    note(f"The file fits the schema: {plural(table.rows, 'row')}.")
    files.warn(table.warnings)
    yield _Checked(
        origin,
        schema,
        options.model_dump(exclude_none=True),
        table.rows,
        table.dropped,
        table.warnings,
    )


def _require_free(client: Client, dataset: str) -> None:
    with explained():
        if sending.has_data(client.transport, dataset):
            raise Failure(
                f"{dataset} has its data already. A dataset takes one file, once.\n"
                f"Choose another name, or see this one: halfspace status {dataset}"
            )


def _planned(client: Client, rows: int, policy: dict[str, Any], schema: Any) -> dict[str, Any]:
    """The policy to fix. One that buys nothing is refused here, before any row is sent.

    For people the planner neither refuses nor recommends by `rows`, which is private.
    """
    request = {"rows": rows, "policy": policy, "schema": schema}
    comparison = compare(client, request)
    if "mechanism" not in policy and comparison["recommended"]:
        # The API's default is median, on which a small table would waste its only budget.
        policy = policy | {"mechanism": comparison["recommended"]}
        if policy["mechanism"] != comparison["policy"]["mechanism"]:
            comparison = compare(client, request | {"policy": policy})
    for advice in comparison["advice"]:
        note(f"Planner: {advice}")
    return policy


def _agree_to_cap(checked: _Checked) -> None:
    if (person := checked.schema.person) is None:
        return
    total = checked.rows + checked.dropped
    kept = f"The cap of {person.max_rows:,} a person keeps {checked.rows:,} of {total:,} rows."
    if checked.dropped > checked.rows and at_a_terminal():
        typer.confirm(f"{kept} Upload them, for good?", abort=True, err=True)
    else:
        note(kept)


def _send(
    client: Client, definition: dict[str, Any], file: Path, query: dict[str, Any]
) -> list[str]:
    if client.exposed:
        note(f"Warning: {client.url} is not HTTPS, so the rows cross the network unencrypted.")
    with files.reading(file), file.open("rb") as stream, progress() as bar, explained():
        task = bar.add_task("Sending", total=1)

        def report(step: str, done: float | None) -> None:
            nonlocal task
            if done is None:
                bar.remove_task(task)
                task = bar.add_task(step, total=None)
            else:
                bar.update(task, completed=done)

        try:
            return sending.upload(client.transport, definition, stream, query, report)
        except KeyboardInterrupt:
            name = definition["name"]
            note(
                f"Cancelled. If the server had just taken the file, `halfspace status` has {name}."
            )
            raise
