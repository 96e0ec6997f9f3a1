"""The report for an auditor. It reads only what outlives a deletion, and nothing private."""

import time
from typing import Any

from sqlalchemy import Connection

from app.service.core import Service
from app.service.datasets import populations, views
from app.service.people.access import ADMIN
from app.storage import audit_trail, datasets
from app.storage.datasets import State
from app.storage.populations import caps

_PUBLIC = "policy", "rows", "rows_exact", "budget", "revisions"


def report(service: Service, name: str) -> dict[str, Any]:
    with service.database.snapshot() as connection:
        population = populations.view(connection, name)
        members = population["datasets"]
        return population | {
            "generated_at": time.time(),
            "caps": [{"time": when, **cap._asdict()} for when, cap in caps(connection, name)],
            "datasets": [member | _dataset(connection, member["id"]) for member in members],
        }


def _dataset(connection: Connection, dataset_id: int) -> dict[str, Any]:
    state = datasets.get(connection, dataset_id)
    shown = views.public_view(connection, state)
    person = shown["schema"].get("person")
    downloads = audit_trail.downloads(connection, dataset_id)
    return {field: shown[field] for field in _PUBLIC} | {
        "protects": "rows" if person is None else "people",
        "max_rows_a_person": None if person is None else person["max_rows"],
        "error_bound": (shown["plan"] or {}).get("error_bound"),
        "access": _access(connection, state),
        "usage": views.spenders(connection, state),
        "downloads": [line | {"analyst": line["analyst"] or ADMIN.name} for line in downloads],
    }


def _access(connection: Connection, state: State) -> list[dict[str, Any]]:
    """A deletion ends every period, though the grants stay."""
    periods = []
    for period in audit_trail.access(connection, state.id):
        if state.deleted and _after(period["since"], state):
            continue
        if state.deleted and (period["ended"] is None or _after(period["until"], state)):
            period |= {"until": state.deleted_at, "ended": "dataset_deleted"}
        periods.append(period | {"budget_share": period["share"]})
    return periods


def _after(moment: float | None, deleted: State) -> bool:
    """A time that was not recorded is earlier than all that were."""
    return (moment or 0) > (deleted.deleted_at or 0)
