"""The worker's scheduling, with an estimator that does as the test says."""

import threading
from types import SimpleNamespace

import pytest

from app.storage import datasets, releases
from app.worker.modeller import InterruptedWorkError, Modeller
from mechanism.model.estimator import Estimator
from mechanism.predicates import In
from mechanism.records import Halfspace
from tests.app.harness import eventually

CUT = Halfspace(In(0, 3, 0b101), 2**61, 2**61 - 1, 2**61 + 1)


class Scripted(Estimator):
    """It is its own plan."""

    max_hard = 19

    def __init__(self):
        self.restored_from, self.polished, self.broken = [], [], False
        self.polishing, self.may_finish = threading.Event(), None
        self.steps = 0

    def model(self, halfspaces, progress=None):
        if self.broken:
            raise MemoryError
        return SimpleNamespace(halfspaces=list(halfspaces), revision=self.revision)

    def polish(self, halfspaces, progress):
        self.polished.append(len(halfspaces))
        if self.may_finish is None:
            return False
        self.polishing.set()
        while not self.may_finish.wait(0.01):
            progress(0.5)
            self.steps += 1
        self.may_finish, self.revision = None, self.revision + 1
        return True

    def checkpoint(self):
        return f"revision {self.revision}".encode()

    def estimator(self, _domain, _rounds, checkpoint):
        self.restored_from.append(checkpoint)
        return self


@pytest.fixture
def script():
    return Scripted()


@pytest.fixture
def modeller(database, script):
    with database.write() as connection:
        state = datasets.create(connection, "people", {}, {})
        releases.add_checkpoint(connection, state.id, b"first")
        releases.add_cut(connection, state.id, 1, CUT, "a", None)
    return Modeller(database, state.id, script, None, threading.Event())


def test_a_model_is_built_from_what_is_stored(database, modeller, script):
    assert modeller.current(0) is None
    assert modeller.reach(1).result(60).halfspaces == [CUT]
    with database.write() as connection:
        releases.add_cut(connection, 1, 2, CUT, "b", None)
    assert modeller.current(2) is None
    assert modeller.reach(2).result(60).halfspaces == [CUT, CUT]
    assert script.restored_from == [b"first"]
    with pytest.raises(InterruptedWorkError):
        modeller.reach(3).result(60)


def test_queries_use_the_old_model_while_it_is_polished(database, modeller, script):
    finish = script.may_finish = threading.Event()
    old = modeller.reach(1).result(60)
    assert script.polishing.wait(60)
    assert modeller.reach(1).result(0) is old
    finish.set()
    eventually(lambda: modeller.current(1).revision == 1)
    with database.read() as connection:
        eventually(lambda: releases.checkpoint(connection, 1) == b"revision 1")


def test_a_hard_answer_neither_waits_for_a_polish_nor_wastes_it(database, modeller, script):
    finish = script.may_finish = threading.Event()
    modeller.reach(1).result(60)
    assert script.polishing.wait(60)
    with database.write() as connection:
        releases.add_cut(connection, 1, 2, CUT, "b", None)
    try:
        meanwhile = modeller.reach(2).result(60)
    finally:
        finish.set()
    assert (meanwhile.halfspaces, meanwhile.revision) == ([CUT, CUT], 0)
    eventually(lambda: script.polished == [1, 2])
    assert (modeller.current(2).halfspaces, modeller.current(2).revision) == ([CUT, CUT], 1)


@pytest.mark.parametrize(("max_hard", "spared"), [(19, 1), (70, 4)])
def test_hard_answers_beyond_a_few_during_one_polish_get_the_polished_model(
    database, modeller, script, max_hard, spared
):
    finish = script.may_finish = threading.Event()
    script.max_hard = max_hard
    modeller.reach(1).result(60)
    assert script.polishing.wait(60)
    try:
        for number in range(2, spared + 3):
            with database.write() as connection:
                releases.add_cut(connection, 1, number, CUT, "b", None)
            coming, steps = modeller.reach(number), script.steps
            eventually(lambda steps=steps: script.steps > steps + 2)
            assert coming.done() == (number < spared + 2)
    finally:
        finish.set()
    assert coming.result(60).revision == 1


def test_a_failed_model_is_built_afresh_for_the_next_request(modeller, script):
    script.broken = True
    with pytest.raises(MemoryError):
        modeller.reach(1).result(60)
    script.broken = False
    assert modeller.reach(1).result(60).halfspaces == [CUT]
    assert script.restored_from == [b"first", b"first"]


def test_an_older_checkpoint_does_not_replace_a_newer_one(database, modeller):
    with database.write() as connection:
        releases.replace_checkpoint(connection, 1, 5, b"newer")
        releases.replace_checkpoint(connection, 1, 4, b"older")
        assert releases.checkpoint(connection, 1) == b"newer"
