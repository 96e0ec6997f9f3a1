"""Reserve, decide, commit: the only way from a query to the private table.

The dataset's lock is held over both transactions. So a reservation that the next holder finds was
abandoned, whatever became of its owner, and it is charged as the worst that it could have hidden.

Requests share a transaction. They are flipped one after another, each within its asker's share,
up to the first hard verdict. None gets anything before the commit, and a failure fails them all.
"""

import logging
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from sqlalchemy import Connection

from app.logs import log
from app.service.answering.runs import ModelBehindError
from app.service.budget import receipts
from app.service.budget.transaction import Transaction
from app.service.budget.work import QueuedRequest, Snapshot
from app.service.cache import Dataset
from app.service.core import PATIENCE, Service
from app.service.errors import ServiceError, no_dataset, unavailable
from app.service.people.access import require_ready
from app.storage import answers, datasets, ledger, people
from app.storage.database import Store
from app.storage.datasets import State
from app.storage.people import Grant
from mechanism.errors import BudgetExhaustedError
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.records import Charge, Reservation, Tally

COUNTS_IN_A_TRANSACTION = 256
"""For its requests to share. It bounds how long others wait for the next."""

_LEAST_COUNTS = 8


class Versions(NamedTuple):
    """Of the dataset's state. Between one `last` and the next `first`, others wrote."""

    first: int
    last: int


def holding(service: Service, dataset: Dataset) -> AbstractContextManager[Store]:
    """The dataset's lock, for one or more transactions. Entering it may raise `LockBusyError`."""
    dataset.table()
    return service.database.locked(dataset.id, PATIENCE)


