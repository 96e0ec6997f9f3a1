"""Replacing a dataset's rows, on the same plan, ledger, hard count and model.

The new rows are stored beside the old, and one transaction makes them the present ones.
"""

import logging
from collections.abc import Callable

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection

from app.logs import log
from app.service.budget.reservations import forfeit
from app.service.core import LOCK_SECONDS, Service
from app.service.errors import ServiceError
from app.service.people.access import require_ready
from app.storage import datasets, erasure, private_rows, revisions
from app.storage.database import Store
from app.storage.datasets import State
from app.storage.private_rows import Lines


def require_few_changes(service: Service, state: State, new: Lines, changes: int) -> None:
    """The refusal is for the admin alone, and even they are not told the number."""
    with service.database.snapshot() as connection:
        old = private_rows.load_lines(connection, state.id, state.revision)
    if old is None:
        raise _overtaken()
    if changed_rows(old, new) > changes:
        detail = (
            f"more than {changes:,} of the kept rows differ from the present ones; check that this "
            "is the right file, or state a larger bound on the changes"
        )
        raise ServiceError("too_many_changes", detail)


def changed_rows(old: Lines, new: Lines) -> int:
    """The larger of the rows that have gone and those that have come. No count moves further."""
    codes = np.hstack([old.codes, new.codes])
    columns = {str(number): cells for number, cells in enumerate(codes)}
    signed = np.concatenate([-old.rows_of_each, new.rows_of_each])
    kinds = pa.table({**columns, "rows": signed}).group_by(list(columns))
    moves = kinds.aggregate([("rows", "sum")])["rows_sum"].to_numpy()
    return int(max(moves[moves > 0].sum(), -moves[moves < 0].sum()))


def swap(
    service: Service, seen: State, new: Lines, changes: int, also: Callable[[Connection], None]
) -> State:
    """Takes the dataset's lock. `also` writes whatever else must change with the rows."""
    with service.database.locked(seen.id, LOCK_SECONDS) as store:
        with store.write() as connection:
            state = forfeit(connection, require_ready(datasets.get(connection, seen.id)))
        if state.revision != seen.revision:
            raise _overtaken()
        service.high_water.check(state)
        # If the swap does not commit, the background thread erases these rows.
        erasure.erase_other_rows(store, state.id, state.revision)
        private_rows.store_rows(store, state.id, new.codes, new.counts, state.revision + 1)
        with store.write() as connection:
            # It raises the high-water mark, since a backup would bring back withdrawn rows.
            state = state._replace(revision=state.revision + 1, reservations=state.reservations + 1)
            state = datasets.save(connection, state)
            datasets.set_lines(connection, state.id, new.codes.shape[1])
            revisions.add(connection, state, changes)
            also(connection)
        log("dataset_revised", dataset_id=state.id, revision=state.revision, changes=changes)
        service.cache.drop(state.id)
        try:
            service.high_water.advance(store, state)
            erase_old_rows(service, store, state.id)
        except Exception as error:  # the revision is made, and the background thread tries again
            log("erasure_postponed", logging.WARNING, error, dataset_id=state.id)
    service.wake_background.set()
    return state


def erase_old_rows(service: Service, store: Store, dataset_id: int) -> None:
    """Finish a revision, or undo one that was cut short. The caller holds the lock."""
    with store.read() as connection:
        state = datasets.get(connection, dataset_id)
    erasure.erase_other_rows(store, dataset_id, state.revision)
    if service.database.scrub():
        with store.write() as connection:
            revisions.note_erased(connection, dataset_id)


def _overtaken() -> ServiceError:
    detail = "the dataset was revised or deleted while this file was being read; check its status"
    return ServiceError("dataset_changed", detail)
