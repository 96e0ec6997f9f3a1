"""What is read and written under a dataset's lock."""

from contextlib import nullcontext

import pytest
import sqlalchemy as sa

from app.storage import answers, datasets, ledger, people, tables
from mechanism.records import Answer, Reservation
from tests.app.harness import eventually

TEXT = """'); DROP TABLE history; -- "\\x41" \\u0000 {rows} :holder %s 🙂\n"""
PROCESSES = sa.text("SELECT pid FROM pg_stat_activity")
GIVEN = {
    b"\0\xff": Answer("easy", 2**61, (0, 2**62), stderr=12.0),
    b",": Answer("hard", 0, (0, 9), stderr=0.1 + 0.2, unclipped=-4),
}


@pytest.fixture
def state(database):
    with database.write() as connection:
        made = datasets.create(connection, "people", {}, {})
        for analyst, name in enumerate(("ana", "bob", "revoked", "withdrawn"), 1):
            people.add_analyst(connection, name, name.encode())
            people.give(connection, made.id, analyst, 1 / analyst)
        people.set_token(connection, 3, None)
        people.withdraw(connection, made.id, 4)
        return made


def commit(connection, state):
    saved = ledger.reserve(connection, state, Reservation(2**50 + 1, 3), 1, TEXT)
    answers.add(connection, state.id, GIVEN, answers.PLAIN)
    answers.add_history(
        connection, state.id, 0, [answers.Line(1, TEXT, "{}"), answers.Line(None, "{}", TEXT)]
    )
    people.count_stored(connection, state.id, {1: 100, 2: 2**40})
    return saved


def read_back(connection, state, analysts):
    found = answers.find(connection, state.id, [*GIVEN, b"new"])
    return (
        datasets.get(connection, state.id),
        found,
        people.standing(connection, state.id, analysts).grants,
    )


def history(database):
    with database.read() as connection:
        lines = sa.select(*tables.history.c["analyst_id", "query", "reply"])
        return list(map(tuple, connection.execute(lines.order_by("number"))))


def test_it_all_comes_back_as_it_was_written(database, state):
    with database.locked(state.id, 0) as store, store.write() as connection:
        saved = commit(connection, state)
    with database.read() as connection:
        stored, found, grants = read_back(connection, state, [1, 2, 3, 4])
    assert stored == saved
    assert {key: grant.stored for key, grant in grants.items()} == {1: 100, 2: 2**40}
    assert found == {
        key: [(0, each.kind, each.count, *each.interval, each.stderr, each.unclipped)]
        for key, each in GIVEN.items()
    }
    assert history(database) == [(1, TEXT, "{}"), (None, "{}", TEXT)]


@pytest.mark.parametrize("then_reads", [False, True])
def test_a_stale_state_or_an_error_undoes_every_write(database, state, then_reads):
    with database.locked(state.id, 0) as store:
        with pytest.raises(datasets.StaleStateError), store.write() as connection:
            commit(connection, state._replace(version=7))
            assert not then_reads or datasets.get(connection, state.id)
        with pytest.raises(KeyError), store.write() as connection:
            saved = commit(connection, state)
            assert not then_reads or datasets.get(connection, state.id) == saved
            raise KeyError
        with store.read() as connection:
            assert read_back(connection, state, []) == (state, {}, {})
    assert history(database) == []


def test_a_second_write_to_one_row_sees_the_first(database, state):
    with database.locked(state.id, 0) as store, store.write() as connection:
        saved = ledger.settle(connection, commit(connection, state))
        people.count_stored(connection, state.id, {1: 1})
    with database.read() as connection:
        stored, _, grants = read_back(connection, state, [1])
    assert stored == saved and grants[1].stored == 101


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
@pytest.mark.parametrize("first_use", ["lock", "look_up", "write"])
def test_work_goes_on_though_every_idle_connection_has_died(database, state, first_use):
    with database.read() as killer:
        with database.read() as first, database.read() as second:
            idle = [each.scalar(sa.func.pg_backend_pid().select()) for each in (first, second)]
        for process in idle:
            assert killer.scalar(sa.func.pg_terminate_backend(process).select())
        eventually(lambda: not set(idle) & set(killer.scalars(PROCESSES)))
        if first_use == "look_up":
            assert database.look_up(lambda live: datasets.get(live, state.id)) == state
        taken = nullcontext(database) if first_use == "write" else database.locked(state.id, 0)
        with taken as store, store.write() as connection:
            commit(connection, state)
    assert len(history(database)) == 2
