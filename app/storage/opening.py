"""From a URL to a migrated database."""

from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.exc import ArgumentError, DBAPIError

from app.settings import SettingsError
from app.storage.database import Database
from app.storage.sqlite import SQLite

_FORMS = "HALFSPACE_DATABASE_URL must be sqlite:///FILE or postgresql://USER@HOST/DATABASE"


def open_database(text: str) -> Database:
    """Connect and migrate. Several servers may do so at once."""
    try:
        database = _connect(text)
    except OSError as error:
        raise SettingsError(f"cannot use {error.filename}: {error.strerror}") from None
    try:
        with database.migrating() as connection:
            command.upgrade(alembic_config(connection), "head")
    except CommandError as error:
        database.close()
        raise SettingsError(f"a newer Halfspace has migrated this database ({error})") from None
    except DBAPIError as error:
        database.close()
        raise SettingsError(f"cannot open the database: {error.orig}") from None
    return database


def alembic_config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def _connect(text: str) -> Database:
    try:
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise SettingsError(_FORMS) from None
    if url.get_backend_name() in ("postgresql", "postgres"):
        from app.storage.postgres import PostgreSQL  # its driver is slow to import

        return PostgreSQL(url)
    if url.get_backend_name() != "sqlite":
        raise SettingsError(_FORMS)
    if not url.database or url.database == ":memory:" or url.query:
        raise SettingsError(f"{_FORMS}; a database in memory would forget what was spent")
    return SQLite(Path(url.database))
