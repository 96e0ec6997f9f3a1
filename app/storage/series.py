"""The parts of each series, and the grants that hold for all its parts, present and future."""

from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.datasets import State
from app.storage.tables import datasets, grants, memberships, series_grants


class Part(NamedTuple):
    state: State
    series: str
    disjoint: bool
    """It is the series' first part or has `new_people`, so it shares nobody with another such."""
    granted: bool


_GRANTED = sa.exists().where(
    grants.c.dataset_id == datasets.c.id,
    grants.c.analyst_id == sa.bindparam("analyst"),
    grants.c.active,
)
_PARTS = (
    sa.select(*memberships.c["series", "new_people"], _GRANTED, *datasets.c[State._fields])
    .join_from(memberships, datasets)
    .where(memberships.c.series.is_not(None), memberships.c.uploaded_at.is_not(None))
    .order_by(memberships.c.uploaded_at, memberships.c.dataset_id)
)
_OF_ONE = _PARTS.where(memberships.c.series == sa.bindparam("name"))


def parts(connection: Connection, analyst: int | None, name: str | None = None) -> list[Part]:
    """Of one series or of all: the live datasets whose rows were accepted, oldest first."""
    rows = connection.execute(_OF_ONE if name else _PARTS, {"analyst": analyst, "name": name})
    found, begun = [], set()
    for series, new_people, granted, *fields in rows:
        if not (state := State(*fields)).deleted:
            disjoint = new_people or series not in begun
            found.append(Part(state, series, disjoint, analyst is None or granted))
        begun.add(series)
    return found


def is_named(connection: Connection, name: str) -> bool:
    """Whether a live dataset, with rows or not yet, belongs to a series of this name."""
    members = sa.select(memberships).join(datasets).where(datasets.c.live_name.is_not(None))
    return connection.execute(members.where(memberships.c.series == name)).first() is not None


def shares(connection: Connection, name: str) -> dict[int, float]:
    """By analyst."""
    statement = sa.select(*series_grants.c["analyst_id", "share"]).filter_by(series=name)
    return dict(connection.execute(statement.order_by("analyst_id")).all())


def granted_to(connection: Connection, analyst: int) -> list[str]:
    statement = sa.select(series_grants.c.series).filter_by(analyst_id=analyst)
    return list(connection.scalars(statement.order_by("series")))


def give(connection: Connection, name: str, analyst: int, share: float) -> None:
    withdraw(connection, series=name, analyst_id=analyst)
    connection.execute(series_grants.insert().values(series=name, analyst_id=analyst, share=share))


def withdraw(connection: Connection, **matching: str | int) -> None:
    """The grants of a `series`, of an `analyst_id`, or of both. Those on each part stay."""
    connection.execute(series_grants.delete().filter_by(**matching))
