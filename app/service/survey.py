"""Preparing a dataset: the survey's reads of the private table, each reserved beforehand."""

import logging
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import SQLAlchemyError

from app.logs import log
from app.memory import release_memory
from app.service.attempts import Attempts
from app.service.cache import Dataset
from app.service.core import Service
from app.service.verdicts import forfeit
from app.storage import answers, datasets, ledger, releases
from app.storage.database import LockBusyError, Store
from app.storage.datasets import State
from app.worker.modeller import InterruptedWorkError
from app.worker.preparation import Preparation
from mechanism.marginals import Questionnaire
from mechanism.privacy import loop
from mechanism.records import Charge, Round, Stake

# After a lost round, nothing more is staked on a disk that has no room for this much.
_REHEARSED_BYTES = 1 << 20


class Surveyor:
    def __init__(self, service: Service) -> None:
        self._service, self._attempts = service, Attempts()
        # A round whose commit failed, after the version of the state that holds its reservation.
        # While that stands it is offered again, so an outage costs nothing if the process lives.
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
            reserved, released = self._uncommitted.pop(dataset.id, (None, None))
            if stored:
                return stored[0]
            if released is None or reserved != state.version:
                state, released = self._reserve_and_read(store, dataset, state, questions)
            self._uncommitted[dataset.id] = state.version, released
            with store.write() as connection:
                charges = [Charge("survey", released.charge)] if released.charge else []
                ledger.settle(connection, state, charges)
                releases.add_round(connection, dataset.id, number, released)
                datasets.set_attempts(connection, dataset.id, 1)  # this one alone
            del self._uncommitted[dataset.id]
        return released

    def _reserve_and_read(
        self, store: Store, dataset: Dataset, state: State, questions: Questionnaire
    ) -> tuple[State, Round]:
        """A round that someone abandoned stays spent, and this one shrinks to fit."""
        if state.reserved:
            with store.write() as connection:
                answers.rehearse(connection, state.id, _REHEARSED_BYTES)
                state = forfeit(connection, state)
        plan, table = dataset.plan, dataset.table()
        if staked := loop.survey_stake(plan, questions, state.tally):
            with store.write() as connection:
                state = ledger.reserve(connection, state, Stake(staked, queries=0), None)
        return state, loop.survey(plan, table, questions, state.tally, self._service.noise, staked)


def _still_preparing(store: Store, dataset_id: int) -> State:
    with store.read() as connection:
        state = datasets.get(connection, dataset_id)
    if state.status != "preparing":
        raise InterruptedWorkError
    return state
