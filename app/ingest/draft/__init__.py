"""Propose a schema from a table's rows."""

from app.ingest.draft.schema import Draft, draft_schema

__all__ = ["Draft", "draft_schema"]
