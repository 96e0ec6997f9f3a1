"""The ledger, to which lines are only ever added, and the reservation that precedes a charge."""

import time
from collections.abc import Sequence

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage import datasets, people
from app.storage.datasets import State
from app.storage.tables import ledger
from mechanism.records import Charge, Reservation

LOST_ROUND = "a round of the survey that was lost"
"""The `condition` of its forfeit."""


def reserve(
    connection: Connection,
    state: State,
    reservation: Reservation,
    analyst: int | None,
    query: str | None = None,
) -> State:
    """`reservation.queries` is 0 for a purchase or a round of the survey: neither flips."""
    if state.reserved or reservation.amount <= 0:
        raise ValueError("a dataset has one reservation at a time, and it is never free")
    reserved = state._replace(
        reserved=reservation.amount,
        reserved_queries=reservation.queries,
        reserved_by=analyst,
        reserved_at=time.time(),
        reserved_for=query,
        reservations=state.reservations + 1,
    )
    return datasets.save(connection, reserved)


def settle(
    connection: Connection,
    state: State,
    charges: Sequence[Charge] = (),
    analyst: int | None = None,
    condition: str | None = None,
) -> State:
    """Save `state` with its reservation, if any, replaced by `charges`.

    This is the only function that changes `spent`. It fails unless the stored state is the one
    that `state` was made from, so a reservation is settled once.
    """
    lines = []
    for kind, amount in charges:
        state = state._replace(spent=state.spent + amount, ledger_lines=state.ledger_lines + 1)
        lines.append(
            {
                "dataset_id": state.id,
                "number": state.ledger_lines,
                "kind": kind,
                "amount": amount,
                "spent": state.spent,
                "answered": state.answered,
                "analyst_id": analyst,
                "time": time.time(),
                "condition": condition,
            }
        )
    closed = state._replace(
        reserved=0, reserved_queries=0, reserved_by=None, reserved_at=None, reserved_for=None
    )
    state = datasets.save(connection, closed)
    if lines:
        connection.execute(ledger.insert(), lines)
        if analyst is not None:
            people.charge(connection, state.id, analyst, sum(charge.amount for charge in charges))
    return state


def thinned(connection: Connection, state: State, points: int) -> list[tuple[int, int]]:
    """(answers so far, units spent) after at most `points` lines, the first and last among them."""
    last = state.ledger_lines
    numbers = {1 + step * (last - 1) // (points - 1) for step in range(points)}
    statement = (
        sa.select(ledger.c.answered, ledger.c.spent)
        .where(ledger.c.dataset_id == state.id, ledger.c.number.in_(numbers))
        .order_by(ledger.c.number)
    )
    return [(answered, spent) for answered, spent in connection.execute(statement)]


def totals(connection: Connection, dataset_id: int) -> list[tuple[int | None, str, int]]:
    """(analyst, kind, units) for all lines. The survey's lost rounds count as the survey's."""
    kind = sa.case((ledger.c.condition == LOST_ROUND, "survey"), else_=ledger.c.kind)
    kinds = sa.case((ledger.c.kind == "forfeit", kind), else_=ledger.c.kind).label("kind")
    lines = sa.select(ledger.c.analyst_id, kinds, ledger.c.amount)
    owned = lines.where(ledger.c.dataset_id == dataset_id).subquery()
    groups = owned.c.analyst_id, owned.c.kind
    statement = sa.select(*groups, sa.func.sum(owned.c.amount)).group_by(*groups)
    return [(analyst, kind, int(units)) for analyst, kind, units in connection.execute(statement)]
