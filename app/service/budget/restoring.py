"""Making a database safe to serve after it was restored from a backup.

The backup knows nothing of what was spent or revoked since it was taken. The high-water marks know
some of it, but another machine's may know more, so they spare nothing. They are only read here: a
copy that is put right for a drill must not put the real database in the wrong.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection

from app.service.budget.high_water import HighWater, mark_name, read_name
from app.service.budget.reservations import forfeit
from app.settings import SettingsError
from app.storage import datasets, ledger, people, populations, private_rows
from app.storage.database import Database, LockBusyError
from app.storage.datasets import State
from app.storage.marks import Marks
from app.storage.populations import Membership
from mechanism.privacy.budget import WHOLE
from mechanism.records import Charge

WRITE_OFF = "written off after a restore"
"""The `condition` of the ledger's line."""

_LOCK_SECONDS = 10


class Recovery(NamedTuple):
    """Names of datasets, and last of analysts."""

    written_off: list[str]
    deleted: list[str]
    forgotten: list[str]
    revoked: list[str]


def recover(database: Database, high_water: HighWater, keep: Collection[str]) -> Recovery:
    """If it is cut short it can be run again. Tokens go first, since no mark may ask for that."""
    behind = high_water.behind()
    with database.read() as connection:
        made = datasets.ever_made(connection)
    live = [state for state in made if not state.deleted]
    if not live and not behind:  # a mistyped address must not pass for a database that is now safe
        raise SettingsError("this database has no datasets; check HALFSPACE_DATABASE_URL")
    if unknown := set(keep) - {state.name for state in live}:
        raise SettingsError(f"there is no dataset {min(unknown)!r} to keep; nothing was changed")
    touched = {state.name for state in (*behind.asked, *behind.deleted)}
    touched |= {state.name for state in live if mark_name(state) in behind.forgotten}
    if unsafe := touched.intersection(keep):
        raise SettingsError(
            f"{min(unsafe)!r} was asked or deleted after the backup, so it cannot be kept; "
            "nothing was changed"
        )
    revoked = _revoke_analysts(database, behind.revocations)
    chosen = (s for s in live if s.name not in keep and s.status != "awaiting_data")
    written_off = [state.name for state in chosen if _close(database, state.id)]
    for state in behind.deleted:
        with _changing(database, state.id) as (connection, found):
            datasets.mark_deleted(connection, found)
    empty = {mark_name(state): state for state in live}
    for mark in behind.forgotten:
        _enter_as_deleted(database, high_water.marks, mark, empty.get(mark))
    deleted = [state.name for state in behind.deleted]
    return Recovery(written_off, deleted, [read_name(m)[0] for m in behind.forgotten], revoked)


@contextmanager
def _changing(database: Database, dataset_id: int) -> Iterator[tuple[Connection, State]]:
    try:
        with database.locked(dataset_id, _LOCK_SECONDS) as store, store.write() as connection:
            yield connection, forfeit(connection, datasets.get(connection, dataset_id))
    except LockBusyError:
        raise SettingsError("a server is using the database; stop it and run this again") from None


def _close(database: Database, dataset_id: int) -> bool:
    """Whether it had budget left. An unfinished survey cannot now draw its rounds again."""
    with _changing(database, dataset_id) as (connection, state):
        if state.spent < WHOLE:
            status = "exhausted" if state.status == "ready" else state.status
            _write_off(connection, state._replace(status=status))
    return state.spent < WHOLE


def _write_off(connection: Connection, state: State) -> State:
    rest = [Charge("forfeit", WHOLE - state.spent)]
    return ledger.settle(connection, state, rest, None, WRITE_OFF)


def _enter_as_deleted(database: Database, marks: Marks, mark: str, empty: State | None) -> None:
    """So that the same people cannot be uploaded again as if for the first time."""
    remains = marks.document(mark)
    documents = {part: remains[part] for part in ("schema", "policy")}
    membership = Membership(**remains["membership"])
    with database.write() as connection:
        if (state := empty) is None:
            name, created_at = read_name(mark)
            state = datasets.add(
                connection, State(0, name, None, created_at), membership=membership, **documents
            )
        datasets.redefine(connection, state.id, **documents)
        populations.enrol(connection, state.id, membership)
        digests = list(map(bytes.fromhex, remains["fingerprints"]))
        private_rows.keep_fingerprints(connection, state.id, digests)
        datasets.mark_deleted(connection, _write_off(connection, state))


def _revoke_analysts(database: Database, marked: int) -> list[str]:
    """The backup brings back tokens that were revoked or replaced since."""
    with database.write() as connection:
        active = [analyst for analyst in people.everyone(connection) if not analyst.revoked]
        for analyst in active:
            people.set_token(connection, analyst.id, None)
        people.count_revocations(connection, max(marked - people.revocations(connection), 0))
    return [analyst.name for analyst in active]
