"""Telling whether a connection to PostgreSQL keeps one session for as long as it is open."""

from typing import Any

import sqlalchemy as sa

from app.settings import SettingsError

_ROUNDS = 4


def require_whole_sessions(engine: sa.Engine) -> None:
    """`engine` must have no pool, and set nothing: a shared session would pass that on to others.

    A pooler that shares sessions hands out either the last one used, so that two connections meet
    in one, or the next in turn, so that one connection sees several.
    """
    with engine.connect() as first:
        driver: Any = first.connection.driver_connection
        if _session(first) == driver.info.backend_pid:
            return  # a pooler greets its clients with a process id of its own making
        with engine.connect() as second:
            seen: tuple[set[int], set[int]] = (set(), set())
            for _ in range(_ROUNDS):
                for connection, sessions in zip((first, second), seen, strict=True):
                    sessions |= {_session(connection), _session(connection)}
    if seen[0] == seen[1] or max(map(len, seen)) > 1:
        raise SettingsError(
            "the database is behind a pooler that shares sessions between clients, such as "
            "PgBouncer with pool_mode = transaction, and a dataset's lock needs a session to "
            "itself. Point HALFSPACE_DATABASE_URL at PostgreSQL, or at a pool in session mode"
        )


def _session(connection: sa.Connection) -> int:
    return int(connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one())