def run_transaction(
    service: Service, dataset: Dataset, store: Store, requests: Sequence[QueuedRequest], counts: int
) -> Versions:
    """Take the next step of each request, and make it durable. `store` is from `holding`.

    A request that buys must come alone.
    After an exception, nothing in any request's work may be shown to anyone.
    """
    service.high_water.require_serving()
    most = max(counts // max(len(requests), 1), _LEAST_COUNTS)
    keys = {key for request in requests for key in request.work.keys(most)}
    askers = {
        request.caller.analyst_id for request in requests if request.caller.analyst_id is not None
    }
    with store.read() as connection:
        stored = datasets.get(connection, dataset.id)
        if stored.reserved:
            service.outages.suspect(dataset.id)
        state = require_ready(_settled(store, dataset, stored))
        found = answers.find(connection, state.id, keys)
        grants = people.grants_of(connection, state.id, askers)
        reservations = _plan(service, Snapshot(connection, dataset, state, found), grants, requests)
    if reservations:
        state = _reserve(service, store, dataset, state, reservations)
    transaction, saved = Transaction(dataset, state, service.noise), state
    try:
        _take(transaction, [request for request in requests if request.error is None])
        if transaction.changed:
            with store.write() as connection:
                saved = transaction.commit(
                    connection, newly_exhausted(dataset, state, transaction.tally)
                )
    except Exception as error:
        # The reservation stays open, and the reply is the same whatever the verdict was.
        log("answers_not_committed", logging.ERROR, error, dataset_id=dataset.id)
        if state.reserved:
            service.outages.failed(dataset.id, transaction.size)
        raise unavailable() from None
    if state.reserved:
        service.outages.succeeded(dataset.id)
        if saved.spent != state.spent:
            dataset.modeller.reach(saved.halfspaces, saved.noisy_tables)
    return Versions(stored.version, saved.version)


def _plan(
    service: Service,
    snapshot: Snapshot,
    grants: Mapping[int, Grant],
    requests: Sequence[QueuedRequest],
) -> dict[QueuedRequest, Reservation]:
    """What each request must reserve. A grant may have gone while its holder waited."""
    state, limit = snapshot.state, service.settings.max_stored_bytes
    reservations = {}
    for request in requests:
        try:
            quota = WHOLE
            if request.caller.analyst_id is not None:
                grant = grants.get(request.caller.analyst_id)
                if grant is None:
                    raise no_dataset(state.name)
                if grant.stored >= limit and not request.work.begun:
                    raise _stored_too_much(limit)
                quota = grant.quota
            if (reservation := request.work.plan(snapshot, quota)) is not None:
                reservations[request] = reservation
        except (ServiceError, ModelBehindError) as error:
            request.error = error
    return reservations


def _reserve(
    service: Service,
    store: Store,
    dataset: Dataset,
    state: State,
    reservations: dict[QueuedRequest, Reservation],
) -> State:
    """One reservation for all. If it is lost, the first of them pays."""
    try:
        service.outages.require_sound(store, dataset.id)
    except ServiceError as error:
        for request in reservations:
            request.error = error
        return state
    payer, reservation = next(iter(reservations.items()))
    if len(reservations) > 1:
        reservation = loop.reservation(
            dataset.plan, state.tally, sum(s.queries for s in reservations.values())
        )
    query = payer.work.receipt.abridged()
    return reserve(service, store, state, reservation, payer.caller.analyst_id, query)


def reserve(
    service: Service,
    store: Store,
    state: State,
    reservation: Reservation,
    analyst: int | None = None,
    query: str | None = None,
) -> State:
    """What must be durable before any read of the table. The caller holds the lock."""
    service.high_water.check(state)
    with store.write() as connection:
        state = ledger.reserve(connection, state, reservation, analyst, query)
    try:
        service.high_water.advance(store, state)
    except OSError:
        with store.write() as connection:
            ledger.settle(connection, state)  # nothing has been read, so nothing is owed
        raise
    return state


def _take(transaction: Transaction, requests: Sequence[QueuedRequest]) -> None:
    for request in requests:
        request.work.begun = True
        transaction.asker = request.caller.analyst_id
        request.work.take(transaction)


def _stored_too_much(limit: int) -> ServiceError:
    detail = (
        f"your queries and their replies on this dataset take up the {limit:,} bytes that one "
        "analyst may store; ask the admin to raise HALFSPACE_MAX_STORED_BYTES"
    )
    return ServiceError("storage_exhausted", detail)


def settled_state(store: Store, dataset: Dataset) -> State:
    """The state, with any abandoned reservation forfeited. The caller holds the lock."""
    with store.read() as connection:
        found = datasets.get(connection, dataset.id)
    return _settled(store, dataset, found)


def _settled(store: Store, dataset: Dataset, found: State) -> State:
    if not found.reserved and not newly_exhausted(dataset, found):
        return found
    with store.write() as connection:
        state = forfeit(connection, found)
        if newly_exhausted(dataset, state):
            state = datasets.save(connection, state._replace(status="exhausted"))
    return state


def forfeit(connection: Connection, state: State) -> State:
    """Charge the open reservation, if there is one. The caller holds the lock."""
    if not state.reserved:
        return state
    amount, payer = state.reserved, state.reserved_by
    log("forfeit", logging.WARNING, dataset_id=state.id, share=as_share(amount))
    if state.reserved_queries:
        worst = state.tally.forfeiting(Reservation(amount, state.reserved_queries))
        state = state._replace(hard=worst.hard, asked=worst.asked)
    if (query := state.reserved_for) is not None:
        state = state._replace(history_lines=state.history_lines + 1)
        reply = receipts.no_reply(receipts.LOST, amount, state.spent + amount)
        answers.add_line(connection, state.id, state.history_lines, payer, query, reply)
    condition = ledger.LOST_ROUND if state.status in ("preparing", "failed") else None
    return ledger.settle(connection, state, [Charge("forfeit", amount)], payer, condition)


def newly_exhausted(dataset: Dataset, state: State, tally: Tally | None = None) -> bool:
    if state.status != "ready":
        return False
    model = dataset.modeller.current(state.halfspaces)
    try:
        loop.reservation(dataset.plan, tally or state.tally, model=model)
    except BudgetExhaustedError:
        return True
    return False
