from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa

from app.storage import datasets, ledger, tables
from app.storage.database import LockBusyError
from app.storage.opening import open_database
from mechanism.privacy.budget import WHOLE
from mechanism.records import Charge, Reservation


@pytest.fixture
def state(database):
    with database.write() as connection:
        return datasets.create(connection, "people", {}, {})


@pytest.fixture
def other(database_url):
    """A second server's view of the database."""
    with closing(open_database(database_url)) as opened:
        yield opened


def stored(database, state):
    with database.read() as connection:
        return datasets.get(connection, state.id)


def test_a_lock_outlasts_transactions_and_guards_one_key(database, other):
    with database.locked(1, 0) as store:
        with store.write():
            pass
        for rival in (database, other):
            with pytest.raises(LockBusyError), rival.locked(1, 0.02):
                pass
        with other.locked(2, 0), other.locked(-1, 0), other.write():
            pass
    with other.locked(1, 0):
        pass


def test_forty_racing_charges_on_a_budget_of_twenty_grant_twenty(database, other, state):
    price = WHOLE // 20

    def charge(rival):
        with rival.locked(state.id, 60) as store:
            now = stored(store, state)
            if now.spent + price > WHOLE:
                return False
            with store.write() as connection:
                ledger.settle(connection, now, [Charge("direct", price)])
            return True

    with ThreadPoolExecutor(16) as pool:
        assert sum(pool.map(charge, [database, other] * 20)) == 20
    assert stored(database, state).spent == 20 * price


def test_a_reservation_is_settled_once_even_without_the_lock(database, state):
    with database.write() as connection:
        reserved = ledger.reserve(connection, state, Reservation(7, 1), None)
    with database.write() as connection:
        ledger.settle(connection, reserved, [Charge("forfeit", 7)])
    with pytest.raises(datasets.StaleStateError), database.write() as connection:
        ledger.settle(connection, reserved)
    assert stored(database, state).spent == 7


def test_the_database_itself_refuses_to_overspend(database, state):
    with database.write() as connection:
        full = ledger.settle(connection, state, [Charge("direct", WHOLE)])
    with pytest.raises(sa.exc.IntegrityError), database.write() as connection:
        ledger.reserve(connection, full, Reservation(1, 1), None)


def test_a_transaction_that_raises_leaves_nothing(database, state):
    with pytest.raises(KeyError), database.write() as connection:
        ledger.settle(connection, state, [Charge("direct", 5)])
        raise KeyError
    with database.write():
        pass
    assert stored(database, state) == state


def test_a_failed_commit_is_not_completed_by_the_next_transaction(database, state, monkeypatch):
    def refuse(_connection):
        raise OSError("the disk is full")

    with pytest.raises(OSError), database.write() as connection:
        ledger.settle(connection, state, [Charge("direct", 5)])
        monkeypatch.setattr(connection.dialect, "do_commit", refuse)
    monkeypatch.undo()
    with database.write():
        pass
    assert stored(database, state) == state


def test_a_snapshot_does_not_move(database, state):
    with database.snapshot() as connection:
        assert datasets.get(connection, state.id).spent == 0
        with database.write() as writing:
            ledger.settle(writing, state, [Charge("direct", 5)])
        assert connection.execute(tables.ledger.select()).all() == []


def test_errors_do_not_quote_parameters(database):
    with pytest.raises(sa.exc.IntegrityError) as caught, database.write() as connection:
        row = {"dataset_id": 99, "number": 1, "content": b"private-value"}
        connection.execute(tables.private_parts.insert(), row)
    assert "private-value" not in str(caught.value)


def test_commits_are_durable(database):
    with database.write() as connection:
        sqlite = connection.dialect.name == "sqlite"
        setting = "PRAGMA synchronous" if sqlite else "SHOW synchronous_commit"
        assert connection.exec_driver_sql(setting).scalar() == (2 if sqlite else "on")
