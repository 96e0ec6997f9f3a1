"""Runs the migrations inside the transaction that the server has opened."""

from alembic import context

from app.storage.tables import metadata
from app.storage.version_table import VERSION_TABLE

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    version_table=VERSION_TABLE,
    render_as_batch=True,  # SQLite alters a table by copying it
)
context.run_migrations()
