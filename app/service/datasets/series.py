"""A series: one name for several datasets, each with its own budget, model and ledger."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from app.language import PART, Dataset, Stack
from app.schema import Schema, fold
from app.service.core import Service
from app.service.datasets.views import public_view
from app.service.errors import ServiceError, no_dataset
from app.service.people.access import ANSWERING, Caller
from app.storage import datasets, people, series
from app.storage.datasets import State
from app.storage.series import Part


def answering(connection: Connection, caller: Caller) -> dict[str, list[State]]:
    """The parts that can answer, of each series on all of whose parts the caller has a grant."""
    parts, found = series.parts(connection, caller.analyst_id), dict[str, list[State]]()
    closed = {part.series for part in parts if not part.granted}
    for part in parts:
        if part.series not in closed and part.state.status in ANSWERING:
            found.setdefault(part.series, []).append(part.state)
    return found


def find(connection: Connection, caller: Caller, name: str) -> list[Part]:
    """Its parts, or none for one who may see none. Some of a series never stands for the whole."""
    parts = series.parts(connection, caller.analyst_id, name.lower())
    granted = [part.state.name for part in parts if part.granted]
    if granted and len(granted) < len(parts):
        detail = (
            f"you have no grant on some part of series {parts[0].series!r}; name the parts that "
            "you may use, or ask the admin to grant the series"
        )
        raise ServiceError("not_found", detail, suggestions=granted)
    return parts if granted else []


def stack(parts: Sequence[tuple[str, Schema]]) -> Stack:
    """For its schema alone."""
    return Stack.series([Dataset(name, schema) for name, schema in parts])


def listing(service: Service, caller: Caller) -> list[dict[str, Any]]:
    with service.database.snapshot() as connection:
        return [_view(connection, *each) for each in answering(connection, caller).items()]


def show(service: Service, caller: Caller, name: str) -> dict[str, Any]:
    with service.database.snapshot() as connection:
        if (states := answering(connection, caller).get(name.lower())) is None:
            raise no_dataset(name)
        return _view(connection, name.lower(), states)


def _view(connection: Connection, name: str, states: Sequence[State]) -> dict[str, Any]:
    views = [public_view(connection, state) for state in states]
    stacked = stack([(view["name"], Schema.model_validate(view["schema"])) for view in views])
    schema, aligned = stacked.schema, stacked.aligned.values()
    described: dict[str, Any] = {
        "description": schema.description,
        "columns": [c.model_dump(mode="json", exclude_defaults=True) for c in schema.columns],
        "weight": schema.weight,
    }
    if (person := schema.person) is not None:
        limits = {"max_rows": schema.max_rows, "constant": person.constant}
        described["person"] = {"column": person.column, **limits}
    return {
        "name": name,
        "parts": [state.name for state in states],
        "rows": sum(view["rows"] or 0 for view in views),
        "rows_exact": all(view["rows_exact"] for view in views),
        "schema": {field: value for field, value in described.items() if value is not None},
        "unaligned": {each.column.name: each.fault for each in aligned if each.fault},
    }


def require_fitting(connection: Connection, name: str, schema: Schema, joins: str | None) -> None:
    """Of a new dataset, which `joins` a series or none. FROM must find one thing under a name."""
    if name.lower() == joins or series.is_named(connection, name.lower()):
        detail = f"{name!r} names a series; give each of its parts a name of its own"
        raise ServiceError("name_taken", detail)
    if joins is None:
        return
    if same := datasets.named_alike(connection, joins, None):
        detail = f"there is already a dataset {same[0].name!r}; choose another name for the series"
        raise ServiceError("name_taken", detail)
    names = [column.name for column in schema.columns]
    if PART in map(fold, [*names, schema.person.column] if schema.person else names):
        detail = f"a series adds the column {PART!r}, so its parts may have none; rename that one"
        raise ServiceError("invalid_request", detail)


def extend_grants(connection: Connection, dataset_id: int, name: str | None) -> None:
    """To a new part, in the transaction that accepts its rows."""
    for analyst, share in series.shares(connection, name).items() if name else ():
        if people.lock_share(connection, dataset_id, analyst) is None:
            people.give(connection, dataset_id, analyst, share)


def forget_if_empty(connection: Connection, name: str | None) -> None:
    """After a part has left. A later series of the same name must not inherit this one's grants."""
    if name is not None and not series.is_named(connection, name):
        series.withdraw(connection, series=name)
