"""Populations, their caps, and the one that each dataset belongs to."""

import time
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import memberships, population_caps, populations

DEFAULT = "default"

_ENSURE = sa.text("INSERT INTO populations (name) VALUES (:name) ON CONFLICT DO NOTHING")


class Membership(NamedTuple):
    """The last three are None until the dataset's rows are accepted. From then on it counts."""

    population: str = DEFAULT
    series: str | None = None
    new_people: bool = False
    epsilon: float | None = None
    delta: float | None = None
    uploaded_at: float | None = None


class Cap(NamedTuple):
    max_epsilon: float | None = None
    max_delta: float | None = None


_MEMBERSHIP = memberships.c[Membership._fields]


def names(connection: Connection) -> list[str]:
    return list(connection.scalars(sa.select(populations.c.name).order_by(populations.c.name)))


def lock(connection: Connection, name: str) -> None:
    """Make the population if it is new. Other servers then wait here for this transaction."""
    connection.execute(_ENSURE, {"name": name})
    connection.execute(populations.select().filter_by(name=name).with_for_update()).one()


def enrol(connection: Connection, dataset_id: int, joining: Membership) -> None:
    """In place of any earlier membership."""
    lock(connection, joining.population)
    connection.execute(memberships.delete().filter_by(dataset_id=dataset_id))
    connection.execute(memberships.insert().values(dataset_id=dataset_id, **joining._asdict()))


def membership(connection: Connection, dataset_id: int) -> Membership:
    statement = sa.select(*_MEMBERSHIP).filter_by(dataset_id=dataset_id)
    return Membership(*connection.execute(statement).one())


def members(connection: Connection, name: str) -> dict[int, Membership]:
    """The datasets that count, deleted ones too, by id and in the order of their uploads."""
    statement = (
        sa.select(memberships.c.dataset_id, *_MEMBERSHIP)
        .where(memberships.c.population == name, memberships.c.uploaded_at.is_not(None))
        .order_by(memberships.c.uploaded_at, memberships.c.dataset_id)
    )
    return {dataset: Membership(*fields) for dataset, *fields in connection.execute(statement)}


def caps(connection: Connection, name: str) -> list[tuple[float, Cap]]:
    """Every cap that was ever set, with its time, oldest first."""
    statement = sa.select(*population_caps.c["time", *Cap._fields]).filter_by(population=name)
    rows = connection.execute(statement.order_by(population_caps.c.id))
    return [(when, Cap(*limits)) for when, *limits in rows]


def cap(connection: Connection, name: str) -> Cap:
    history = caps(connection, name)
    return history[-1][1] if history else Cap()


def set_cap(connection: Connection, name: str, new: Cap) -> None:
    """Call `lock` first."""
    line = {"population": name, "time": time.time(), **new._asdict()}
    connection.execute(population_caps.insert(), line)
