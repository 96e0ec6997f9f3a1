"""What is remembered of a whole question, as a JSON document under a key of 16 bytes."""

import json
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import memos

_ONE = memos.c.dataset_id == sa.bindparam("dataset"), memos.c.key == sa.bindparam("name")
_FIND, _FORGET = sa.select(memos.c.content).where(*_ONE), memos.delete().where(*_ONE)
_ADD = memos.insert()


def find(connection: Connection, dataset_id: int, key: bytes) -> Any:
    """None if there is none."""
    return json.loads(connection.scalar(_FIND, {"dataset": dataset_id, "name": key}) or "null")


def keep(connection: Connection, dataset_id: int, texts: Mapping[bytes, str]) -> None:
    """Each replaces any earlier one with its key. The caller holds the dataset's lock."""
    if texts:
        connection.execute(_FORGET, [{"dataset": dataset_id, "name": key} for key in texts])
        rows = [{"dataset_id": dataset_id, "key": k, "content": text} for k, text in texts.items()]
        connection.execute(_ADD, rows)
