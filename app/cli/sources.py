"""The flags that name a table in a database, for `schema`, `check`, `upload` and `revise`."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.errors import Exit, Failure
from halfspace.progress import reporting

if TYPE_CHECKING:
    from app.ingest import ReadOptions
    from app.ingest.databases.packing import Packed
    from app.ingest.databases.relation import Relation, Request
    from app.ingest.draft import Draft
    from app.schema import Schema

_PANEL = "In place of a file"


def _flag(name: str, text: str, metavar: str | None = None, kind: type = str) -> Any:
    option = typer.Option(name, help=text, metavar=metavar, rich_help_panel=_PANEL)
    return Annotated[kind | None, option]


FLAGS = {
    "url": _flag(
        "--from",
        "A PostgreSQL, MySQL, SQLite, DuckDB or Spark address. "
        "Put a password in HALFSPACE_SOURCE_PASSWORD.",
        "URL",
    ),
    "query": _flag("--query", "One SELECT, which may join.", "SQL"),
    "table": _flag("--table", "A table, a view or a folder of Parquet.", "NAME"),
    "time_zone": _flag("--time-zone", "Where an instant's date is taken: UTC by default.", "ZONE"),
    "trust_query": _flag(
        "--trust-query",
        "Vouch that each row depends on one person alone, though the query seems to mix them.",
        kind=bool,
    ),
}


def read_request(
    file: Path | None, flags: dict[str, Any], options: "ReadOptions", dataset: str = ""
) -> "Path | Request":
    """The file or the source that a command's arguments name.

    A source's cap is keyed with the `dataset`'s name, so that a revision keeps the same rows.
    """
    url, query, table = (flags[name] for name in ("url", "query", "table"))
    trusted = bool(flags["trust_query"])
    if file is not None and re.match(r"[\w+]{2,}:/", str(file)) and not file.exists():
        # It is not repeated, since it may hold a password.
        raise Failure("That is an address, not a file. Give it after --from.", Exit.USAGE)
    if (file is None) == (url is None):
        raise Failure("Give either a file, or a database with --from.", Exit.USAGE)
    if file is not None:
        if trusted or (query, table, flags["time_zone"]) != (None, None, None):
            message = "--query, --table, --time-zone and --trust-query go with --from."
            raise Failure(message, Exit.USAGE)
        return file
    if (query is None) == (table is None):
        raise Failure("--from needs either --query or --table.", Exit.USAGE)
    shared = {"decimal", "date_order", "person", "protect"}
    for name in options.model_dump(exclude_none=True, exclude=shared):
        raise Failure(f"--{name.replace('_', '-')} applies only to a file.", Exit.USAGE)
    from app.ingest.databases.relation import Request

    return Request(
        url, query, table, flags["time_zone"] or "UTC", options, trusted, dataset.encode()
    )


def draft(request: "Request") -> "Draft":
    from app.ingest.databases.draft import draft_schema

    with _explained(), _opened(request) as relation:
        return draft_schema(relation)


@contextmanager
def loaded(request: "Request", schema: "Schema", *, again: bool = False) -> Iterator["Packed"]:
    """The source's cells as a file. The connection is closed before the file is used.

    If it is read `again`, the schema is the one that the server stored.
    """
    from app.ingest import fixed_schema
    from app.ingest.databases.packing import as_declared, load, packed

    with _explained(), fixed_schema() if again else nullcontext():
        with _opened(request) as relation:
            schema = as_declared(schema, relation) if again else schema
            cells = load(relation, schema)
        with packed(cells, schema) as made:
            yield made


@contextmanager
def _opened(request: "Request") -> Iterator["Relation"]:
    from app.ingest.databases.relation import opened

    with reporting(True) as report:
        steps, done = ["Starting"], threading.Event()

        def follow() -> None:
            while not done.wait(0.25):
                report(steps[-1], relation.engine.fraction_done())

        with opened(request, steps.append) as relation:
            follower = threading.Thread(target=follow, daemon=True)
            follower.start()
            try:
                yield relation
            finally:
                done.set()
                follower.join()


@contextmanager
def _explained() -> Iterator[None]:
    from app.ingest.databases.errors import SourceError, UnreachableError, UsageError

    try:
        yield
    except SourceError as error:
        codes = {UsageError: Exit.USAGE, UnreachableError: Exit.UNREACHABLE}
        raise Failure(str(error), codes.get(type(error), Exit.FAILED)) from None
