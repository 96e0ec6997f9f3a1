"""Each dataset's state, which changes with every answer, and its definition, which does not."""

import json
import time
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage import populations
from app.storage.database import StaleStateError as StaleStateError
from app.storage.populations import Membership
from app.storage.tables import (
    PARTS_IN_A_REVISION,
    datasets,
    definitions,
    grants,
    private_parts,
    revisions,
)
from mechanism.policy import Policy
from mechanism.privacy.plan import Plan
from mechanism.records import Tally

Status = Literal[
    "awaiting_data", "preparing", "ready", "exhausted", "failed", "deleting", "deleted"
]


class State(NamedTuple):
    """`spent` leaves out the open reservation. A `reserved` of 0 means that there is none."""

    id: int
    name: str
    live_name: str | None
    created_at: float
    progress: float = 0.0
    status: Status = "awaiting_data"
    version: int = 0
    spent: int = 0
    hard: int = 0
    asked: int = 0
    answered: int = 0
    halfspaces: int = 0
    ledger_lines: int = 0
    history_lines: int = 0
    reserved: int = 0
    reserved_queries: int = 0
    reserved_by: int | None = None
    reserved_at: float | None = None
    noisy_tables: int = 0
    reserved_for: str | None = None
    reservations: int = 0
    deleted_at: float | None = None
    revision: int = 0

    @property
    def tally(self) -> Tally:
        return Tally(self.spent, self.hard, self.asked)

    @property
    def deleted(self) -> bool:
        return self.live_name is None


class Definition(NamedTuple):
    """The last three are None until there is a plan, which also fills in the policy's defaults."""

    schema: dict[str, Any]
    policy: dict[str, Any]
    rows: int | None
    max_hard: int | None
    description: dict[str, Any] | None

    @property
    def refusal(self) -> str | None:
        """Why there will never be a plan."""
        return self.description["reason"] if self.description and self.max_hard is None else None


_STATES = sa.select(*(datasets.c[field] for field in State._fields))
_BY_ID = _STATES.where(datasets.c.id == sa.bindparam("id"))
_BY_NAME = _STATES.where(datasets.c.live_name == sa.bindparam("name"))
_GRANTED = sa.exists().where(
    grants.c.dataset_id == datasets.c.id,
    grants.c.analyst_id == sa.bindparam("analyst"),
    grants.c.active,
)
_GRANTED_BY_NAME = _BY_NAME.where(_GRANTED)
WITH_GRANTS = datasets.outerjoin(
    grants,
    (grants.c.dataset_id == datasets.c.id)
    & grants.c.active
    & grants.c.analyst_id.in_(sa.bindparam("analysts")),
)
"""Each dataset, with the active grants that the `analysts` have on it, if any."""
_WITH_HOLDERS = (
    _STATES.add_columns(grants.c.analyst_id)
    .select_from(WITH_GRANTS)
    .where(datasets.c.live_name.in_(sa.bindparam("names")))
)
_ALIKE = _STATES.where(sa.func.lower(datasets.c.live_name) == sa.bindparam("name"))
_GRANTED_ALIKE = _ALIKE.where(_GRANTED)
_HAS_OTHER_ROWS = sa.exists().where(
    private_parts.c.dataset_id == datasets.c.id,
    private_parts.c.number > (datasets.c.revision + 1) * PARTS_IN_A_REVISION,
) | sa.exists().where(revisions.c.dataset_id == datasets.c.id, ~revisions.c.erased)
_UNCHANGED = datasets.update().where(
    datasets.c.id == sa.bindparam("the_id"), datasets.c.version == sa.bindparam("the_version")
)
_UNGROUPED = Membership()
_FIXED = "id", "name", "live_name", "created_at", "progress", "deleted_at"
_SAVED = [field for field in State._fields if field not in _FIXED]


def create(
    connection: Connection,
    name: str,
    schema: object,
    policy: object,
    membership: Membership = _UNGROUPED,
) -> State:
    return add(connection, State(0, name, name, time.time()), schema, policy, membership)


def add(
    connection: Connection, state: State, schema: object, policy: object, membership: Membership
) -> State:
    """`state` with the id that it is given."""
    values = {field: value for field, value in state._asdict().items() if field != "id"}
    made = connection.execute(datasets.insert(), values).inserted_primary_key[0]  # type: ignore[index]
    documents = {"schema": json.dumps(schema), "policy": json.dumps(policy)}
    connection.execute(definitions.insert().values(dataset_id=made, **documents))
    populations.enrol(connection, made, membership)
    return state._replace(id=made)


def get(connection: Connection, dataset_id: int) -> State:
    return State(*connection.execute(_BY_ID, {"id": dataset_id}).one())


def find(connection: Connection, name: str, analyst: int | None) -> State | None:
    """The live dataset of this name, if the caller may see it."""
    statement = _BY_NAME if analyst is None else _GRANTED_BY_NAME
    row = connection.execute(statement, {"name": name, "analyst": analyst}).first()
    return None if row is None else State(*row)


def find_all(
    connection: Connection, wanted: Collection[tuple[str, int | None]]
) -> dict[tuple[str, int | None], State]:
    """`find` for each name and caller."""
    names, analysts = (list(set(each) - {None}) for each in zip(*wanted, strict=True))
    found: dict[tuple[str, int | None], State] = {}
    for *row, holder in connection.execute(_WITH_HOLDERS, {"names": names, "analysts": analysts}):
        state = State(*row)
        found[state.name, None] = found[state.name, holder] = state
    return found


