"""Reserve, read, commit: the only way from a query to the private table.

Requests share a transaction. They are flipped one after another, each within its asker's share,
up to the first hard verdict. None gets anything before the commit, and a failure fails them all.
"""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from app.logs import log
from app.service.budget.reservations import newly_exhausted, redeem, reserve, settled
from app.service.budget.transaction import Prepaid, Transaction
from app.service.budget.work import MOST_COUNTS, QueuedRequest, Snapshot, Work
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, no_dataset, unavailable
from app.service.people.access import require_ready
from app.storage import answers, people
from app.storage.database import Store
from app.storage.datasets import State
from app.storage.people import Grant, Standing
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE
from mechanism.records import Reservation

_LEAST_COUNTS = 8


class _Step(NamedTuple):
    work: Work
    needs: Reservation | Prepaid | None


_Plans = dict[QueuedRequest, list[_Step]]


def run_transaction(
    service: Service, dataset: Dataset, store: Store, requests: Sequence[QueuedRequest], counts: int
) -> None:
    """Take the next step of each request, and make it durable. `store` holds the dataset's lock.

    They share so many `counts`, and one that buys must come alone. After an exception, nothing in
    any work may be shown.
    """
    service.high_water.require_serving()
    with store.read() as connection:
        found = _standing(connection, dataset, requests)
        if found.state.reserved:
            service.outages.suspect(dataset.id)
        if settled(store, dataset, found.state) != found.state:
            found = _standing(connection, dataset, requests)  # a forfeit is charged to a share too
        plans = _plan(service, connection, dataset, found, requests, counts)
    state = _reserve(service, store, dataset, found.state, plans)
    transaction, saved = Transaction(dataset, state, service.noise), state
    try:
        for request, steps in plans.items():
            if request.error is None:
                _read(transaction, request, steps)
        if transaction.changed:
            exhausted = newly_exhausted(dataset, state, transaction.tally)
            with store.write() as connection:
                saved = transaction.commit(connection, exhausted)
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


def plan_only(service: Service, requests: Sequence[tuple[Dataset, QueuedRequest]]) -> None:
    """Let their works plan, with no lock. Nothing is reserved or read."""
    with service.database.snapshot() as connection:
        for dataset, request in requests:
            found = _standing(connection, dataset, [request])
            _plan(service, connection, dataset, found, [request], MOST_COUNTS)
            if request.error is not None:
                raise request.error


def _standing(
    connection: Connection, dataset: Dataset, requests: Sequence[QueuedRequest]
) -> Standing:
    askers = {request.caller.analyst_id for request in requests}
    return people.standing(connection, dataset.id, {each for each in askers if each is not None})


def _plan(
    service: Service,
    connection: Connection,
    dataset: Dataset,
    standing: Standing,
    requests: Sequence[QueuedRequest],
    counts: int,
) -> _Plans:
    """Each request's next steps, from public state alone."""
    state, grants = require_ready(standing.state), standing.grants
    most, keys = max(counts // max(len(requests), 1), _LEAST_COUNTS), list[bytes]()
    works = {request: list(_next_works(request, most, keys)) for request in requests}
    found = answers.find(connection, state.id, set(map(dataset.stored_key, keys))) if keys else {}
    plans: _Plans = {}
    for request in requests:
        try:
            quota = _quota(service, state, request, grants)
        except ServiceError as error:
            request.error = error
            continue
        snapshot = Snapshot(connection, dataset, state, found, quota, request.allowed)
        plans[request] = steps = []
        for work in works[request]:
            steps.append(_Step(work, needs := work.plan(snapshot)))
            if needs is not None:  # whatever the work has checked
                snapshot.afford(needs.amount if isinstance(needs, Reservation) else 0)
            if work.stale:
                break
    return plans


def _next_works(request: QueuedRequest, most: int, keys: list[bytes]) -> Iterator[Work]:
    """Those that together want so many counts. Their keys are added to `keys`."""
    end = len(keys) + min(most, request.counts)
    for work in request.works:
        keys += work.keys(end - len(keys))
        yield work
        if len(keys) >= end:
            return


def _quota(service: Service, state: State, request: QueuedRequest, grants: dict[int, Grant]) -> int:
    """What the asker may still spend. Their grant may have gone while they waited."""
    if request.caller.analyst_id is None:
        return WHOLE
    grant, limit = grants.get(request.caller.analyst_id), service.settings.max_stored_bytes
    if grant is None:
        raise no_dataset(state.name)
    if grant.stored >= limit and not request.begun:
        raise _stored_too_much(limit)
    return grant.quota


def _reserve(
    service: Service, store: Store, dataset: Dataset, state: State, plans: _Plans
) -> State:
    """One reservation for all that need the table. If it is lost, the first of them pays."""
    needed = [(r, work, needs) for r, steps in plans.items() for work, needs in steps if needs]
    if not needed:
        return state
    try:
        service.outages.require_sound(store, dataset.id)
    except ServiceError as error:
        for request, _, _ in needed:
            request.error = error
        return state
    payer, work, reservation = needed[0]
    if isinstance(reservation, Prepaid):
        stored = reservation._replace(key=dataset.stored_key(reservation.key))
        return redeem(service, store, state, stored)
    if len(needed) > 1:
        flips = sum(needs.queries for _, _, needs in needed if isinstance(needs, Reservation))
        reservation = loop.reservation(dataset.plan, state.tally, flips)
    query = work.receipt.abridged()
    return reserve(service, store, state, reservation, payer.caller.analyst_id, query)


def _read(transaction: Transaction, request: QueuedRequest, steps: Sequence[_Step]) -> None:
    request.begun, before = True, transaction.tally.spent
    for work, needs in steps:
        transaction.begin(request.caller.analyst_id, needs)
        work.read(transaction)
        if charged := transaction.tally.spent - before:
            request.allowed, request.has_paid = request.allowed - charged, True
        if charged or not work.done:
            return


def _stored_too_much(limit: int) -> ServiceError:
    detail = (
        f"your queries and their replies on this dataset take up the {limit:,} bytes that one "
        "analyst may store; ask the admin to raise HALFSPACE_MAX_STORED_BYTES"
    )
    return ServiceError("storage_exhausted", detail)
