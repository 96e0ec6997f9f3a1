"""Answers, found again by their predicate's key, and the history of who was told what."""

import time
from collections.abc import Collection, Mapping, Sequence
from itertools import islice

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import answers, history
from mechanism.records import Answer

PLAIN = 0
"""The `tolerance` of easy and hard answers."""

_KEYS_AT_ONCE = 1024
_FIND = sa.select(*answers.c["key", "tolerance", "count", "low", "high"]).where(
    answers.c.dataset_id == sa.bindparam("dataset"),
    answers.c.key.in_(sa.bindparam("keys", expanding=True)),
)
_ADD, _ADD_HISTORY = answers.insert(), history.insert()


def repeats(
    connection: Connection, dataset_id: int, keys: Collection[bytes], tolerance: int
) -> dict[bytes, Answer]:
    """The earlier answers that a query with this tolerance repeats.

    Of several direct answers that are tight enough the loosest is taken. It is the oldest, so a
    retry gets the same answer whatever has been bought since.
    """
    rows: list[sa.Row[bytes, int, int, int, int]] = []
    remaining = iter(keys)
    while some := list(islice(remaining, _KEYS_AT_ONCE)):
        rows += connection.execute(_FIND, {"dataset": dataset_id, "keys": some})
    return {
        key: Answer("repeat", count, (low, high))
        for key, stored, count, low, high in sorted(rows, key=lambda row: row[1])
        if stored == tolerance or PLAIN < stored < tolerance
    }


def add(
    connection: Connection, dataset_id: int, new: Mapping[bytes, Answer], tolerance: int
) -> None:
    rows = [
        {
            "dataset_id": dataset_id,
            "key": key,
            "tolerance": tolerance,
            "kind": answer.kind,
            "count": answer.count,
            "low": answer.interval[0],
            "high": answer.interval[1],
        }
        for key, answer in new.items()
        if answer.interval is not None
    ]
    if rows:
        connection.execute(_ADD, rows)


def add_history(
    connection: Connection,
    dataset_id: int,
    after: int,
    analyst: int | None,
    exchanges: Sequence[tuple[str, str]],
) -> None:
    """`exchanges` are (query, reply) as JSON, and take the numbers that follow `after`."""
    shared = {"dataset_id": dataset_id, "analyst_id": analyst, "time": time.time()}
    rows = [
        {**shared, "number": n, "size": len(query) + len(reply), "query": query, "reply": reply}
        for n, (query, reply) in enumerate(exchanges, after + 1)
    ]
    if rows:
        connection.execute(_ADD_HISTORY, rows)
