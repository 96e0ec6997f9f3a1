"""Analysts, the hashes of tokens, and grants."""

import time
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.audit_trail import record_access
from app.storage.datasets import WITH_GRANTS, State
from app.storage.tables import analysts, datasets, grants, installation
from mechanism.privacy.budget import allowance


class Analyst(NamedTuple):
    id: int
    name: str
    created_at: float
    revoked: bool


class Grant(NamedTuple):
    analyst_id: int
    analyst: str
    share: float
    spent: int
    stored: int = 0
    revoked: bool = False
    """The analyst has no token, so cannot use it."""

    @property
    def quota(self) -> int:
        """What the analyst may still spend."""
        return max(allowance(self.share) - self.spent, 0)


class Standing(NamedTuple):
    """A dataset's state, and the `grant` of each of several analysts who has one."""

    state: State
    grants: dict[int, Grant]


_ANALYSTS = sa.select(
    analysts.c.id, analysts.c.name, analysts.c.created_at, analysts.c.token_hash.is_(None)
)
_BY_TOKENS = _ANALYSTS.add_columns(analysts.c.token_hash).where(
    analysts.c.token_hash.in_(sa.bindparam("hashes"))
)
_ADMIN_HASH = sa.select(installation.c.admin_token_hash)
_OF_A_GRANT = *analysts.c["id", "name"], *grants.c["share", "spent", "stored"]
_GRANTS: sa.Select[*tuple[Any, ...]] = (
    sa.select(*_OF_A_GRANT, analysts.c.token_hash.is_(None))
    .join_from(grants, analysts)
    .where(grants.c.dataset_id == sa.bindparam("dataset"), grants.c.active)
)
_STANDING: sa.Select[*tuple[Any, ...]] = (
    sa.select(*_OF_A_GRANT, *datasets.c[State._fields])
    .select_from(WITH_GRANTS)
    .outerjoin(
        analysts, (analysts.c.id == grants.c.analyst_id) & analysts.c.token_hash.is_not(None)
    )
    .where(datasets.c.id == sa.bindparam("dataset"))
)
_STORE = (
    grants.update()
    .where(grants.c.dataset_id == sa.bindparam("dataset"))
    .where(grants.c.analyst_id == sa.bindparam("analyst"))
    .values(stored=grants.c.stored + sa.bindparam("size"))
)


def admin_token_hash(connection: Connection) -> bytes | None:
    stored: bytes | None = connection.scalar(_ADMIN_HASH)
    return stored


def set_first_admin_token(connection: Connection, token_hash: bytes) -> bool:
    """False if there is one already."""
    statement = installation.update().where(installation.c.admin_token_hash.is_(None))
    return connection.execute(statement.values(admin_token_hash=token_hash)).rowcount == 1


def lock_installation(connection: Connection) -> None:
    """Make other servers wait here for this transaction, so that two at once see each other."""
    connection.execute(sa.select(installation.c.id).with_for_update()).one()


def revocations(connection: Connection) -> int:
    count: int = connection.execute(sa.select(installation.c.revocations)).scalar_one()
    return count


def count_revocations(connection: Connection, more: int = 1) -> None:
    connection.execute(installation.update().values(revocations=installation.c.revocations + more))


def add_analyst(connection: Connection, name: str, token_hash: bytes) -> None:
    values = {"name": name, "token_hash": token_hash, "created_at": time.time()}
    connection.execute(analysts.insert(), values)


def set_token(connection: Connection, analyst: int, token_hash: bytes | None) -> None:
    statement = analysts.update().where(analysts.c.id == analyst)
    connection.execute(statement.values(token_hash=token_hash))
    record_access(connection, analyst, "token_revoked")


def by_tokens(connection: Connection, hashes: Collection[bytes]) -> dict[bytes, Analyst]:
    rows = connection.execute(_BY_TOKENS, {"hashes": list(hashes)})
    return {token_hash: Analyst(*analyst) for *analyst, token_hash in rows}


def everyone(connection: Connection) -> list[Analyst]:
    return [Analyst(*row) for row in connection.execute(_ANALYSTS.order_by(analysts.c.id))]


def grant(connection: Connection, dataset_id: int, analyst: int) -> Grant | None:
    """None if it was never given, or was removed, or the analyst's token is revoked."""
    return standing(connection, dataset_id, [analyst]).grants.get(analyst)


def standing(connection: Connection, dataset_id: int, holders: Collection[int]) -> Standing:
    rows = connection.execute(_STANDING, {"dataset": dataset_id, "analysts": list(holders)}).all()
    width = len(_OF_A_GRANT)
    usable = {row[0]: Grant(*row[:width]) for row in rows if row[0] is not None}
    return Standing(State(*rows[0][width:]), usable)


def grants_on(connection: Connection, dataset_id: int) -> list[Grant]:
    rows = connection.execute(_GRANTS.order_by(analysts.c.id), {"dataset": dataset_id})
    return [Grant(*row) for row in rows]


def lock_share(connection: Connection, dataset_id: int, analyst: int) -> float | None:
    """The share of the active grant, if any. Other servers wait here for this transaction."""
    _lock(connection, analyst)
    share = sa.select(grants.c.share).where(grants.c.active)
    own = share.filter_by(dataset_id=dataset_id, analyst_id=analyst)
    found: float | None = connection.scalar(own)
    return found


def give(connection: Connection, dataset_id: int, analyst: int, share: float) -> None:
    """Call `lock_share` first: two servers may give the same first grant at once."""
    if not _change(connection, dataset_id, analyst, active=True, share=share):
        keys = {"dataset_id": dataset_id, "analyst_id": analyst}
        connection.execute(grants.insert().values(**keys, active=True, share=share, spent=0))
    record_access(connection, analyst, "share_changed")


def withdraw(connection: Connection, dataset_id: int, analyst: int) -> None:
    _lock(connection, analyst)
    _change(connection, dataset_id, analyst, active=False)
    record_access(connection, analyst, "grant_removed")


def charge(connection: Connection, dataset_id: int, analyst: int, amount: int) -> None:
    _change(connection, dataset_id, analyst, spent=grants.c.spent + amount)


def count_stored(connection: Connection, dataset_id: int, sizes: Mapping[int, int]) -> None:
    """Add to the bytes that each analyst's queries take up."""
    rows = [{"dataset": dataset_id, "analyst": k, "size": size} for k, size in sizes.items()]
    if rows:
        connection.execute(_STORE, rows)


def _lock(connection: Connection, analyst: int) -> None:
    holder = sa.select(analysts.c.id).where(analysts.c.id == analyst)
    connection.execute(holder.with_for_update(key_share=True)).one()


def _change(connection: Connection, dataset_id: int, analyst: int, **values: object) -> bool:
    statement = grants.update().where(
        grants.c.dataset_id == dataset_id, grants.c.analyst_id == analyst
    )
    return connection.execute(statement.values(**values)).rowcount == 1
