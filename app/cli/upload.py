"""`halfspace upload`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

import halfspace
from app.cli import files, sources
from app.cli import policy as flags
from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import Dataset, group_name, with_flags
from app.cli.output import at_a_terminal, note, print_table, say, showing_warnings, warn
from app.cli.plan import compare
from halfspace import summary
from halfspace.admin import Admin
from halfspace.progress import reporting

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


@with_flags(files.READER_FLAGS)
def upload(
    dataset: Dataset,
    file: files.File,
    schema: Annotated[Path | None, typer.Option(help="The schema, as a JSON file.")] = None,
    epsilon: flags.AnyEpsilon = None,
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
    population: Annotated[
        str | None, typer.Option(callback=group_name, metavar="NAME", help="The people behind it.")
    ] = None,
    series: Annotated[
        str | None,
        typer.Option(callback=group_name, metavar="NAME", help="The series that it is a part of."),
    ] = None,
    new_people: Annotated[
        bool,
        typer.Option("--new-people", help="Vouch that nobody in it can be in another such part."),
    ] = False,
    **reader: Any,
) -> None:
    """Check a file or a database's table, make a dataset of it, and wait until that is ready.

    The policy is then fixed for good, so try it with `halfspace plan` first. A part of a --series
    has by default the schema, policy and population of the latest part.

    Example: halfspace upload people people.csv --schema schema.json --epsilon 1
    """
    if new_people and series is None:
        raise Failure("--new-people goes with --series.", Exit.USAGE)
    missing = "--schema" if schema is None else "--epsilon" if epsilon is None else None
    if missing and series is None:
        raise Failure(f"Missing option {missing}.", Exit.USAGE)
    policy, options = flags.read_policy(locals()), files.read_options(reader)
    origin = sources.read_request(file, reader, options, dataset)
    declared = None if schema is None else files.load_schema(schema)
    with connect() as db:
        if latest := _latest_part(db, series):
            declared, policy = _defaults(latest, declared, policy)
        if declared is None or "epsilon" not in policy:
            raise Failure(f"The first part of {series} needs {missing}.", Exit.USAGE)
        population = population or (latest["population"] if latest else "default")
        membership = {"population": population, "series": series, "new_people": new_people}
        if not isinstance(origin, Path):
            db.admin.require_free(dataset)  # Before a database is set to work for minutes.
        with _checked(origin, declared, options, stored=schema is None) as checked:
            db.admin.require_free(dataset)
            document = checked.schema.model_dump(mode="json", exclude_unset=True)
            policy, delta = _planned(db.admin, checked.rows, policy, document)
            _show_total(db.admin, epsilon=policy["epsilon"], delta=delta, **membership)
            _agree_to_cap(checked)
            terms = membership | {"allow_duplicate": allow_duplicate}
            _send(db.admin, dataset, checked, document, policy, terms)
        note("Uploaded. The server is preparing the dataset.")
        try:
            view = db.dataset(dataset).wait()
        except KeyboardInterrupt:
            note(f"The server carries on. To follow it: halfspace status {dataset} --wait")
            raise
    if fallback := (view["outlook"] or {}).get("fallback"):
        warn([fallback])
    say()
    print_table(summary.facts(view))
    say(f"\nTo let an analyst in: halfspace grant {series or dataset} NAME")


def _latest_part(db: halfspace.Connection, series: str | None) -> dict[str, Any] | None:
    if series is None:
        return None
    parts = (view for view in reversed(db.catalog()) if view["series"] == series.lower())
    return next((view for view in parts if view["status"] != "awaiting_data"), None)


def _defaults(
    latest: dict[str, Any], schema: "Schema | None", policy: dict[str, Any]
) -> tuple["Schema", dict[str, Any]]:
    """With a new epsilon the policy is planned anew. Other flags amend the latest part's."""
    from app.schema import Schema

    if schema is None:
        note(f"The schema is that of {latest['name']}.")
    if "epsilon" not in policy:
        policy = latest["policy"] | policy
        note(f"The policy follows that of {latest['name']}: {flags.as_flags(policy)}")
    return schema or Schema.model_validate(latest["schema"]), policy


@contextmanager
def _checked(
    origin: "Path | Request", schema: "Schema", options: "ReadOptions", *, stored: bool
) -> Iterator[_Checked]:
    from app.ingest import ReadLimits, read_table
    from app.ingest.problems import plural

    if not isinstance(origin, Path):
        with sources.loaded(origin, schema, again=stored) as cells:
            table = cells.table
            size = f"{plural(table.rows, 'row')} in {plural(table.codes.shape[1], 'cell')}"
            note(f"The source fits the schema: {size}.")
            warn(cells.warnings)
            yield _Checked(cells.path, cells.schema, {}, table.rows, table.dropped, table.warnings)
        return
    with files.reading(origin), reporting(True) as report:
        report("Checking", None)
        # How large a file may be is the server's own setting.
        table = read_table(origin, schema, options, ReadLimits(unpacked_bytes=2**62))
    note(f"The file fits the schema: {plural(table.rows, 'row')}.")
    warn(table.warnings)
    yield _Checked(
        origin,
        schema,
        options.model_dump(exclude_none=True),
        table.rows,
        table.dropped,
        table.warnings,
    )


def _planned(
    admin: Admin, rows: int, policy: dict[str, Any], schema: Any
) -> tuple[dict[str, Any], float]:
    """The policy to fix, and its delta. One that buys nothing is refused before any row is sent.

    For people the planner neither refuses nor recommends by `rows`, which is private.
    """
    comparison = compare(admin, rows, schema, policy)
    if "mechanism" not in policy and comparison["recommended"]:
        # The API's default is median, on which a small table would waste its only budget.
        policy = policy | {"mechanism": comparison["recommended"]}
        if policy["mechanism"] != comparison["policy"]["mechanism"]:
            comparison = compare(admin, rows, schema, policy)
    for advice in comparison["advice"]:
        note(f"Planner: {advice}")
    return policy, comparison["policy"]["delta"]


def _show_total(admin: Admin, **dataset: Any) -> None:
    quote = admin.quote_upload(**dataset)
    if quote["refusal"] is not None:
        raise halfspace.errors.refusal(quote["refusal"])
    after = quote["after"]
    which = "the new population" if quote["new"] else "population"
    note(f"This brings {which} {after['name']} to {summary.privacy(after)} ({summary.cap(after)}).")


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
    admin: Admin, name: str, checked: _Checked, schema: Any, policy: Any, terms: dict[str, Any]
) -> None:
    options = checked.options | terms
    with files.reading(checked.path), showing_warnings(checked.known):
        try:
            admin.upload(name, checked.path, schema, policy, wait=False, **options)
        except KeyboardInterrupt:
            note(f"Cancelled. If the server had taken the file, `halfspace status` has {name}.")
            raise
