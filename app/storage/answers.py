"""Answers, found again by their predicate's key, and the history of who was told what."""

import secrets
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.replies import Figures
from app.storage.tables import answers, history
from mechanism.records import Answer, Kind

PLAIN = 0
"""The `tolerance` of easy and hard answers."""


class Stored(NamedTuple):
    tolerance: int
    kind: Kind
    count: int  # type: ignore[assignment]  # hides tuple.count
    low: int
    high: int
    stderr: float | None
    unclipped: int | None


Found = Mapping[bytes, Sequence[Stored]]

_ADD, _ADD_LINES = answers.insert(), history.insert()
_FIND = sa.select(*answers.c["key", *Stored._fields]).where(
    answers.c.dataset_id == sa.bindparam("dataset"), answers.c.key.in_(sa.bindparam("keys"))
)
# Given a list, PostgreSQL reads all the answers of a dataset that its statistics call small, as
# they do every new one. OFFSET keeps it from turning these look-ups back into that.
_FIND_EACH = sa.text(
    f"""SELECT found.* FROM unnest(CAST(:keys AS bytea[])) AS wanted, LATERAL (
        SELECT key, {", ".join(Stored._fields)} FROM answers
        WHERE dataset_id = :dataset AND key = wanted OFFSET 0
    ) AS found"""
)


def find(connection: Connection, dataset_id: int, keys: Collection[bytes]) -> Found:
    """All the answers that have these keys."""
    found: dict[bytes, list[Stored]] = {}
    statement = _FIND_EACH if connection.dialect.name == "postgresql" else _FIND
    for key, *stored in connection.execute(statement, {"dataset": dataset_id, "keys": list(keys)}):
        found.setdefault(key, []).append(Stored(*stored))
    return found


def repeated(earlier: Sequence[Stored], tolerance: int) -> Stored | None:
    """The one that a query with this tolerance repeats.

    Of several direct answers that are tight enough the loosest is taken. It is the oldest, so a
    retry gets the same answer whatever has been bought since.
    """
    fitting = (s for s in earlier if s.tolerance == tolerance or PLAIN < s.tolerance < tolerance)
    return max(fitting, default=None)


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
            "stderr": answer.stderr,
            "unclipped": answer.unclipped,
        }
        for key, answer in new.items()
        if answer.interval is not None
    ]
    if rows:
        connection.execute(_ADD, rows)


class Line(NamedTuple):
    """Of the history. `query` is JSON, and the last two are from `replies.split`."""

    analyst: int | None
    query: str
    reply: str
    figures: Figures | None = None


def add_history(connection: Connection, dataset_id: int, after: int, lines: Sequence[Line]) -> None:
    """They take the numbers that follow `after`."""
    if rows := [_row(dataset_id, number, line) for number, line in enumerate(lines, after + 1)]:
        connection.execute(_ADD_LINES, rows)


def add_line(connection: Connection, dataset_id: int, number: int, line: Line) -> None:
    connection.execute(_ADD_LINES, _row(dataset_id, number, line))


def amend_history(connection: Connection, dataset_id: int, number: int, line: Line) -> None:
    statement = history.update().filter_by(dataset_id=dataset_id, number=number)
    connection.execute(statement.values(_reply(line)))


def _row(dataset_id: int, number: int, line: Line) -> dict[str, Any]:
    place = {"dataset_id": dataset_id, "number": number, "time": time.time()}
    return place | {"analyst_id": line.analyst, "query": line.query, **_reply(line)}


def _reply(line: Line) -> dict[str, Any]:
    digest, content = line.figures or (None, "")
    size = len(line.query) + len(line.reply) + len(content)
    return {"reply": line.reply, "figures": digest, "size": size}


def rehearse(connection: Connection, dataset_id: int, size: int) -> None:
    """Write an answer and `size` bytes of history, and take them out again."""
    add(connection, dataset_id, {b"": Answer("easy", 0, (0, 0))}, PLAIN)
    add_line(connection, dataset_id, 0, Line(None, "", secrets.token_urlsafe(size)))
    connection.execute(answers.delete().filter_by(dataset_id=dataset_id, key=b""))
    connection.execute(history.delete().filter_by(dataset_id=dataset_id, number=0))
