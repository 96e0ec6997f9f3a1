"""The worker's scheduling, with an estimator that does as the test says."""

import threading
from itertools import count

import pytest

from app.storage import datasets, releases
from app.storage.releases import Checkpoint, model_version
from app.worker.modeller import InterruptedWorkError, Modeller
from mechanism.model.estimator import Estimator
from mechanism.predicates import In
from mechanism.records import Halfspace

CUT = Halfspace(In(0, 3, 0b101), 2**61, 2**61 - 1, 2**61 + 1)
FITS = count()


class Scripted(Estimator):
    """It is its own plan. A model is its checkpoint, and no two fits give the same."""

    def __init__(self):
        self.stored, self.fits, self.while_fitting = None, 0, lambda: None

    def model(self, halfspaces, progress=None):
        if not self.stored.startswith(b"%d cuts" % len(halfspaces)):
            self.while_fitting()
            self.stored, self.fits = (
                b"%d cuts, fit %d" % (len(halfspaces), next(FITS)),
                self.fits + 1,
            )
        return self.stored

    def checkpoint(self):
        return self.stored

    def restore(self, checkpoint):
        self.stored = checkpoint

    def estimator(self, _domain, _rounds):
        return self


@pytest.fixture
def worker(database):
    with database.write() as connection:
        state = datasets.create(connection, "people", {}, {})
        releases.add_checkpoint(connection, state.id, b"0 cuts")
        releases.add_cut(connection, state.id, 1, CUT, "a", None)

    def started():
        script = Scripted()
        return Modeller(database, state.id, script, None, [], threading.Event()), script

    return started


def test_a_model_is_built_from_what_is_stored(database, worker):
    modeller, _ = worker()
    assert modeller.current(0) is None
    assert modeller.reach(1).result(60).startswith(b"1 cuts")
    with database.write() as connection:
        releases.add_cut(connection, 1, 2, CUT, "b", None)
    assert modeller.current(2) is None
    assert modeller.reach(2).result(60).startswith(b"2 cuts")
    with pytest.raises(InterruptedWorkError):
        modeller.reach(3).result(60)


def test_a_later_worker_reads_the_model_and_fits_nothing(worker):
    (first, _), (second, script) = worker(), worker()
    assert first.reach(1).result(60) == second.reach(1).result(60)
    assert script.fits == 0


def test_of_two_workers_that_fit_at_once_both_serve_the_first_to_finish(worker):
    (slow, script), (quick, _) = worker(), worker()
    script.while_fitting = lambda: quick.reach(1).result(60)
    assert slow.reach(1).result(60) == quick.current(1)
    assert script.fits == 1


def test_a_model_that_could_not_be_stored_is_not_served(worker, monkeypatch):
    modeller, _ = worker()
    with monkeypatch.context() as patch:
        patch.setattr(releases, "replace_checkpoint", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            modeller.reach(1).result(60)
    assert modeller.current(1) is None
    assert modeller.reach(1).result(60) == worker()[0].reach(1).result(60)


def test_an_older_checkpoint_does_not_replace_a_newer_one(database, worker):
    newer, older = Checkpoint(model_version(2, 3), b"newer"), Checkpoint(model_version(2, 2), b"")
    with database.write() as connection:
        assert releases.replace_checkpoint(connection, 1, newer)
        assert not releases.replace_checkpoint(connection, 1, older)
        assert releases.checkpoint(connection, 1) == newer
