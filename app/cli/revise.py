"""`halfspace revise`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import files, sources
from app.cli.connection import connect
from app.cli.errors import Failure
from app.cli.options import Dataset, with_flags
from app.cli.output import note, say, showing_warnings, warn
from halfspace.values import Json

if TYPE_CHECKING:
    from app.ingest.databases.relation import Request


@with_flags(files.READER_FLAGS)
def revise(
    dataset: Dataset,
    file: files.File,
    changes: Annotated[
        int,
        typer.Option(
            metavar="10|100|1000", help="The most rows that change. Analysts see this bound."
        ),
    ],
    **reader: Any,
) -> None:
    """Replace a dataset's rows with a corrected table, on the same budget.

    Give the whole table, from a file or a database as it was uploaded. The old rows are erased.

    Example: halfspace revise people corrected.csv --changes 10
    """
    options = files.read_options(reader)
    origin = sources.read_request(file, reader, options, dataset)
    with connect() as db, showing_warnings():
        if isinstance(origin, Path):
            with files.reading(origin):
                given = options.model_dump(exclude_none=True)
                reply = db.admin.revise(dataset, origin, changes, **given)
        else:
            with _packed(origin, db.dataset(dataset).info()) as path:
                reply = db.admin.revise(dataset, path, changes)
    note(f"The bounds of further revisions may add up to {reply['changes_left']:,} rows.")
    say(f"Revision {reply['revision']} of {dataset} has {reply['rows']:,} rows. Nothing was spent.")


@contextmanager
def _packed(request: "Request", view: Json) -> Iterator[Path]:
    from app.schema import Schema

    stored = Schema.model_validate(view["schema"])
    if stored.count_column is None or (stored.person and not stored.person.capped_at_source):
        raise Failure(f"{view['name']} was uploaded from a file, so revise it from a file.")
    with sources.loaded(request, stored, again=True) as cells:
        warn(set(cells.warnings) - set(cells.table.warnings))  # the server will give those
        yield cells.path
