"""`halfspace status`."""

import textwrap
from typing import Annotated, Any

import typer

from app.cli.connection import connect
from app.cli.errors import Exit, Failure
from app.cli.options import AnyDataset, AsJson
from app.cli.output import print_document, print_table, say
from halfspace import Connection, summary
from halfspace.rounding import percent


def status(
    dataset: AnyDataset = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until it is prepared.")] = False,
    as_json: AsJson = False,
) -> None:
    """List your datasets and series, or show one with its budget and columns."""
    if wait and dataset is None:
        raise Failure("--wait needs a dataset's name.", Exit.USAGE)
    with connect() as db:
        if dataset is None:
            if as_json:
                print_document({"items": db.catalog(), "series": db.series()})
            else:
                _print_listing(db)
            return
        view = db.dataset(dataset).wait() if wait else db.dataset(dataset).view()
        if as_json:
            print_document(view)
            return
        print_table(summary.facts(view))
        if outlook := view.get("outlook"):
            say("\n".join(["", *map(textwrap.fill, outlook["prospects"])]))
        say()
        print_table(summary.column_rows(view["schema"]["columns"]))
        if db.me()["role"] == "admin":
            _print_grants(db.admin.grants(dataset))


def _print_listing(db: Connection) -> None:
    views, me = db.catalog(), db.me()
    admin = me["role"] == "admin"
    say(f"{db.url}, as {'the admin' if admin else me['name']}\n")
    if not views:
        remedy = "`halfspace upload` makes one" if admin else "ask the admin for a grant"
        say(f"No datasets: {remedy}.")
        return
    table = [["dataset", "status", "rows", "within rows", "answered", "left to spend"]]
    for view in views:
        figures = view["rows"], (view["plan"] or {}).get("error_bound"), view["answered"]
        spelt = ["" if figure is None else f"{figure:,}" for figure in figures]
        left = percent((view["share"] or view["budget"])["remaining"])
        table.append([view["name"], summary.state(view), *spelt, left])
    print_table(table, right=range(2, 6))
    if series := db.series():
        say()
        print_table([["series", "parts"], *([s["name"], ", ".join(s["parts"])] for s in series)])


def _print_grants(grants: list[dict[str, Any]]) -> None:
    if grants:
        say()
        rows = [
            [grant["analyst"] + " (revoked)" * grant["revoked"], *summary.shares(grant)]
            for grant in grants
        ]
        print_table([["analyst", "share", "spent", "left"], *rows], right=range(1, 4))
