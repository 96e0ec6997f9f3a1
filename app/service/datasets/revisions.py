"""From a corrected file to a dataset's next revision. A refusal changes nothing."""

from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection

from app.ingest import Encoded, ReadOptions, fixed_schema
from app.schema import Schema
from app.service.budget import revising
from app.service.core import Service
from app.service.datasets import uploads
from app.service.datasets.spool import reading, spooled
from app.service.people.access import ADMIN, look_up, require_ready
from app.storage import datasets, private_rows
from app.storage.datasets import State
from app.storage.private_rows import Lines
from mechanism.privacy.revisions import changes_left, revised


async def revise(
    service: Service, name: str, upload: uploads.Upload, changes: int
) -> dict[str, Any]:
    state = require_ready(await look_up(service, ADMIN, name))
    dataset = await service.dataset(state)
    schema, plan = dataset.schema, await service.slow(revised, dataset.plan, changes)
    async with spooled(service, upload.body) as path:
        table, digests = await service.uploads(_read, service, state, schema, path, upload.options)
    lines = Lines(table.codes, table.counts)
    await service.uploads(revising.require_few_changes, service, state, lines, changes)

    def describe_rows(connection: Connection) -> None:
        uploads.keep_summary(connection, state.id, schema, table)
        private_rows.keep_fingerprints(connection, state.id, digests)

    swap = partial(revising.swap, service, state, lines, changes, describe_rows)
    after = await service.serially(state.id, swap)
    left = changes_left(plan.policy.mechanism, plan.bound, plan.changes)
    return uploads.report(schema, table) | {"revision": after.revision, "changes_left": left}


def _read(
    service: Service, state: State, schema: Schema, path: Path, given: ReadOptions
) -> tuple[Encoded, list[bytes]]:
    with service.database.read() as connection:
        stored = datasets.read_options(connection, state.id)
    options = ReadOptions(**stored | given.model_dump(exclude_none=True))
    with reading(), fixed_schema():
        return uploads.read_file(service, schema, path, options)
