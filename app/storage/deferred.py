"""A PostgreSQL transaction under a lock, sent as one statement if that can be done.

Each round trip costs more than the work that it carries. So a write that has a `merged` form is
held back, and those that are held go together: one statement is a transaction by itself. Any other
use of the connection begins an ordinary transaction, and sends what was held first.

No pooler splits a statement or a transaction, so the lock that is checked in one holds throughout.
"""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, cast

import sqlalchemy as sa
from psycopg.errors import InvalidTextRepresentation
from sqlalchemy import Connection
from sqlalchemy.exc import DataError

from app.logs import log
from app.storage.database import StaleStateError, transaction
from app.storage.prepared import Holding, Merged, Prepared, Values

_LOST, _STALE = "halfspace: the lock is lost", "halfspace: the state is stale"
_to_json = json.JSONEncoder(
    ensure_ascii=False, allow_nan=False, default=lambda octets: f"\\x{octets.hex()}"
).encode


@contextmanager
def deferring(connection: Connection, holder: str) -> Iterator[Connection]:
    """`holder` is the mark that the lock left on the session."""
    with ExitStack() as stack:
        deferred = _Deferred(connection, holder, stack)
        yield cast(Connection, deferred)
        if deferred.held:
            deferred.send()


class _Deferred(Holding):
    def __init__(self, connection: Connection, holder: str, stack: ExitStack) -> None:
        self._connection, self._holder, self._stack = connection, holder, stack
        self.held: dict[Merged, str] = {}
        self._begun = False

    def hold(self, write: Merged, rows: Sequence[Values]) -> bool:
        # The parts of one statement do not see each other's changes.
        if self._begun or any(write.table == other.table for other in self.held):
            return False
        self.held[write] = _to_json(rows)
        return True

    def send(self) -> None:
        held, self.held = self.held, {}
        values = {write.table: rows for write, rows in held.items()} | {"holder": self._holder}
        try:
            _together(tuple(held)).select(self._connection, values)
        except DataError as error:
            if isinstance(error.orig, InvalidTextRepresentation):
                if _LOST in str(error.orig.diag.message_primary):
                    log("lock_lost", logging.ERROR)
                    raise sa.exc.DisconnectionError(
                        "this session no longer holds the lock"
                    ) from None
                if _STALE in str(error.orig.diag.message_primary):
                    raise StaleStateError from None
            raise

    def __getattr__(self, name: str) -> Any:
        if not self._begun:
            self._begun = True
            self._stack.enter_context(transaction(self._connection, "BEGIN"))
            self.send()
        return getattr(self._connection, name)


@cache
def _together(writes: tuple[Merged, ...]) -> Prepared:
    """Plain SQL cannot raise an error, so a failed check reads its own words as a number."""
    parts, checks = [], ""
    for write in writes:
        sql, name = write.sql.format(rows=f"CAST(:{write.table} AS json)"), f"to_{write.table}"
        parts.append(f"{name} AS ({sql} RETURNING 1)" if write.required else f"{name} AS ({sql})")
        checks += f" WHEN NOT EXISTS (SELECT FROM {name}) THEN '{_STALE}'" * write.required
    lost = f"WHEN current_setting('halfspace.holder', true) IS DISTINCT FROM :holder THEN '{_LOST}'"
    check = f"SELECT CAST(CASE {lost}{checks} ELSE '1' END AS integer)"
    return Prepared(sa.text(f"WITH {', '.join(parts)} {check}" if parts else check))
