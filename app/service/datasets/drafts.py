"""Drafting a schema from the admin's file. The draft goes to the admin, and nothing is kept."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from app.ingest import ReadLimits, ReadOptions
from app.ingest.draft import draft_schema
from app.service.core import Service
from app.service.datasets.spool import reading, spooled


async def draft(
    service: Service, body: AsyncIterator[bytes], options: ReadOptions
) -> dict[str, Any]:
    async with spooled(service, body) as path:
        return await service.uploads(_draft, service, path, options)


def _draft(service: Service, path: Path, options: ReadOptions) -> dict[str, Any]:
    limits = ReadLimits(unpacked_bytes=service.settings.max_unpacked_bytes)
    with reading():
        drafted = draft_schema(path, options, limits)
    schema = drafted.schema.model_dump(mode="json", exclude_unset=True)
    return {
        "schema": schema,
        "rows": drafted.rows,
        "warnings": drafted.warnings,
        "file_columns": drafted.file_columns,
    }
