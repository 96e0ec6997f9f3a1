"""Replies in the history. A large reply's figures are stored once, however often they repeat."""

import hashlib
import json
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa
from pydantic_core import to_json
from sqlalchemy import Connection

from app.storage.tables import figures as stored
from app.storage.tables import history

# What may differ between a reply and its repeat.
_OCCASIONAL = frozenset(
    {"kind", "cost", "budget_remaining", "warnings", "offer", "stopped", "revision"}
)
_KINDS = "kinds_of_groups"
_FEWEST_SHARED_BYTES = 1_000
_ADD = stored.insert()
_KNOWN = sa.select(stored.c.digest).where(
    stored.c.dataset_id == sa.bindparam("dataset"), stored.c.digest.in_(sa.bindparam("digests"))
)


class Figures(NamedTuple):
    digest: bytes
    content: str


def split(reply: dict[str, Any]) -> tuple[str, Figures | None]:
    """The JSON for its line, and the figures if they are worth storing apart."""
    if "rows" in reply or "groups" in reply:
        own = {name: value for name, value in reply.items() if name in _OCCASIONAL}
        shared = {name: value for name, value in reply.items() if name not in _OCCASIONAL}
        if groups := [dict(group) for group in reply.get("groups", ())]:
            kinds = [group.pop("kind", None) for group in groups]
            own[_KINDS], shared["groups"] = kinds if len(set(kinds)) > 1 else kinds[:1], groups
        if len(content := to_json(shared)) >= _FEWEST_SHARED_BYTES:
            digest = hashlib.sha256(content).digest()
            return to_json(own).decode(), Figures(digest, content.decode())
    return to_json(reply).decode(), None


def joined(
    connection: Connection, dataset_id: int, text: str, digest: bytes | None
) -> dict[str, Any]:
    """The reply that was `split` into these."""
    own: dict[str, Any] = json.loads(text)
    if digest is None:
        return own
    content = sa.select(stored.c.content).filter_by(dataset_id=dataset_id, digest=digest)
    reply: dict[str, Any] = json.loads(connection.execute(content).scalar_one())
    kinds = own.pop(_KINDS, ())
    for number, group in enumerate(reply.get("groups", ())):
        if kind := kinds[number % len(kinds)]:
            group["kind"] = kind
    return reply | own


def at(connection: Connection, dataset_id: int, number: int) -> dict[str, Any]:
    """The reply of that line of the history."""
    line = sa.select(history.c.reply, history.c.figures)
    text, digest = connection.execute(line.filter_by(dataset_id=dataset_id, number=number)).one()
    return joined(connection, dataset_id, text, digest)


def keep(connection: Connection, dataset_id: int, figures: Collection[Figures]) -> set[Figures]:
    """Those that were not stored before. The caller holds the dataset's lock."""
    if not figures:
        return set()
    digests = [each.digest for each in figures]
    known = set(connection.scalars(_KNOWN, {"dataset": dataset_id, "digests": digests}))
    if new := {each for each in figures if each.digest not in known}:
        rows = [{"dataset_id": dataset_id, **each._asdict()} for each in new]
        connection.execute(_ADD, rows)
    return new
