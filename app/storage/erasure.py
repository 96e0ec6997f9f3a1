"""Erasing a dataset, a little in each transaction, so that other datasets go on answering."""

import sqlalchemy as sa

from app.storage import audit_trail, tables
from app.storage.database import Store


def erase_rows(store: Store, dataset_id: int) -> None:
    _erase(store, dataset_id, tables.private_parts.c.number, 2)
    with store.write() as connection:
        connection.execute(
            tables.definitions.update().filter_by(dataset_id=dataset_id), {"lines": None}
        )
        connection.execute(tables.private_summaries.delete().filter_by(dataset_id=dataset_id))


def erase_other_rows(store: Store, dataset_id: int, revision: int) -> None:
    """All but those of this revision."""
    number, first = tables.private_parts.c.number, revision * tables.PARTS_IN_A_REVISION
    _erase(store, dataset_id, number, 2, ~number.between(first, first + tables.PARTS_IN_A_REVISION))


def erase_releases(store: Store, dataset_id: int) -> None:
    """All releases. The definition, ledger, grants, fingerprints and audit trail stay."""
    with store.write() as connection:
        audit_trail.summarise_history(connection, dataset_id)
    _erase(store, dataset_id, tables.checkpoints.c.version, 1)
    _erase(store, dataset_id, tables.survey_rounds.c.number, 8)
    _erase(store, dataset_id, tables.halfspaces.c.number, 1_000)
    _erase(store, dataset_id, tables.noisy_tables.c.number, 100)
    _erase(store, dataset_id, tables.memos.c.key, 1_000)
    _erase(store, dataset_id, tables.answers.c.key, 10_000)
    _erase(store, dataset_id, tables.history.c.number, 2_000)
    _erase(store, dataset_id, tables.figures.c.digest, 100)


def _erase(
    store: Store,
    dataset_id: int,
    order: sa.ColumnElement[object],
    step: int,
    *only: sa.ColumnElement[bool],
) -> None:
    table = order.table
    owned = sa.and_(table.c.dataset_id == dataset_id, *only)
    boundary = sa.select(order).where(owned).order_by(order).offset(step).limit(1)
    while True:
        with store.write() as connection:
            last = connection.scalar(boundary)
            some = owned if last is None else owned & (order <= last)
            connection.execute(table.delete().where(some))
        if last is None:
            return
