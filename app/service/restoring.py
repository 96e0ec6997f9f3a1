"""Making a database safe to serve after it was restored from a backup.

The backup knows nothing of what was spent or revoked since it was taken, and no server can tell.
"""

from collections.abc import Collection

from app.service.verdicts import forfeit
from app.settings import SettingsError
from app.storage import datasets, ledger, people
from app.storage.database import Database, LockBusyError
from mechanism.privacy.budget import WHOLE
from mechanism.records import Charge

WRITE_OFF = "written off after a restore"
"""The `condition` of the ledger's line."""

_PATIENCE = 10


def write_off(database: Database, keep: Collection[str]) -> list[str]:
    """Spend all that is left of each dataset's budget, and name those that had some left.

    An unfinished survey then cannot draw again the rounds that the backup missed.
    """
    with database.read() as connection:
        live = datasets.visible(connection, None)
    if not live:  # a mistyped address must not pass for a database that is now safe
        raise SettingsError("this database has no datasets; check HALFSPACE_DATABASE_URL")
    if unknown := set(keep) - {state.name for state in live}:
        raise SettingsError(f"there is no dataset {min(unknown)!r} to keep; nothing was changed")
    chosen = (s for s in live if s.name not in keep and s.status != "awaiting_data")
    try:
        return [state.name for state in chosen if _close(database, state.id)]
    except LockBusyError:
        raise SettingsError("a server is using the database; stop it and run this again") from None


def _close(database: Database, dataset_id: int) -> bool:
    with database.locked(dataset_id, _PATIENCE) as store, store.write() as connection:
        state = forfeit(connection, datasets.get(connection, dataset_id))
        if state.spent == WHOLE:
            return False
        if state.status == "ready":
            state = state._replace(status="exhausted")
        ledger.settle(connection, state, [Charge("forfeit", WHOLE - state.spent)], None, WRITE_OFF)
    return True


def revoke_analysts(database: Database) -> list[str]:
    """The backup brings back tokens that were revoked or replaced since."""
    with database.write() as connection:
        active = [analyst for analyst in people.everyone(connection) if not analyst.revoked]
        for analyst in active:
            people.set_token(connection, analyst.id, None)
    return [analyst.name for analyst in active]
