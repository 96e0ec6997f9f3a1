"""Keeps one dataset's model up to date with its halfspaces."""

import logging
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

from app.logs import log
from app.storage import releases
from app.storage.database import Database
from mechanism.domain import Domain
from mechanism.model.estimator import Estimator, Model
from mechanism.privacy.plan import Plan
from mechanism.records import Halfspace


class InterruptedWorkError(Exception):
    """The server is stopping, or the dataset is no longer wanted."""


class Fitted(NamedTuple):
    """A model that agrees with the first `cuts` halfspaces."""

    model: Model
    cuts: int


@dataclass
class _Workbench:
    estimator: Estimator
    halfspaces: list[Halfspace]
    stored_revision: int


class Modeller:
    """It has a thread of its own while it has work, so a slow dataset delays no other."""

    def __init__(
        self, database: Database, dataset_id: int, plan: Plan, domain: Domain, stop: threading.Event
    ) -> None:
        self._database, self._id, self._plan, self._domain = database, dataset_id, plan, domain
        self._stop = stop
        self._mutex = threading.Lock()
        self._waiting: list[tuple[int, Future[Model]]] = []
        self._working = False
        self._bench: _Workbench | None = None
        self.fitted: Fitted | None = None

    def current(self, cuts: int) -> Model | None:
        """The model, if it knows of that many halfspaces."""
        fitted = self.fitted
        return fitted.model if fitted is not None and fitted.cuts >= cuts else None

    def reach(self, cuts: int) -> Future[Model]:
        """Start on a model that knows of `cuts` committed halfspaces. It never blocks."""
        future: Future[Model] = Future()
        future.set_running_or_notify_cancel()  # from now on, one who gives up cannot cancel it
        with self._mutex:
            if (model := self.current(cuts)) is not None:
                future.set_result(model)
                return future
            for wanted, earlier in self._waiting:
                if wanted == cuts:
                    return earlier
            if not self._working:
                threading.Thread(target=self._work, name=f"model-{self._id}", daemon=True).start()
                self._working = True
            self._waiting.append((cuts, future))
        return future

    def adopt(self, estimator: Estimator, model: Model) -> None:
        """Carry on from the preparation, to save building its estimator again."""
        with self._mutex:
            if not self._working and self._bench is None:
                self._bench = _Workbench(estimator, [], estimator.revision)
                self.fitted = Fitted(model, 0)

    def _work(self) -> None:
        try:
            while True:
                self._polish(self._catch_up())
                with self._mutex:
                    if not self._waiting:
                        self._working = False
                        return
        except Exception as error:
            if not isinstance(error, InterruptedWorkError):
                log("model_failed", logging.ERROR, error, dataset_id=self._id)
            with self._mutex:
                # The estimator may be half changed. The next request builds a new one.
                waiting, self._waiting, self._bench, self._working = self._waiting, [], None, False
            for _, future in waiting:
                future.set_exception(error)

    def _catch_up(self) -> _Workbench:
        bench = self._bench = self._bench or self._restore()
        with self._mutex:
            committed = max(cuts for cuts, _ in self._waiting)
        with self._database.read() as connection:
            bench.halfspaces += releases.cuts(connection, self._id, len(bench.halfspaces))
        if len(bench.halfspaces) < committed:
            raise InterruptedWorkError  # the dataset is being erased
        self._publish(bench)
        return bench

    def _restore(self) -> _Workbench:
        with self._database.snapshot() as connection:
            rounds = releases.rounds(connection, self._id)
            checkpoint = releases.checkpoint(connection, self._id)
        estimator = self._plan.estimator(self._domain, rounds, checkpoint)
        return _Workbench(estimator, [], estimator.revision)

    def _polish(self, bench: _Workbench) -> None:
        """One hard answer is taken in between its steps. A second one waits for it to end.

        Hard answers that come so fast are a sign of a poor model, and to carry on with that model
        would spend budget in order to save time.
        """
        polished = -1

        def between_steps(_done: float) -> None:
            self._check_stop()
            if self._waiting and len(bench.halfspaces) == polished:
                self._catch_up()

        while polished != len(bench.halfspaces):
            self._check_stop()
            polished = len(bench.halfspaces)
            changed = bench.estimator.polish(tuple(bench.halfspaces), between_steps)
            if self._waiting:
                self._catch_up()
            elif changed:
                self._publish(bench)

    def _publish(self, bench: _Workbench) -> None:
        self._check_stop()
        estimator, known = bench.estimator, len(bench.halfspaces)
        model = estimator.model(tuple(bench.halfspaces), self._check_stop)
        with self._mutex:
            self.fitted = Fitted(model, known)
            served = [future for cuts, future in self._waiting if cuts <= known]
            self._waiting = [(cuts, future) for cuts, future in self._waiting if cuts > known]
        for future in served:
            future.set_result(model)
        if estimator.revision != bench.stored_revision:
            content = estimator.checkpoint()
            with self._database.write() as connection:
                releases.replace_checkpoint(connection, self._id, known, content)
            bench.stored_revision = estimator.revision

    def _check_stop(self, _done: float = 0.0) -> None:
        if self._stop.is_set():
            raise InterruptedWorkError
