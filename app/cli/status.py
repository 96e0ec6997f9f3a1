"""`halfspace status`."""

import shutil
import time
from typing import Annotated, Any

import typer

from app.cli.client import Client
from app.cli.failure import Exit, Failure
from app.cli.options import AnyDataset, AsJson
from app.cli.output import percent, print_document, print_table, progress, say
from app.cli.plan import privacy

_POLL_SECONDS = 0.25
_MOST_VALUES = 30

_STATES = {
    "awaiting_data": "awaiting_data: no file has been accepted yet",
    "exhausted": "exhausted: no new query can be checked; earlier answers still repeat",
    "failed": "failed: the server's log has the cause, and the admin can retry the preparation",
}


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
        say()
        _print_columns(view["schema"]["columns"])
        if view["id"] is not None:
            _print_grants(client.call("GET", f"{path}/grants")["items"])


def wait_until_prepared(client: Client, dataset: str) -> Any:
    path = f"/v1/datasets/{dataset}"
    with progress() as bar:
        task = bar.add_task("Preparing", total=1)
        while (view := client.call("GET", path))["status"] == "preparing":
            bar.update(task, completed=view["progress"])
            time.sleep(_POLL_SECONDS)
    if view["status"] == "failed":
        raise Failure(
            f"The preparation of {dataset} failed, and the server's log has the cause. The rows "
            f"are kept: once that is mended, the admin can POST {client.url}{path}/retry"
        )
    if view["status"] == "awaiting_data":
        raise Failure(f"{dataset} has no data yet, so there is nothing to wait for.")
    return view


def print_summary(view: dict[str, Any]) -> None:
    policy, plan = view["policy"], view["plan"]
    lines = [["dataset", view["name"]], ["status", _STATES.get(view["status"], _state(view))]]
    lines.append(["privacy", f"{privacy(policy)}, by the {policy['mechanism']} mechanism"])
    if plan is not None:
        bound = f"{plan['error_bound']:,} rows ({percent(policy['accuracy'])})"
        hard = f"{view['hard_queries']:,} of at most {view['max_hard_queries']:,}"
        spent, left = (percent(view["budget"][part]) for part in ("spent", "remaining"))
        survey = plan.get("survey_share")
        surveyed = f" (the opening survey takes {percent(survey)})" if survey else ""
        lines += [
            ["rows", f"{view['rows']:,}"],
            ["accuracy", f"within {bound}, with {percent(policy['confidence'])} confidence"],
            ["answered", f"{view['answered']:,}"],
            ["hard", f"{hard}, at {percent(plan['hard_query_cost'])} of the budget each"],
            ["budget", f"{left} left, {spent} spent{surveyed}"],
        ]
    if share := view["share"]:
        cap, spent, left = _shares(share)
        lines.append(["your share", f"{left} left, {spent} spent, of at most {cap}"])
    print_table(lines)


def _state(view: dict[str, Any]) -> str:
    preparing = view["status"] == "preparing"
    return f"preparing ({view['progress']:.0%})" if preparing else str(view["status"])


def _shares(grant: dict[str, Any]) -> list[str]:
    return [percent(grant[part]) for part in ("budget_share", "spent", "remaining")]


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
        table.append([view["name"], _state(view), *spelt, left])
    print_table(table, right=range(2, 6))


def _print_grants(grants: list[dict[str, Any]]) -> None:
    if grants:
        say()
        rows = [[grant["analyst"], *_shares(grant)] for grant in grants]
        print_table([["analyst", "share", "spent", "left"], *rows], right=range(1, 4))


def _print_columns(columns: list[dict[str, Any]]) -> None:
    taken = max(len(column["name"]) for column in columns) + len("  category  ")
    room = shutil.get_terminal_size().columns - taken
    table = [["column", "type", "values"]]
    for column in columns:
        first, *others = _values(column)
        table.append([column["name"], column["type"], first])
        for value in others:
            if len(table[-1][2]) + len(value) + len(", ,") <= room:
                table[-1][2] += f", {value}"
            else:
                table[-1][2] += ","
                table.append(["", "", value])
    print_table(table)


def _values(column: dict[str, Any]) -> list[str]:
    """What a condition may say of the column, spelt as it would be there."""
    if column["type"] == "category":
        other = [] if column.get("other") is None else [column["other"]]
        labels = dict.fromkeys([*column["values"], *other])
        values = ["'" + label.replace("'", "''") + "'" for label in labels]
    elif column["type"] == "boolean":
        values = ["TRUE", "FALSE"]
    elif column.get("edges"):
        values = [str(edge).removesuffix(".0") for edge in column["edges"]]
        values[0] = f"bins with edges {values[0]}"
    else:
        unit = f" by {column.get('unit', 'day')}" if column["type"] == "date" else ""
        values = [f"{column['min']} to {column['max']}{unit}"]
    if len(values) > _MOST_VALUES:
        values[_MOST_VALUES:] = [f"and {len(values) - _MOST_VALUES:,} more (see --json)"]
    remarks = {"clamp": "clamped", "nullable": "or NULL"}
    return values + [remark for field, remark in remarks.items() if column.get(field)]
