"""`halfspace status`."""

import textwrap
from typing import Annotated, Any

import typer

from app.cli.client import Client, explained
from app.cli.failure import Exit, Failure
from app.cli.options import AnyDataset, AsJson
from app.cli.output import percent, print_document, print_table, progress, say
from halfspace import Dataset, summary


def status(
    dataset: AnyDataset = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until it is prepared.")] = False,
    as_json: AsJson = False,
) -> None:
    """List your datasets, or show one with its budget and columns."""
    if wait and dataset is None:
        raise Failure("--wait needs a dataset's name.", Exit.USAGE)
    with Client() as client:
        if dataset is None:
            listing = client.call("GET", "/v1/datasets")
            if as_json:
                print_document(listing)
            else:
                _print_listing(client, listing["items"])
            return
        path = f"/v1/datasets/{dataset}"
        view = wait_until_prepared(client, dataset) if wait else client.call("GET", path)
        if as_json:
            print_document(view)
            return
        print_summary(view)
        if outlook := view.get("outlook"):
            say("\n".join(["", *map(textwrap.fill, outlook["prospects"])]))
        say()
        print_table(summary.column_rows(view["schema"]["columns"]))
        if view["id"] is not None:
            _print_grants(client.call("GET", f"{path}/grants")["items"])


def wait_until_prepared(client: Client, dataset: str) -> Any:
    with progress() as bar, explained():
        task = bar.add_task("Preparing", total=1)
        shown = Dataset(client.transport, dataset, lambda _, done: bar.update(task, completed=done))
        return shown.wait()


def print_summary(view: dict[str, Any]) -> None:
    print_table(summary.facts(view))


def _print_listing(client: Client, views: list[dict[str, Any]]) -> None:
    me = client.call("GET", "/v1/me")
    admin = me["role"] == "admin"
    say(f"{client.url}, as {'the admin' if admin else me['name']}\n")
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


def _print_grants(grants: list[dict[str, Any]]) -> None:
    if grants:
        say()
        rows = [[grant["analyst"], *summary.shares(grant)] for grant in grants]
        print_table([["analyst", "share", "spent", "left"], *rows], right=range(1, 4))
