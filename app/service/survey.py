"""Preparing a dataset: the survey's reads of the private table, each committed before use."""

import logging
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from app.logs import log
from app.memory import release_memory
from app.service.attempts import Attempts
from app.service.cache import Dataset
from app.service.core import Service
from app.storage import datasets, ledger, releases
from app.storage.database import LockBusyError, Store
from app.storage.datasets import State
from app.worker.modeller import InterruptedWorkError
from app.worker.preparation import Preparation
from mechanism.marginals import Questionnaire
from mechanism.privacy import loop
from mechanism.records import Charge, Round


class Surveyor:
    def __init__(self, service: Service) -> None:
        self._service, self._attempts = service, Attempts()
        # A round whose commit failed. It is offered again, not redrawn, so that a disk that is
        # nearly full cannot choose among draws.
        self._uncommitted: dict[int, tuple[int, Round]] = {}

    def prepare(self, dataset_id: int) -> None:
        """Bring a `preparing` dataset to `ready`, unless another server is doing so.

        After a passing fault it stays `preparing`, and whoever looks next carries on.
        """
        try:
            with (
                suppress(LockBusyError, InterruptedWorkError),
                self._service.database.locked(-dataset_id, patience=0) as store,
            ):
                self._prepare_or_fail(store, _still_preparing(store, dataset_id))
        except Exception as error:
            log("preparation_postponed", logging.WARNING, error, dataset_id=dataset_id)

    def _prepare_or_fail(self, preparing: Store, state: State) -> None:
        service = self._service
        try:
            with self._attempts.counted(preparing, state.id):
                self._prepare(service.cache.load(state))
        except (SQLAlchemyError, LockBusyError, InterruptedWorkError):
            raise
        except Exception as error:
            with service.database.locked(state.id, service.settings.wait_seconds) as store:
                state = _still_preparing(store, state.id)
                log("preparation_failed", logging.ERROR, error, dataset_id=state.id)
                with store.write() as connection:
                    datasets.save(connection, state._replace(status="failed"))

    def _prepare(self, dataset: Dataset) -> None:
        service = self._service
        log("preparation_started", dataset_id=dataset.id)
        dataset.table()
        preparation = Preparation(service.database, dataset.id, service.stopping)
        draw = partial(self._draw, dataset)
        estimator, model = preparation.run(dataset.plan, dataset.schema.domain, draw)
        checkpoint = estimator.checkpoint()
        with service.database.locked(dataset.id, service.settings.wait_seconds) as store:
            state = _still_preparing(store, dataset.id)
            with store.write() as connection:
                datasets.save(connection, state._replace(status="ready"))
                releases.add_checkpoint(connection, dataset.id, checkpoint)
            dataset.modeller.adopt(estimator, model)
        log("dataset_ready", dataset_id=dataset.id)
        release_memory()

    def _draw(self, dataset: Dataset, number: int, questions: Questionnaire) -> Round:
        service = self._service
        with service.database.locked(dataset.id, service.settings.wait_seconds) as store:
            state = _still_preparing(store, dataset.id)
            with store.read() as connection:
                stored = releases.rounds(connection, dataset.id, after=number - 1)
            drawn_number, released = self._uncommitted.pop(dataset.id, (None, None))
            if stored:
                return stored[0]
            if released is None or drawn_number != number:
                table = dataset.table()
                released = loop.survey(dataset.plan, table, questions, state.tally, service.noise)
            self._uncommitted[dataset.id] = number, released
            with store.write() as connection:
                ledger.settle(connection, state, [Charge("survey", released.charge)])
                releases.add_round(connection, dataset.id, number, released)
                datasets.set_attempts(connection, dataset.id, 1)  # this one alone
            del self._uncommitted[dataset.id]
        return released


def _still_preparing(store: Store, dataset_id: int) -> State:
    with store.read() as connection:
        state = datasets.get(connection, dataset_id)
    if state.status != "preparing":
        raise InterruptedWorkError
    return state