def named_alike(connection: Connection, name: str, analyst: int | None) -> list[State]:
    """The same in any case of letters."""
    statement = _ALIKE if analyst is None else _GRANTED_ALIKE
    rows = connection.execute(statement, {"name": name.lower(), "analyst": analyst})
    return [State(*row) for row in rows]


def ever_named(connection: Connection, name: str) -> list[State]:
    """Deleted ones too, oldest first."""
    return _states(connection, datasets.c.name == name)


def ever_made(connection: Connection) -> list[State]:
    return _states(connection, sa.true())


def visible(connection: Connection, analyst: int | None, deleted: bool = False) -> list[State]:
    alive = datasets.c.live_name.is_(None) if deleted else datasets.c.live_name.is_not(None)
    return _states(connection, alive if analyst is None else alive & _GRANTED, analyst=analyst)


def unsettled(connection: Connection, also: Collection[int]) -> list[State]:
    """Those with work in hand, or left half done by a crash, and the ones in `also`."""
    has_rows = sa.exists().where(private_parts.c.dataset_id == datasets.c.id)
    condition = sa.or_(
        datasets.c.status.in_(("preparing", "deleting")),
        (datasets.c.status == "awaiting_data") & has_rows,
        datasets.c.reserved > 0,
        _HAS_OTHER_ROWS,
        datasets.c.id.in_(also),
    )
    return _states(connection, condition)


def has_other_rows(connection: Connection, dataset_id: int) -> bool:
    """Whether a revision has left rows, or copies of them, that are not the present ones."""
    return bool(_states(connection, _HAS_OTHER_ROWS & (datasets.c.id == dataset_id)))


def _states(connection: Connection, condition: Any, **parameters: object) -> list[State]:
    statement = _STATES.where(condition).order_by(datasets.c.id)
    return [State(*row) for row in connection.execute(statement, parameters)]


def save(connection: Connection, state: State) -> State:
    """Lock the dataset's row and write `state`, provided nobody has written since it was read."""
    saved = state._replace(version=state.version + 1)
    values = {field: getattr(saved, field) for field in _SAVED}
    unchanged = {"the_id": state.id, "the_version": state.version}
    if connection.execute(_UNCHANGED, values | unchanged).rowcount != 1:
        raise StaleStateError
    return saved


def mark_deleted(connection: Connection, state: State) -> None:
    """Free its name. The caller, or the next server, erases it."""
    save(connection, state._replace(status="deleting"))
    row = datasets.update().where(datasets.c.id == state.id)
    connection.execute(row.values(live_name=None, deleted_at=time.time()))


def report_progress(connection: Connection, dataset_id: int, progress: float) -> bool:
    """False if the dataset is no longer being prepared."""
    statement = datasets.update().where(
        datasets.c.id == dataset_id, datasets.c.status == "preparing"
    )
    return connection.execute(statement.values(progress=progress)).rowcount == 1


def attempts(connection: Connection, dataset_id: int) -> int:
    statement = sa.select(datasets.c.attempts).where(datasets.c.id == dataset_id)
    count: int = connection.execute(statement).scalar_one()
    return count


def set_attempts(connection: Connection, dataset_id: int, count: int) -> None:
    connection.execute(datasets.update().where(datasets.c.id == dataset_id).values(attempts=count))


def definition(connection: Connection, dataset_id: int) -> Definition:
    columns = (definitions.c[field] for field in Definition._fields)
    statement = sa.select(*columns).where(definitions.c.dataset_id == dataset_id)
    schema, policy, rows, max_hard, description = connection.execute(statement).one()
    documents = (json.loads(text or "null") for text in (max_hard, description))
    return Definition(json.loads(schema), json.loads(policy), rows, *documents)


def stored_plan(connection: Connection, dataset_id: int) -> dict[str, Any]:
    statement = sa.select(definitions.c.plan).where(definitions.c.dataset_id == dataset_id)
    document: dict[str, Any] = json.loads(connection.execute(statement).scalar_one())
    return document


def read_options(connection: Connection, dataset_id: int) -> dict[str, Any]:
    statement = sa.select(definitions.c.options).where(definitions.c.dataset_id == dataset_id)
    return dict(json.loads(connection.scalar(statement) or "{}"))


def set_lines(connection: Connection, dataset_id: int, lines: int) -> None:
    _define(connection, dataset_id, lines=lines)


def redefine(connection: Connection, dataset_id: int, **documents: object) -> None:
    _define(connection, dataset_id, **{name: json.dumps(doc) for name, doc in documents.items()})


def fix_policy(connection: Connection, dataset_id: int, policy: Policy, lines: int) -> None:
    """For a table of people, whose plan must wait for a noisy count of its rows."""
    _define(connection, dataset_id, lines=lines)
    redefine(connection, dataset_id, policy=policy.to_json(), plan=policy.stored())


def fix_refusal(connection: Connection, dataset_id: int, rows: int, reason: str) -> None:
    """Nothing can be planned from this noisy count."""
    _define(connection, dataset_id, rows=rows)
    redefine(connection, dataset_id, description={"reason": reason})


def fix_plan(
    connection: Connection,
    dataset_id: int,
    plan: Plan,
    lines: int | None = None,
    outlook: object = None,
) -> None:
    known = {} if lines is None else {"lines": lines}
    _define(connection, dataset_id, rows=plan.rows, max_hard=str(plan.max_hard), **known)
    redefine(
        connection,
        dataset_id,
        policy=plan.policy.to_json(),
        description=plan.describe() | {"outlook": outlook},
        plan=plan.to_json(),
    )


def _define(connection: Connection, dataset_id: int, **values: object) -> None:
    connection.execute(definitions.update().where(definitions.c.dataset_id == dataset_id), values)
