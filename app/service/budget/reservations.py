"""Making a reservation durable, and forfeiting one that was abandoned.

The dataset's lock is held from a reservation to the commit that settles it. So one that the next
holder finds was abandoned, whatever became of its owner, and it is charged as the worst that it
could have hidden.
"""

import logging

from sqlalchemy import Connection

from app.logs import log
from app.service.budget import receipts
from app.service.budget.transaction import Prepaid
from app.service.cache import Dataset
from app.service.core import Service
from app.storage import answers, datasets, ledger, memos
from app.storage.database import Store
from app.storage.datasets import State
from mechanism.errors import BudgetExhaustedError
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.records import Charge, Reservation, Tally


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


def redeem(service: Service, store: Store, state: State, prepaid: Prepaid) -> State:
    """The same for a read that is paid for already. If it is lost, it is never drawn again.

    A restored backup may hold a prepayment that was used since, so none outlasts the budget.
    """
    service.high_water.check(state)
    with store.write() as connection:
        if state.spent >= WHOLE or memos.find(connection, state.id, prepaid.key) != prepaid.amount:
            raise RuntimeError("this read has not been paid for")
        memos.keep(connection, state.id, {prepaid.key: "0"})
        state = datasets.save(connection, state._replace(reservations=state.reservations + 1))
    service.high_water.advance(store, state)
    return state


def settled(store: Store, dataset: Dataset, found: State) -> State:
    """The state, with any abandoned reservation forfeited. The caller holds the lock."""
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
        answers.add_line(
            connection, state.id, state.history_lines, answers.Line(payer, query, reply)
        )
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
