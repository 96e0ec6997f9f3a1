"""`halfspace upload`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from app.cli import files, sources
from app.cli import policy as flags
from app.cli.client import Client
from app.cli.failure import Failure
from app.cli.options import Dataset
from app.cli.output import note, progress, say
from app.cli.plan import compare
from app.cli.refusals import RefusedError
from app.cli.status import print_summary, wait_until_prepared

if TYPE_CHECKING:
    from app.ingest import ReadOptions
    from app.schema import Schema
    from app.sources.relation import Request

_BLOCK_BYTES = 1 << 20


class _Checked(NamedTuple):
    """A file that is ready to send, and how the server is to read it."""

    path: Path
    schema: "Schema"
    options: dict[str, Any]
    rows: int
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
) -> None:
    """Check a file or a database's table, make a dataset of it, and wait until that is ready.

    The policy is then fixed for good, so try it with `halfspace plan` first.

    Example: halfspace upload people people.csv --schema schema.json --epsilon 1
    """
    policy, options = flags.read_policy(locals()), files.read_options(locals())
    origin = sources.read_request(locals(), options)
    declared, path = files.load_schema(schema), f"/v1/datasets/{dataset}"
    with Client() as client:
        if not isinstance(origin, Path):
            _awaits_data(client, dataset)  # Before a database is set to work for minutes.
        with _checked(origin, declared, options) as checked:
            exists = _awaits_data(client, dataset)
            definition = {"schema": checked.schema.model_dump(mode="json", exclude_unset=True)}
            definition["policy"] = _planned(client, checked.rows, policy, definition["schema"])
            if exists:
                client.call("PATCH", path, definition)
            else:
                client.call("POST", "/v1/datasets", {"name": dataset, **definition})
            parameters = checked.options | {"allow_duplicate": allow_duplicate}
            reply = _send(client, f"{path}/data", checked.path, parameters)
        files.warn(warning for warning in reply["warnings"] if warning not in checked.known)
        note("Uploaded. The server is preparing the dataset.")
        try:
            view = wait_until_prepared(client, dataset)
        except KeyboardInterrupt:
            note(f"The server carries on. To follow it: halfspace status {dataset} --wait")
            raise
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
            yield _Checked(cells.path, cells.schema, {}, table.rows, table.warnings)
        return
    with files.reading(origin), progress() as bar:
        bar.add_task("Checking", total=None)
        # How large a file may be is the server's own setting.
        table = read_table(origin, schema, options, ReadLimits(unpacked_bytes=2**62))
    note(f"The file fits the schema: {plural(table.rows, 'row')}.")
    files.warn(table.warnings)
    yield _Checked(
        origin, schema, options.model_dump(exclude_none=True), table.rows, table.warnings
    )


def _awaits_data(client: Client, dataset: str) -> bool:
    """True if an earlier attempt made the dataset and got no further."""
    try:
        status = client.call("GET", f"/v1/datasets/{dataset}")["status"]
    except RefusedError as refused:
        if refused.code == "not_found":
            return False
        raise
    if status != "awaiting_data":
        raise Failure(
            f"{dataset} has its data already, and is {status}. A dataset takes one file, once.\n"
            f"Choose another name, or see this one: halfspace status {dataset}"
        )
    return True


def _planned(client: Client, rows: int, policy: dict[str, Any], schema: Any) -> dict[str, Any]:
    """The policy to fix. One that buys nothing is refused here, before any row is sent."""
    if schema.get("person"):
        # The policy is public and the number of rows is not, so the one may not follow the other.
        policy = {"mechanism": "median"} | policy
    request = {"rows": rows, "policy": policy, "schema": schema}
    comparison = compare(client, request)
    if "mechanism" not in policy:
        # The API's default is median, on which a small table would waste its only budget.
        policy = policy | {"mechanism": comparison["recommended"]}
        if policy["mechanism"] != comparison["policy"]["mechanism"]:
            comparison = compare(client, request | {"policy": policy})
    for advice in comparison["advice"]:
        note(f"Planner: {advice}")
    return policy


def _send(client: Client, path: str, file: Path, query: dict[str, Any]) -> Any:
    if client.exposed:
        note(f"Warning: {client.url} is not HTTPS, so the rows cross the network unencrypted.")
    with files.reading(file), file.open("rb") as stream, progress() as bar:
        size = file.stat().st_size
        task = bar.add_task("Sending", total=size)

        def blocks() -> Iterator[bytes]:
            stream.seek(0)
            while block := stream.read(_BLOCK_BYTES):
                if stream.tell() > size or file.stat().st_size != size:
                    break
                bar.update(task, completed=stream.tell())
                yield block
            if block or stream.tell() != size:
                raise Failure(f"{file} changed while it was being sent. Upload it again.")
            bar.update(task, visible=False)
            bar.add_task("The server is reading the file", total=None)

        return client.put_file(path, blocks, size, query)
