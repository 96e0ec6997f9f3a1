"""A statement's earlier reply, for one who cannot pay to have it checked again.

The history already holds that reply, so only its line's number is remembered. It is looked up by
the statement and who asks, and all that it holds has been released.
"""

import hashlib
import json
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection

from app.service.budget.receipts import as_text
from app.storage import answers, memos


class Bookmarks(NamedTuple):
    """The keys of the asker's own latest reply to a statement, and of anyone's."""

    own: bytes
    anyones: bytes

    @classmethod
    def of(cls, statement: object, analyst: int | None) -> Self:
        """`statement` is JSON that says all on which the reply depends, but for the rows."""
        common = hashlib.blake2b(as_text(["reply", statement]).encode(), digest_size=16).digest()
        own = hashlib.blake2b(common + str(analyst).encode(), digest_size=16).digest()
        return cls(own, common)

    def reply(self, connection: Connection, dataset_id: int) -> dict[str, Any] | None:
        for key in self:
            line = memos.find(connection, dataset_id, key)
            if line and (text := answers.reply_at(connection, dataset_id, line)):
                return dict(json.loads(text), kind="repeat")
        return None
