"""Who is calling, and which datasets they may see."""

import hmac
from typing import NamedTuple

from sqlalchemy import Connection

from app.service.core import Service
from app.service.errors import ServiceError, no_dataset
from app.service.people.tokens import token_hash
from app.storage import datasets, people, series
from app.storage.datasets import State


class Caller(NamedTuple):
    analyst_id: int | None
    name: str

    @property
    def is_admin(self) -> bool:
        return self.analyst_id is None


ADMIN = Caller(None, "admin")

ANSWERING = "ready", "exhausted"
_NOT_READY = {
    "awaiting_data": "it has no data yet; the admin must upload a file",
    "preparing": "it is being prepared; ask again when its status is ready",
    "failed": "its preparation failed; the admin can retry it",
}


async def authenticate(service: Service, token: str) -> Caller | None:
    """Analysts are looked up each time, so a revocation holds on every server at once."""
    service.high_water.require_serving()  # a backup brings back revoked tokens
    given, configured = token_hash(token), service.settings.admin_token
    if configured is not None and hmac.compare_digest(given, token_hash(configured)):
        return ADMIN
    if analyst := await service.analyst_by_token(given):
        return Caller(analyst.id, analyst.name)
    stored = await service.read_by_key(people.admin_token_hash) if configured is None else None
    return ADMIN if stored is not None and hmac.compare_digest(given, stored) else None


def find_dataset(connection: Connection, caller: Caller, name: str) -> State:
    """A dataset without a grant is refused in the same words as one that does not exist."""
    state = datasets.find(connection, name, caller.analyst_id)
    if state is not None:
        return state
    parts = series.parts(connection, caller.analyst_id, name.lower())
    if not parts or not all(part.granted for part in parts):
        raise no_dataset(name)
    names = [part.state.name for part in parts]
    detail = f"{name!r} is a series: ask it in a statement, or name a part, such as {names[-1]!r}"
    raise ServiceError("not_found", detail, parts=names)


async def look_up(service: Service, caller: Caller, name: str) -> State:
    """`find_dataset`, from the event loop."""

    def explain() -> State:
        with service.database.read() as connection:
            return find_dataset(connection, caller, name)

    return await service.dataset_by_name((name, caller.analyst_id)) or await service.quick(explain)


def require_ready(state: State) -> State:
    if state.deleted:
        raise no_dataset(state.name)
    if reason := _NOT_READY.get(state.status):
        raise ServiceError("not_ready", f"dataset {state.name!r} cannot answer: {reason}")
    return state
