"""Who had access to a dataset, who asked it, and who downloaded what. All outlive the dataset."""

import time
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage import tables
from app.storage.tables import access_periods, analysts, erased_histories, grants, history

Ending = Literal["share_changed", "grant_removed", "token_revoked", "dataset_deleted"]
DownloadKind = Literal["synthetic", "replicates"]


class Asking(NamedTuple):
    queries: int
    first_asked: float
    last_asked: float


def record_access(connection: Connection, analyst: int, ending: Ending) -> None:
    """After a change to the analyst's grants or token, with their row still locked.

    A period is open for each grant that a token can use. Others end now, for the reason given.
    """
    usable = (
        sa.select(grants.c.dataset_id, grants.c.share)
        .join(analysts)
        .where(analysts.c.id == analyst, analysts.c.token_hash.is_not(None), grants.c.active)
    )
    is_open = (access_periods.c.analyst_id == analyst) & access_periods.c.ended.is_(None)
    opened = sa.select(access_periods.c.dataset_id, access_periods.c.share).where(is_open)
    wanted, found = (set(connection.execute(each)) for each in (usable, opened))
    now = time.time()
    for dataset_id, _ in found - wanted:
        period = access_periods.update().where(is_open).filter_by(dataset_id=dataset_id)
        connection.execute(period.values(until=now, ended=ending))
    for dataset_id, share in wanted - found:
        values = {"dataset_id": dataset_id, "analyst_id": analyst, "share": share, "since": now}
        connection.execute(access_periods.insert(), values)


def access(connection: Connection, dataset_id: int) -> list[dict[str, Any]]:
    """The periods take no notice of the dataset's deletion."""
    return _lines(connection, access_periods, dataset_id)


def record_download(
    connection: Connection, dataset_id: int, analyst: int | None, kind: DownloadKind, rows: int
) -> None:
    line = {"dataset_id": dataset_id, "analyst_id": analyst, "kind": kind, "rows": rows}
    connection.execute(tables.downloads.insert().values(time=time.time(), **line))


def downloads(connection: Connection, dataset_id: int) -> list[dict[str, Any]]:
    return _lines(connection, tables.downloads, dataset_id)


def asking(connection: Connection, dataset_id: int) -> dict[int | None, Asking]:
    """Each asker's lines of the history, as they stand or as they stood before their erasure."""
    rows = _summary(connection, dataset_id) or connection.execute(_counted(dataset_id))
    return {analyst: Asking(*figures) for analyst, *figures in rows}


def summarise_history(connection: Connection, dataset_id: int) -> None:
    """Before the history is erased. A second call changes nothing."""
    if not _summary(connection, dataset_id):
        columns = ["analyst_id", *Asking._fields, "dataset_id"]
        counted = _counted(dataset_id).add_columns(sa.literal(dataset_id))
        connection.execute(erased_histories.insert().from_select(columns, counted))


def _summary(connection: Connection, dataset_id: int) -> list[Any]:
    statement = sa.select(*erased_histories.c["analyst_id", *Asking._fields])
    return list(connection.execute(statement.filter_by(dataset_id=dataset_id)))


def _counted(dataset_id: int) -> sa.Select[*tuple[Any, ...]]:
    figures = sa.func.count(), sa.func.min(history.c.time), sa.func.max(history.c.time)
    lines = sa.select(history.c.analyst_id, *figures).where(history.c.dataset_id == dataset_id)
    return lines.group_by(history.c.analyst_id)


def _lines(connection: Connection, table: sa.Table, dataset_id: int) -> list[dict[str, Any]]:
    """Oldest first. Each has the table's columns and `analyst`, a name or None for the admin."""
    named = sa.select(table, analysts.c.name.label("analyst")).outerjoin_from(table, analysts)
    statement = named.where(table.c.dataset_id == dataset_id).order_by(table.c.id)
    return [dict(line) for line in connection.execute(statement).mappings()]
