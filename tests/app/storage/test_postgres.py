"""PostgreSQL as it is deployed: behind a pooler, with timeouts, and by libpq's URLs."""

import socket
import time
from contextlib import ExitStack, closing

import psycopg
import pytest
import sqlalchemy as sa

from app.settings import SettingsError
from app.storage import answers, datasets, ledger
from app.storage.database import LockBusyError
from app.storage.opening import open_database
from app.storage.urls import read_url
from mechanism.records import Answer, Charge
from tests.app.storage.pgbouncer import pgbouncer

on_postgresql = pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)


def charge(store, dataset_id):
    with store.write() as connection:
        return ledger.settle(
            connection, datasets.get(connection, dataset_id), [Charge("direct", 5)]
        )


def a_dataset(database):
    with database.write() as connection:
        return datasets.create(connection, "people", {}, {}).id


@on_postgresql
@pytest.mark.parametrize("in_turn", [0, 1])
@pytest.mark.unmigrated
def test_a_pooler_that_shares_sessions_is_refused_untouched(database_url, tmp_path, in_turn):
    with pgbouncer(database_url, tmp_path, server_round_robin=in_turn) as pooler:
        with ExitStack() as others:  # leave the pool several sessions to choose from
            for _ in range(3):
                others.enter_context(psycopg.connect(pooler.url, autocommit=True)).execute("SELECT")
        pooler.command("SET pool_mode = 'transaction'")
        with pytest.raises(SettingsError, match="session mode"):
            open_database(pooler.url)
        with psycopg.connect(pooler.url, autocommit=True) as other:
            found = other.execute(
                "SELECT to_regclass('datasets'), current_setting('tcp_user_timeout')"
            )
            assert found.fetchone() == (None, "0")


@pytest.fixture
def pooled(database_url, tmp_path):
    """A pooler in session mode, and two servers' databases behind it."""
    with (
        pgbouncer(database_url, tmp_path, pool_mode="session") as pooler,
        closing(open_database(pooler.url)) as one,
        closing(open_database(pooler.url)) as other,
    ):
        yield pooler, one, other


@on_postgresql
def test_a_pooler_in_session_mode_keeps_locks_apart(pooled):
    _, one, other = pooled
    key = a_dataset(one)
    for turn in range(1, 9):  # enough for the driver to prepare its statements
        with one.locked(key, 0) as store:
            with pytest.raises(LockBusyError), other.locked(key, 0):
                pass
            assert charge(store, key).spent == 5 * turn


@on_postgresql
def test_two_holders_cannot_both_write_if_the_pooler_changes_its_mode(pooled):
    pooler, one, other = pooled
    key = a_dataset(one)
    pooler.command("SET pool_mode = 'transaction'")
    for each in (one, other):
        with each.read() as connection:  # after which the pooler takes the session back
            datasets.get(connection, key)
    with one.locked(key, 0) as first, other.locked(key, 0) as second:
        with pytest.raises(sa.exc.DisconnectionError, match="no longer holds the lock"):
            charge(first, key)
        assert charge(second, key).spent == 5


@on_postgresql
def test_a_lock_outlasts_the_idle_session_timeout(database_url, database):
    url = sa.make_url(database_url)
    url = url.update_query_dict({"options": url.query["options"] + " -cidle_session_timeout=500"})
    key = a_dataset(database)
    with closing(open_database(url.render_as_string(False))) as idle, idle.locked(key, 0) as store:
        time.sleep(0.8)
        with pytest.raises(LockBusyError), database.locked(key, 0):
            pass
        assert charge(store, key).spent == 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("postgresql://u@a:1,b:2/db", {"user": "u", "host": "a,b", "port": "1,2", "dbname": "db"}),
        ("postgres://a,b/db?port=7", {"host": "a,b", "port": "7"}),
        ("postgresql+psycopg://[::1]:1,[::2]:2/db", {"host": "::1,::2", "port": "1,2"}),
        ("postgresql:///db?host=a,b&port=7", {"host": "a,b", "target_session_attrs": "read-write"}),
        ("postgresql://a,b?target_session_attrs=primary", {"target_session_attrs": "primary"}),
        ("postgresql://u:p%40@%2Frun%2Fpg/db", {"host": "/run/pg", "password": "p@"}),
        ("postgresql://%2Frun%2Fpg:5433/db?user=u%40corp", {"host": "/run/pg", "user": "u@corp"}),
    ],
)
def test_libpq_reads_its_own_forms(text, expected):
    url, parameters = read_url(text)
    assert url.host is None and expected.items() <= parameters.items()


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://u:a,b%/c?@host:1/db",
        "postgresql://u:100%@host/db?options=-c+a%3Db",
        "postgresql://u@/db?host=a:1&host=b:2",
    ],
)
def test_sqlalchemy_still_reads_its_forms(text):
    assert read_url(text) == (sa.make_url(text), {})


@on_postgresql
def test_a_url_with_a_dead_host_first_reaches_the_second(database_url):
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        url = database_url.replace("@", f"@127.0.0.1:{dead.getsockname()[1]},", 1)
        with closing(open_database(url)) as database:
            assert a_dataset(database) == 1


def answers_fetched(connection):
    fetched = "SELECT idx_tup_fetch + seq_tup_read FROM pg_stat_xact_user_tables WHERE relid = "
    return connection.exec_driver_sql(fetched + "'answers'::regclass").scalar()


@on_postgresql
@pytest.mark.parametrize("wanted", [1, 16, 200])
def test_finding_repeats_reads_no_other_answers_of_a_new_dataset(database, wanted):
    keys = [number.to_bytes(16) for number in range(3000)]
    stored = dict.fromkeys(keys, Answer("easy", 1, (0, 2)))
    with database.write() as connection:
        old, new = (datasets.create(connection, name, {}, {}).id for name in ("old", "new"))
        answers.add(connection, old, stored, answers.PLAIN)
        connection.exec_driver_sql("ANALYZE answers")
        answers.add(connection, new, stored, answers.PLAIN)
        before = answers_fetched(connection)
        assert set(answers.find(connection, new, keys[:wanted])) == set(keys[:wanted])
        after = answers_fetched(connection)
    assert after - before == wanted
