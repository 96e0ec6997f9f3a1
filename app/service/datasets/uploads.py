"""From an uploaded file to stored rows and a fixed plan. A refusal stores nothing."""

from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.ingest import Encoded, ReadLimits, ReadOptions, read_table
from app.logs import log
from app.schema import Schema
from app.service.core import LOCK_SECONDS, Service
from app.service.datasets import admission, fingerprints, lifecycle, series
from app.service.datasets.admission import Candidate
from app.service.datasets.lifecycle import Declaration, GivenPolicy, declared, require_empty
from app.service.datasets.populations import Account
from app.service.datasets.spool import reading, spooled
from app.service.datasets.views import outlook
from app.service.errors import ServiceError
from app.service.people.access import ADMIN, look_up
from app.storage import datasets, erasure, populations, private_rows
from app.storage.datasets import State
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.privacy.people import for_people
from mechanism.privacy.plan import Plan


class _Accepted(NamedTuple):
    """A table of people has only a policy so far, and nothing in it follows from the rows."""

    table: Encoded
    plan: Plan | Policy
    candidate: Candidate
    schema: Schema
    options: ReadOptions


class Upload(NamedTuple):
    body: AsyncIterator[bytes]
    options: ReadOptions
    allow_duplicate: bool = False


def policy_for(schema: Schema | None, given: GivenPolicy) -> Policy:
    if schema is None or schema.person is None:
        return Policy(**given)
    choose = "mechanism" not in given
    return for_people(Policy(**given), schema.person.max_rows, choose_mechanism=choose)


async def check(service: Service, schema: Schema, upload: Upload) -> dict[str, Any]:
    """What an upload would read. Nothing is stored."""
    async with spooled(service, upload.body) as path:
        table = await service.uploads(_checked, service, schema, path, upload.options)
    return report(schema, table)


async def receive(service: Service, name: str, upload: Upload) -> dict[str, Any]:
    """Give a declared dataset its rows."""
    state = require_empty(await look_up(service, ADMIN, name))
    accepted = await _accept(service, await service.quick(_declaration, service, state), upload)
    after = await service.serially(state.id, partial(_store, service, state, accepted))
    return report(accepted.schema, accepted.table) | {"population": after.to_json()}


async def create(
    service: Service,
    declaration: Declaration,
    upload: Upload,
    cancelled: Callable[[], Awaitable[bool]],
) -> dict[str, Any]:
    """Make a dataset with its rows, or nothing. One that awaits its data is defined anew."""
    name = declaration.name
    await service.quick(_awaiting, service, name)  # before a large file is read for nothing
    accepted = await _accept(service, declaration, upload)
    awaiting = await service.quick(_awaiting, service, name)
    if await cancelled():
        raise ServiceError("bad_request", "the sender hung up, so nothing was stored")
    state = awaiting or await service.quick(lifecycle.create, service, declaration)
    try:
        after = await service.serially(state.id, partial(_store, service, state, accepted))
    except Exception:
        if awaiting is None:
            undo = partial(lifecycle.delete, service, state.id, only_if_empty=True)
            await service.serially(state.id, undo)
        raise
    return report(accepted.schema, accepted.table) | {"population": after.to_json()}


def report(schema: Schema, table: Encoded) -> dict[str, Any]:
    """What was read, which is for the admin alone."""
    dropped = {} if schema.person is None else {"dropped_rows": table.dropped}
    return {"rows": table.rows, "warnings": table.warnings, **dropped}


def _declaration(service: Service, state: State) -> Declaration:
    with service.database.read() as connection:
        return lifecycle.declaration_of(connection, state)


def _awaiting(service: Service, name: str) -> State | None:
    with service.database.read() as connection:
        state = datasets.find(connection, name, ADMIN.analyst_id)
    return None if state is None else require_empty(state)


async def _accept(service: Service, declaration: Declaration, upload: Upload) -> _Accepted:
    async with spooled(service, upload.body) as path:
        return await service.uploads(_read, service, declaration, path, upload)


def _table(
    service: Service, schema: Schema, path: Path, options: ReadOptions, key: bytes | None = None
) -> Encoded:
    limits = ReadLimits(unpacked_bytes=service.settings.max_unpacked_bytes)
    return read_table(path, schema, options, limits, key)


def _checked(service: Service, schema: Schema, path: Path, options: ReadOptions) -> Encoded:
    with reading():
        return _table(service, schema, path, options)


def read_file(
    service: Service, schema: Schema, path: Path, options: ReadOptions
) -> tuple[Encoded, list[bytes]]:
    """Its rows and fingerprints. An unchanged person has the same rows kept from any file."""
    with service.database.read() as connection:
        secret = private_rows.fingerprint_key(connection)
    table = _table(service, schema, path, options, secret)
    return table, [
        fingerprints.of_rows(secret, schema, table.uncapped or table),
        fingerprints.of_file(secret, path, options.sheet, service.settings.max_unpacked_bytes),
    ]


def _read(service: Service, declaration: Declaration, path: Path, upload: Upload) -> _Accepted:
    name, schema, given, membership = declaration
    with service.database.read() as connection:
        series.require_fitting(connection, name, schema, membership.series)
    policy = policy_for(schema, given)
    with reading():
        table, digests = read_file(service, schema, path, upload.options)
    plan = policy if policy.people else make_plan(table.rows, policy, schema.domain)
    membership = membership._replace(epsilon=policy.epsilon, delta=policy.delta_for(table.rows))
    candidate = Candidate(name, membership, digests, table.sketch, upload.allow_duplicate)
    with service.database.snapshot() as connection:
        admission.check(connection, candidate)
    return _Accepted(table, plan, candidate, schema, upload.options)


def _store(service: Service, seen: State, accepted: _Accepted) -> Account:
    table, plan, candidate, schema, options = accepted
    with service.database.locked(seen.id, LOCK_SECONDS) as store:
        with store.read() as connection:
            state = require_empty(datasets.get(connection, seen.id))
        if state.version != seen.version:
            detail = "the schema or the policy changed during the upload; upload again"
            raise ServiceError("dataset_changed", detail)
        # If the last transaction does not commit, the background thread erases these rows.
        erasure.erase_rows(store, state.id)
        private_rows.store_rows(store, state.id, table.codes, table.counts)
        with store.write() as connection:
            declared_in = populations.membership(connection, state.id).series
            after = admission.admit(connection, state.id, candidate)
            series.forget_if_empty(connection, declared_in)
            series.require_fitting(connection, state.name, schema, candidate.membership.series)
            series.extend_grants(connection, state.id, candidate.membership.series)
            datasets.save(connection, state._replace(status="preparing"))
            # A revision's table may end on another line.
            lasting = options.model_dump(exclude_none=True, exclude={"last_line"})
            datasets.redefine(connection, state.id, schema=declared(schema), options=lasting)
            if isinstance(plan, Policy):
                datasets.fix_policy(connection, state.id, plan, lines=table.codes.shape[1])
            else:
                datasets.fix_plan(
                    connection, state.id, plan, table.codes.shape[1], outlook(plan, schema.domain)
                )
            keep_summary(connection, state.id, schema, table)
    log("data_uploaded", dataset=state.name, dataset_id=state.id, population=after.name)
    service.wake_background.set()
    return after


def keep_summary(connection: Connection, dataset_id: int, schema: Schema, table: Encoded) -> None:
    """In the transaction that accepts the rows."""
    capped_here = schema.person is not None and not schema.person.capped_at_source
    dropped = table.dropped if capped_here else None
    private_rows.keep_summary(connection, dataset_id, dropped, table.sketch)
