"""The SQLite that a system ships may be years old."""

import re
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from app.storage import sqlite
from app.storage.opening import open_database

pytestmark = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)

_SINCE_3_35 = re.compile(r"\b(RETURNING|DROP COLUMN|MATERIALIZED|STRICT)\b|->")


@pytest.mark.unmigrated
def test_the_server_sends_nothing_that_sqlite_3_34_lacks(start_server, monkeypatch):
    monkeypatch.setattr(sqlite3.dbapi2, "sqlite_version_info", (3, 34, 1))
    sent = []

    def note(_connection, _cursor, statement, *_rest):
        sent.append(statement)

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        server = start_server()
        path = server.load(mechanism="gaussian")
        server.analyst().ask("sex = 'F'")
        server.admin.ok("DELETE", path)
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert any("INSERT INTO datasets" in statement for statement in sent)
    assert list(filter(_SINCE_3_35.search, sent)) == []


def test_nobody_writes_while_another_connection_checkpoints(database, database_url, monkeypatch):
    """That is the race behind the WAL-reset bug. SQLite's own lock is free at both moments."""
    refused = []

    def try_to_write():
        with pytest.raises(sa.exc.OperationalError) as caught, other.write():
            pass
        refused.append(type(caught.value.orig).__name__)

    def commit(connection):
        connection.commit()  # an automatic checkpoint runs at the end of this
        try_to_write()

    def before(_connection, _cursor, statement, *_rest):
        if "wal_checkpoint" in statement:
            try_to_write()

    with closing(open_database(database_url)) as other:
        monkeypatch.setattr(sqlite, "_WAIT_SECONDS", 0)
        with database.write() as connection:
            monkeypatch.setattr(connection.dialect, "do_commit", commit)
            sa.event.listen(connection.engine, "before_cursor_execute", before)
        assert database.scrub()
    assert refused == ["LockBusyError"] * 2


def test_the_writer_holds_no_lock_between_writes_nor_after_a_failed_one(
    database, database_url, monkeypatch
):
    monkeypatch.setattr(sqlite, "_WAIT_SECONDS", 0)
    with closing(open_database(database_url)) as other:
        for one, rival in [(database, other), (other, database)] * 2:
            with one.write(), pytest.raises(sa.exc.OperationalError), rival.write():
                pass
            with pytest.raises(KeyError), one.write() as connection:
                connection.exec_driver_sql("DELETE FROM installation")
                raise KeyError
            with rival.write() as connection:
                assert connection.exec_driver_sql("SELECT count(*) FROM installation").scalar() == 1
