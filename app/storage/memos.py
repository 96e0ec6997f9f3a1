"""What is remembered of a whole question, as a JSON document under a key of 16 bytes."""

import json
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import memos

_FIND = sa.select(memos.c.content).where(
    memos.c.dataset_id == sa.bindparam("dataset"), memos.c.key == sa.bindparam("name")
)
_KEEP = sa.text(
    """INSERT INTO memos (dataset_id, key, content) VALUES (:dataset, :name, :content)
    ON CONFLICT (dataset_id, key) DO UPDATE SET content = excluded.content"""
)


def find(connection: Connection, dataset_id: int, key: bytes) -> Any:
    """None if there is none."""
    return json.loads(connection.scalar(_FIND, {"dataset": dataset_id, "name": key}) or "null")


def keep(connection: Connection, dataset_id: int, texts: Mapping[bytes, str]) -> None:
    """Each replaces any earlier one with its key. The caller holds the dataset's lock."""
    if rows := [{"dataset": dataset_id, "name": k, "content": text} for k, text in texts.items()]:
        connection.execute(_KEEP, rows)
