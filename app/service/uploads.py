"""From an uploaded file to stored rows and a fixed plan. A refusal stores nothing."""

from collections.abc import AsyncIterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.ingest import Encoded, ReadLimits, ReadOptions, read_table
from app.logs import log
from app.schema import Schema
from app.service import fingerprints
from app.service.access import ADMIN, look_up
from app.service.core import PATIENCE, Service
from app.service.errors import ServiceError
from app.service.lifecycle import require_empty
from app.service.spool import reading, spooled
from app.service.views import outlook
from app.storage import datasets, erasure, private_rows
from app.storage.datasets import State
from mechanism.domain import Domain
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.privacy.people import for_people
from mechanism.privacy.plan import Plan


class _Accepted(NamedTuple):
    """A table of people has only a policy so far, and nothing in it follows from the rows."""

    table: Encoded
    plan: Plan | Policy
    digests: list[bytes]
    domain: Domain


async def upload(
    service: Service,
    name: str,
    body: AsyncIterator[bytes],
    options: ReadOptions,
    allow_duplicate: bool,
) -> tuple[int, list[str]]:
    """The number of rows and the reader's warnings, from `receive`."""
    reply = await receive(service, name, body, options, allow_duplicate)
    return reply["rows"], reply["warnings"]


async def receive(
    service: Service,
    name: str,
    body: AsyncIterator[bytes],
    options: ReadOptions,
    allow_duplicate: bool,
) -> dict[str, Any]:
    """What was read, which is for the admin alone."""
    state = require_empty(await service.quick(look_up, service, ADMIN, name))
    async with spooled(service, body) as path:
        accepted = await service.uploads(_read, service, state, path, options)
    await service.in_turn(state.id, partial(_store, service, state, accepted, allow_duplicate))
    table = accepted.table
    dropped = {"dropped_rows": table.dropped} if isinstance(accepted.plan, Policy) else {}
    return {"rows": table.rows, "warnings": table.warnings, **dropped}


def _read(service: Service, state: State, path: Path, options: ReadOptions) -> _Accepted:
    with service.database.read() as connection:
        definition = datasets.definition(connection, state.id)
        secret = private_rows.fingerprint_key(connection)
    schema, unpacked = Schema.model_validate(definition.schema), service.settings.max_unpacked_bytes
    policy = Policy(**definition.policy)
    if schema.person is not None:
        policy = for_people(policy, schema.person.max_rows)
    with reading():
        table = read_table(path, schema, options, ReadLimits(unpacked_bytes=unpacked))
    plan = policy if policy.people else make_plan(table.rows, policy, schema.domain)
    digests = [
        fingerprints.of_rows(secret, schema, table.uncapped or table),
        fingerprints.of_file(secret, path, options.sheet, unpacked),
    ]
    return _Accepted(table, plan, digests, schema.domain)


def _store(service: Service, seen: State, accepted: _Accepted, allow_duplicate: bool) -> None:
    table, plan, digests, domain = accepted
    with service.database.locked(seen.id, PATIENCE) as store:
        with store.read() as connection:
            state = require_empty(datasets.get(connection, seen.id))
            if state.version != seen.version:
                detail = "the schema or the policy changed during the upload; upload again"
                raise ServiceError("dataset_changed", detail)
            _refuse_duplicate(connection, digests, allow_duplicate)
        # If the last transaction does not commit, the caretaker erases these rows.
        erasure.erase_rows(store, state.id)
        private_rows.store_rows(store, state.id, table.codes, table.counts)
        with store.write() as connection:
            earlier = _refuse_duplicate(connection, digests, allow_duplicate)
            datasets.save(connection, state._replace(status="preparing"))
            if isinstance(plan, Policy):
                datasets.fix_policy(connection, state.id, plan, lines=table.codes.shape[1])
            else:
                datasets.fix_plan(
                    connection, state.id, plan, table.codes.shape[1], outlook(plan, domain)
                )
            private_rows.add_fingerprints(connection, state.id, digests)
    log("data_uploaded", dataset=state.name, dataset_id=state.id, duplicate_of=earlier)
    service.chores.set()


def _refuse_duplicate(connection: Connection, digests: list[bytes], allowed: bool) -> str | None:
    earlier = private_rows.earlier_upload(connection, digests)
    if earlier is not None and not allowed:
        detail = (
            f"this content was uploaded before, as dataset {earlier!r}. A new dataset spends a "
            "second budget on the same people, even after a deletion, and the two epsilons add. "
            "If you mean to, upload with allow_duplicate=true"
        )
        raise ServiceError("duplicate_upload", detail)
    return earlier
