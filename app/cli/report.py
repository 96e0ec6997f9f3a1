"""`halfspace report`."""

import textwrap
from collections.abc import Collection
from typing import Annotated

import typer

from app.cli.connection import connect
from app.cli.options import AsJson, group_name
from app.cli.output import print_document, print_table, say
from app.cli.population import moment, print_population
from halfspace import summary
from halfspace.rounding import percent
from halfspace.values import Json

_METHOD = (
    "The total adds each dataset's whole epsilon and delta, whatever was spent, deleted ones "
    "included. A series' first part and its parts of new people count once, at their largest, on "
    "the admin's word. Spending is a share of one dataset's budget. Times are in UTC."
)


def report(
    population: Annotated[
        str, typer.Argument(callback=group_name, help="The population's name.")
    ] = "default",
    as_json: AsJson = False,
) -> None:
    """Print a report for an auditor: promises, spending, access and downloads.

    It outlives a deletion, and holds no private value.

    Example: halfspace report patients > report.txt
    """
    with connect() as db:
        document = db.admin.report(population)
    if as_json:
        print_document(document)
        return
    _heading(f"Privacy report, {moment(document['generated_at'])}")
    print_population(document)
    say(f"\n{textwrap.fill(_METHOD, 80)}")
    caps = [[moment(cap["time"]), summary.cap(cap)] for cap in document["caps"]]
    _section("Caps", ["set", "cap"], caps)
    for dataset in document["datasets"]:
        say()
        _print_dataset(dataset)


def _print_dataset(dataset: Json) -> None:
    _heading(f"Dataset {dataset['name']}")
    print_table(_promise(dataset))
    revisions = [
        [str(each["number"]), moment(each["time"]), f"{each['changes']:,}"]
        for each in dataset["revisions"]
    ]
    _section("Revisions", ["number", "time", "most rows changed"], revisions, (0, 2))
    access = [*map(_period, dataset["access"])]
    _section("Access", ["analyst", "share", "from", "until", "ended by"], access, (1,))
    usage = [*map(_usage, dataset["usage"])]
    _section("Spending", ["who", "spent", "queries", "first", "last"], usage, (1, 2))
    downloads = [
        [each["analyst"], moment(each["time"]), each["kind"], f"{each['rows']:,}"]
        for each in dataset["downloads"]
    ]
    _section("Downloads", ["who", "time", "table", "rows"], downloads, (3,))


def _promise(dataset: Json) -> list[list[str]]:
    policy, most = dataset["policy"], dataset["max_rows_a_person"]
    lines = [
        ["privacy", f"{summary.privacy(dataset)}, by the {policy['mechanism']} mechanism"],
        ["protects", "each row" if most is None else f"each person, of at most {most:,} rows"],
    ]
    if (rows := dataset["rows"]) is not None:
        lines.append(["rows", f"{rows:,}" if dataset["rows_exact"] else f"about {rows:,}"])
    if (bound := dataset["error_bound"]) is not None:
        confidence = percent(policy["confidence"])
        lines.append(["accuracy", f"within {bound:,} rows, with {confidence} confidence"])
    lines.append(["budget", f"{percent(dataset['budget']['spent'])} spent"])
    lines.append(["uploaded", moment(dataset["uploaded_at"])])
    if dataset["status"] in ("deleting", "deleted"):
        lines.append(["deleted", moment(dataset["deleted_at"])])
    return lines


def _period(period: Json) -> list[str]:
    ended = period["ended"]
    end = ["now", ""] if ended is None else [moment(period["until"]), ended.replace("_", " ")]
    return [period["analyst"], percent(period["budget_share"]), moment(period["since"]), *end]


def _usage(payer: Json) -> list[str]:
    spent, queries = percent(payer["spent"]), payer["queries"]
    if payer["analyst"] is None:
        return ["(the survey)", spent, "", "", ""]
    times = [moment(payer[end]) if queries else "" for end in ("first_asked", "last_asked")]
    return [payer["analyst"], spent, "not recorded" if queries is None else f"{queries:,}", *times]


def _heading(text: str) -> None:
    say(f"{text}\n{'=' * len(text)}")


def _section(
    title: str, heading: list[str], rows: list[list[str]], right: Collection[int] = ()
) -> None:
    say(f"\n{title}" if rows else f"\n{title}: none")
    if rows:
        print_table([heading, *rows], right)
