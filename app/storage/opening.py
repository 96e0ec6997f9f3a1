"""From a URL to a migrated database."""

import re
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError

from app.settings import SettingsError
from app.storage import version_table
from app.storage.database import Database
from app.storage.sqlite import SQLite

_FORMS = "HALFSPACE_DATABASE_URL must be sqlite:///FILE or postgresql://USER@HOST/DATABASE"
# By its place, not by its name, which the program that imports us may have taken.
_MIGRATIONS = Path(__file__).parents[2] / "migrations"


class UnreachableError(SettingsError):
    """The database cannot be used now, for a reason that may pass."""


def open_database(text: str) -> Database:
    """Connect and migrate. Several servers may do so at once."""
    try:
        database = _connect(text)
        try:
            with database.migrating() as connection:
                version_table.take_over(connection)
                command.upgrade(alembic_config(connection), "head")
        except BaseException:
            database.close()
            raise
    except OSError as error:
        raise UnreachableError(f"cannot use {error.filename}: {error.strerror}") from None
    except CommandError as error:
        raise SettingsError(f"a newer Halfspace has migrated this database ({error})") from None
    except DBAPIError as error:
        fault = UnreachableError if isinstance(error, OperationalError) else SettingsError
        raise fault(f"cannot open the database: {error.orig}") from None
    return database


def alembic_config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    return config


def _connect(text: str) -> Database:
    try:
        if re.match(r"postgres(ql)?(\+\w+)?://", text):
            from app.storage.postgres import PostgreSQL  # its driver is slow to import
            from app.storage.urls import read_url

            return PostgreSQL(*read_url(text))
        url = sa.make_url(text)
    except (ArgumentError, ValueError):
        raise SettingsError(_FORMS) from None
    if url.get_backend_name() != "sqlite":
        raise SettingsError(_FORMS)
    if not url.database or url.database == ":memory:" or url.query:
        raise SettingsError(f"{_FORMS}; a database in memory would forget what was spent")
    return SQLite(Path(url.database))
