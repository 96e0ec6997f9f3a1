"""Preparing a dataset: the survey's reads of the private table, each reserved beforehand."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar, cast

from sqlalchemy.exc import SQLAlchemyError

from app.logs import log
from app.memory import release_memory
from app.schema import Schema
from app.service.budget.attempts import Attempts
from app.service.budget.reservations import forfeit, reserve
from app.service.cache import Dataset
from app.service.core import Service
from app.service.datasets.views import outlook
from app.storage import answers, datasets, ledger, private_rows, releases
from app.storage.database import LockBusyError, Store
from app.storage.datasets import State
from app.worker.modeller import InterruptedWorkError
from app.worker.preparation import Preparation
from mechanism.errors import PolicyError
from mechanism.marginals import Questionnaire
from mechanism.planning.people import fallback, plan_for_people
from mechanism.policy import Policy
from mechanism.privacy import loop
from mechanism.privacy.plan import Plan
from mechanism.records import Charge, Reservation, Round, Tally

T = TypeVar("T")

_ROW_COUNT = "the number of rows"
# After a lost round, nothing more is reserved on a disk that has no room for this much.
_REHEARSED_BYTES = 1 << 20


class Surveyor:
    def __init__(self, service: Service) -> None:
        self._service, self._attempts = service, Attempts()
        # A read whose commit failed, after the version of the state that holds its reservation.
        # While that stands it is offered again, so an outage costs nothing if the process lives.
        self._uncommitted: dict[int, tuple[int, object]] = {}

    def prepare(self, dataset_id: int) -> None:
        """Bring a `preparing` dataset to `ready`, unless another server is doing so.

        After a passing fault it stays `preparing`, and whoever looks next carries on.
        """
        try:
            with (
                suppress(LockBusyError, InterruptedWorkError),
                self._service.database.locked(-dataset_id, seconds=0) as store,
            ):
                self._prepare_or_fail(store, _still_preparing(store, dataset_id))
        except Exception as error:
            log("preparation_postponed", logging.WARNING, error, dataset_id=dataset_id)

    def _prepare_or_fail(self, preparing: Store, state: State) -> None:
        service = self._service
        try:
            with self._attempts.counted(preparing, state.id):
                self._count_rows(state)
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

    def _count_rows(self, state: State) -> None:
        """Where the number of rows is private, release it with noise, and plan from that."""
        service = self._service
        with service.database.read() as connection:
            definition = datasets.definition(connection, state.id)
            if definition.max_hard is not None:
                return
            policy = Policy.from_stored(datasets.stored_plan(connection, state.id))
            domain = Schema.model_validate(definition.schema).domain
            table = private_rows.load_table(connection, state.id, domain, policy.shift)
        if table is None:
            raise InterruptedWorkError

        def count(tally: Tally, _staked: int) -> loop.RowCount:
            return loop.count_rows(policy, table, tally, service.noise)

        with service.database.locked(state.id, service.settings.wait_seconds) as store:
            state = _still_preparing(store, state.id)
            with store.read() as connection:
                if datasets.definition(connection, state.id).max_hard is not None:
                    return
            state, counted = self._read_once(store, state, loop.row_count_reservation, count)
            try:
                plan: Plan | str = plan_for_people(counted.rows, counted.policy, domain)
            except PolicyError as error:
                plan, state = str(error), state._replace(status="exhausted")
            with store.write() as connection:
                ledger.settle(connection, state, [counted.charge], None, _ROW_COUNT)
                if isinstance(plan, str):
                    datasets.fix_refusal(connection, state.id, counted.rows, plan)
                else:
                    expected = outlook(plan, domain) | {"fallback": fallback(plan, policy)}
                    datasets.fix_plan(connection, state.id, plan, outlook=expected)
            del self._uncommitted[state.id]
        if isinstance(plan, str):
            log("nothing_to_plan", logging.WARNING, dataset_id=state.id)
            raise InterruptedWorkError

    def _draw(self, dataset: Dataset, number: int, questions: Questionnaire) -> Round:
        service, plan, table = self._service, dataset.plan, dataset.table()

        def draw(tally: Tally, reserved: int) -> Round:
            return loop.survey(plan, table, questions, tally, service.noise, reserved)

        with service.database.locked(dataset.id, service.settings.wait_seconds) as store:
            state = _still_preparing(store, dataset.id)
            with store.read() as connection:
                if stored := releases.rounds(connection, dataset.id, after=number - 1):
                    return stored[0]
            reservation = partial(loop.survey_reservation, plan, questions)
            state, released = self._read_once(store, state, reservation, draw)
            with store.write() as connection:
                charges = [Charge("survey", released.charge)] if released.charge else []
                ledger.settle(connection, state, charges)
                releases.add_round(connection, dataset.id, number, released)
                datasets.set_attempts(connection, dataset.id, 1)  # this one alone
            del self._uncommitted[dataset.id]
        return released

    def _read_once(
        self,
        store: Store,
        state: State,
        reservation: Callable[[Tally], int],
        read: Callable[[Tally, int], T],
    ) -> tuple[State, T]:
        """Reserve, then read. A read that someone abandoned stays spent, so later ones shrink."""
        version, outcome = self._uncommitted.get(state.id, (None, None))
        if version == state.version:
            return state, cast(T, outcome)
        if state.reserved:
            with store.write() as connection:
                answers.rehearse(connection, state.id, _REHEARSED_BYTES)
                state = forfeit(connection, state)
        if reserved := reservation(state.tally):
            state = reserve(self._service, store, state, Reservation(reserved, queries=0))
        released = read(state.tally, reserved)
        self._uncommitted[state.id] = state.version, released
        return state, released


def _still_preparing(store: Store, dataset_id: int) -> State:
    with store.read() as connection:
        state = datasets.get(connection, dataset_id)
    if state.status != "preparing":
        raise InterruptedWorkError
    return state
