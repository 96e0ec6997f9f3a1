"""Propose a schema from a table's rows."""

from app.ingest.draft.file import draft_schema
from app.ingest.draft.schema import Draft

__all__ = ["Draft", "draft_schema"]
