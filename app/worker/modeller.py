"""Keeps one dataset's model up to date with its halfspaces and noisy tables."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import NamedTuple

from app.logs import log
from app.storage import purchases, releases
from app.storage.database import Database
from app.storage.releases import Checkpoint
from app.storage.revisions import Revision, changes_since
from mechanism.domain import Domain
from mechanism.model.ageing import aged, widened
from mechanism.model.estimator import Estimator, Model
from mechanism.privacy.plan import Plan
from mechanism.records import Halfspace


class InterruptedWorkError(Exception):
    """The server is stopping, or the dataset is no longer wanted."""


class Fitted(NamedTuple):
    """A model that has taken in the first `cuts` halfspaces and the first `tables` tables."""

    model: Model
    cuts: int
    tables: int = 0


@dataclass
class _Fit:
    estimator: Estimator
    halfspaces: list[Halfspace]
    version: int
    """Of the stored model that the estimator has, or −1."""
    tables: int = 0

    @property
    def known(self) -> tuple[int, int]:
        return len(self.halfspaces), self.tables


class Modeller:
    """It has a thread of its own while it has work, so a slow dataset delays no other."""

    def __init__(
        self,
        database: Database,
        dataset_id: int,
        plan: Plan,
        domain: Domain,
        made: Sequence[Revision],
        stop: threading.Event,
    ) -> None:
        self._database, self._id, self._plan, self._domain = database, dataset_id, plan, domain
        self._revisions, self._stop = made, stop
        self._mutex = threading.Lock()
        self._waiting: dict[tuple[int, int], Future[Model]] = {}
        self._working = False
        self._fit: _Fit | None = None
        self.fitted: Fitted | None = None

    def current(self, cuts: int, tables: int = 0) -> Model | None:
        """The model, if it knows of that many halfspaces and tables."""
        fitted = self.fitted
        if fitted is None or fitted.cuts < cuts or fitted.tables < tables:
            return None
        return fitted.model

    def reach(self, cuts: int, tables: int = 0) -> Future[Model]:
        """Start on a model that knows of so many of each, all committed. It never blocks."""
        future: Future[Model] = Future()
        future.set_running_or_notify_cancel()  # from now on, one who gives up cannot cancel it
        with self._mutex:
            if (model := self.current(cuts, tables)) is not None:
                future.set_result(model)
                return future
            if not self._working:
                threading.Thread(target=self._work, name=f"model-{self._id}", daemon=True).start()
                self._working = True
            return self._waiting.setdefault((cuts, tables), future)

    def adopt(self, estimator: Estimator, model: Model) -> None:
        """Carry on from the preparation, to save building its estimator again."""
        with self._mutex:
            if not self._working and self._fit is None:
                self._fit = _Fit(estimator, [], releases.model_version(0, 0))
                self.fitted = Fitted(model, 0)

    def _work(self) -> None:
        try:
            while True:
                self._catch_up()
                with self._mutex:
                    if not self._waiting:
                        self._working = False
                        return
        except Exception as error:
            if not isinstance(error, InterruptedWorkError):
                log("model_failed", logging.ERROR, error, dataset_id=self._id)
            with self._mutex:
                # The estimator may be half changed. The next request builds a new one.
                waiting, self._waiting, self._fit, self._working = self._waiting, {}, None, False
            for future in waiting.values():
                future.set_exception(error)

    def _catch_up(self) -> None:
        """A model is served only once it is the stored one, so all processes give one figure."""
        fit = self._fit = self._fit or self._new_fit()
        with self._mutex:
            cuts, tables = map(max, zip(*self._waiting, strict=True))
        self._read_releases(fit)
        if len(fit.halfspaces) < cuts or fit.tables < tables:
            raise InterruptedWorkError  # the dataset is being erased
        self._check_stop()
        model = fit.estimator.model(tuple(fit.halfspaces), self._check_stop)
        if not self._stored(fit):
            return
        with self._mutex:
            self.fitted = Fitted(model, *fit.known)
            reached = [wanted for wanted in self._waiting if self.current(*wanted) is not None]
            served = [self._waiting.pop(wanted) for wanted in reached]
        for future in served:
            future.set_result(model)

    def _new_fit(self) -> _Fit:
        with self._database.snapshot() as connection:
            rounds = releases.rounds(connection, self._id)
        return _Fit(self._plan.estimator(self._domain, rounds), [], -1)

    def _read_releases(self, fit: _Fit) -> None:
        """In one snapshot, so that no model, halfspace or table is ahead of the others."""
        with self._database.snapshot() as connection:
            cuts = releases.cuts(connection, self._id, len(fit.halfspaces))
            released = purchases.following(connection, self._id, fit.tables)
            stored = releases.checkpoint(connection, self._id, fit.version)
        for number, cut in enumerate(cuts, len(fit.halfspaces) + 1):
            changes = changes_since(self._revisions, "halfspaces", number)
            fit.halfspaces.append(widened(cut, changes, self._plan.rows) if changes else cut)
        for number, table in enumerate(released, fit.tables + 1):
            changes = changes_since(self._revisions, "noisy_tables", number)
            fit.estimator.add_release(aged(table, changes) if changes else table)
        fit.tables += len(released)
        if stored is not None:
            fit.version = stored.version
            if stored.content is not None:
                fit.estimator.restore(stored.content)
        elif fit.version < 0:
            raise InterruptedWorkError  # the dataset is erased

    def _stored(self, fit: _Fit) -> bool:
        """False if another process stored its model first. The next pass takes that one."""
        new = Checkpoint(releases.model_version(*fit.known), fit.estimator.checkpoint())
        if new.content is None or new.version == fit.version:
            return True
        with self._database.write() as connection:
            replaced = releases.replace_checkpoint(connection, self._id, new)
        fit.version = new.version if replaced else -1
        return replaced

    def _check_stop(self, _done: float = 0.0) -> None:
        if self._stop.is_set():
            raise InterruptedWorkError
