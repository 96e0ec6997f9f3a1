"""The ledger, the halfspaces and the history, a page at a time."""

import json
from typing import Any

from app.service.core import Service
from app.service.datasets.views import budget_view
from app.service.errors import no_dataset
from app.service.people.access import ADMIN, Caller, find_dataset
from app.storage import datasets, pages, people, replies, tables
from app.storage.pages import Paging
from mechanism.privacy.budget import as_share


def ledger(service: Service, name: str, dataset_id: int | None, paging: Paging) -> dict[str, Any]:
    """Of the latest dataset of this name, deleted or not, unless `dataset_id` picks an earlier one.

    An open reservation stands after the newest line, so the lines always add up to `spent`.
    """
    with service.database.snapshot() as connection:
        named = [s for s in datasets.ever_named(connection, name) if dataset_id in (None, s.id)]
        if not named:
            raise no_dataset(name)
        state = named[-1]
        lines, following = pages.page(connection, tables.ledger, state.id, paging)
        if state.reserved and (paging.cursor if paging.descending else following) is None:
            names = {analyst.id: analyst.name for analyst in people.everyone(connection)}
            reservation = {
                "number": None,
                "kind": "reserved",
                "amount": state.reserved,
                "answered": state.answered,
                "analyst": None if state.reserved_by is None else names[state.reserved_by],
                "time": state.reserved_at,
                "condition": None,
            }
            lines.insert(0 if paging.descending else len(lines), reservation)
    items = [_signed(line) | {"cost": as_share(line["amount"])} for line in lines]
    return {"items": items, "next": following, "budget": budget_view(state)}


def halfspaces(service: Service, name: str, paging: Paging) -> dict[str, Any]:
    with service.database.read() as connection:
        state = find_dataset(connection, ADMIN, name)
        lines, following = pages.page(connection, tables.halfspaces, state.id, paging)
    return {"items": [_signed(line) for line in lines], "next": following}


def history(
    service: Service, caller: Caller, name: str, paging: Paging, search: str
) -> dict[str, Any]:
    words = map(pages.mentions, search.split())
    with service.database.snapshot() as connection:
        state = find_dataset(connection, caller, name)
        page = pages.page(connection, tables.history, state.id, paging, caller.analyst_id, words)
        for line in page.lines:
            line["query"] = json.loads(line["query"])
            line["reply"] = replies.joined(connection, state.id, line["reply"], line.pop("figures"))
    return {"items": list(map(_signed, page.lines)), "next": page.next}


def _signed(line: dict[str, Any]) -> dict[str, Any]:
    return line | {"analyst": line["analyst"] or ADMIN.name}
