"""For one who asks in a loop, the lock stays from turn to turn."""

import pytest

from app.service.budget import queue
from app.storage import answers, datasets
from app.storage.database import LockBusyError
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code, eventually
from tests.app.service.budget.test_group_commit import asking, together
from tests.app.service.budget.test_verdicts import disk_full


@pytest.fixture
def holds(server, monkeypatch):
    """An entry for each time the lock is taken, by a server that would stay ten minutes."""
    taken, holding = [], queue.holding
    monkeypatch.setattr(queue, "holding", lambda *given: taken.append(1) or holding(*given))
    for patience in ("_SECONDS_TO_STAY", "_LONGEST_SITTING", "_COMPANY_SECONDS"):
        monkeypatch.setattr(queue, patience, 600)
    yield taken
    for line in list(queue._lines.values()):  # or the server would not stop
        line._company_until = float("inf")
        with line._mutex:
            line._arrived.notify()


def is_locked(server):
    try:
        with server.service.database.locked(1, 0):
            return False
    except LockBusyError:
        return True


def test_the_lock_stays_but_no_reservation_and_no_grant_does(server, holds):
    ana = server.analyst("ana")
    assert [ana.ask(f"age = {age}")["kind"] for age in range(5)] == ["easy"] * 5
    assert len(holds) == 2 and is_locked(server)  # her first query was not yet a loop
    with server.service.database.read() as connection:
        state = datasets.get(connection, 1)
    assert (state.reserved, state.history_lines) == (0, 5)

    server.admin.ok("PUT", f"{DATASET}/grants/ana", {"budget_share": 0})
    assert code(ana.query("age = 6"))[1] == "quota_exhausted" and len(holds) == 2


def test_a_later_turn_fails_alone_and_frees_the_lock(server, holds, monkeypatch):
    ana = server.analyst("ana")
    given = [ana.ask(f"age = {age}")["count"] for age in range(3)]
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add_history", disk_full)
        assert code(ana.query("age = 3")) == (503, "unavailable") and len(holds) == 2
    eventually(lambda: server.ledger() == ["forfeit"])
    assert [ana.ask(f"age = {age}")["count"] for age in range(3)] == given
    assert server.noise.flips == 4


@only_sqlite
def test_the_lock_is_given_back_when_nobody_comes(server, holds, monkeypatch):
    server.admin.ask("age = 0")
    server.noise.before_flip = lambda: monkeypatch.setattr(queue, "_SECONDS_TO_STAY", 0.01)
    server.admin.ask("age = 1")
    eventually(lambda: not is_locked(server))


@only_sqlite
def test_the_lock_is_given_back_when_the_sitting_is_over(server, holds, monkeypatch):
    monkeypatch.setattr(queue, "_LONGEST_SITTING", 0.01)
    for age in range(3):
        server.admin.ask(f"age = {age}")
    eventually(lambda: not is_locked(server))


@only_sqlite
def test_the_lock_does_not_stay_in_company(server, holds):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    together(server, asking(ana, "age = 0"), asking(bob, "age = 1"))
    holds.clear()
    for age in range(2, 6):
        ana.ask(f"age = {age}")
    assert len(holds) == 4


def test_another_servers_turn_is_company_too(server, start_server, holds, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(queue, "_SECONDS_TO_STAY", 0)
        server.admin.ask("age = 0")
        start_server().admin.ask("age = 1")
    holds.clear()
    for age in range(2, 5):
        server.admin.ask(f"age = {age}")
    assert len(holds) == 3
