"""The revisions of each dataset. They are public, and outlive a deletion."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.datasets import State
from app.storage.tables import revisions


class Revision(NamedTuple):
    """`changes` is the admin's bound. So many `halfspaces` and `noisy_tables` came before it."""

    number: int
    time: float
    changes: int
    halfspaces: int
    noisy_tables: int


def of(connection: Connection, dataset_id: int) -> list[Revision]:
    statement = sa.select(*revisions.c[Revision._fields]).filter_by(dataset_id=dataset_id)
    return [Revision(*row) for row in connection.execute(statement.order_by(revisions.c.number))]


def add(connection: Connection, state: State, changes: int) -> None:
    """`state` has the new revision's number."""
    line = Revision(state.revision, time.time(), changes, state.halfspaces, state.noisy_tables)
    connection.execute(
        revisions.insert().values(dataset_id=state.id, erased=False, **line._asdict())
    )


def note_erased(connection: Connection, dataset_id: int) -> None:
    connection.execute(revisions.update().filter_by(dataset_id=dataset_id).values(erased=True))


def changes_since(made: Sequence[Revision], counter: str, number: int) -> int:
    """The bounds, added up, of those that followed the halfspace or noisy table of this number."""
    return sum(each.changes for each in made if getattr(each, counter) >= number)
