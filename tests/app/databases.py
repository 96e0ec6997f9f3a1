"""Scratch databases of both kinds."""

import os
import secrets
import shutil
from contextlib import ExitStack, closing, contextmanager

import pytest
import sqlalchemy as sa

from app.storage import tables
from app.storage.opening import open_database

KINDS = ("sqlite", "postgresql")

_OBJECTS = "SELECT array_agg(objid ORDER BY objid) FROM pg_depend WHERE refobjid = %s::regnamespace"
_RESTART_IDS = """SELECT setval(oid, 1, false) FROM pg_class
    WHERE relkind = 'S' AND relnamespace = %s::regnamespace"""


@contextmanager
def scratch_database(kind, folder):
    """The URL of an empty database: a file in `folder`, or a schema that is dropped afterwards."""
    if kind == "sqlite":
        yield f"sqlite:///{folder / 'halfspace.db'}"
        return
    with closing(_Schema()) as schema:
        yield schema.url


class MigratedDatabases:
    """Each is as the migrations leave it, but they run once: they cost more than most tests do."""

    def __init__(self, folder):
        self._file, self._schema = folder / "halfspace.db", None
        open_database(f"sqlite:///{self._file}").close()

    @contextmanager
    def scratch(self, kind, folder):
        if kind == "sqlite":
            yield f"sqlite:///{shutil.copy(self._file, folder)}"
            return
        schema, self._schema = self._schema, None
        with ExitStack() as unless_reused:
            if schema is None:
                open_database((schema := _Schema()).url).close()
            unless_reused.callback(schema.close)
            objects = schema.objects()
            yield schema.url
            if schema.objects() == objects:
                schema.reset()
                self._schema = schema
                unless_reused.pop_all()

    def close(self):
        if self._schema is not None:
            self._schema.close()


class _Schema:
    def __init__(self):
        configured = os.environ.get("HALFSPACE_TEST_POSTGRES_URL")
        if not configured:
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up("HALFSPACE_TEST_POSTGRES_URL is not set")
        url = sa.make_url(configured).set(drivername="postgresql+psycopg")
        self._engine, self._name = sa.create_engine(url, pool_pre_ping=True), _new_name()
        with self._engine.begin() as connection:
            connection.exec_driver_sql(f"CREATE SCHEMA {self._name}")

    @property
    def url(self):
        scoped = self._engine.url.update_query_dict({"options": f"-csearch_path={self._name}"})
        return scoped.render_as_string(hide_password=False)

    def objects(self):
        """Its tables and functions."""
        with self._engine.connect() as connection:
            return connection.exec_driver_sql(_OBJECTS, (self._name,)).scalar()

    def reset(self):
        """To the migrations' own rows, under a name that no earlier server knows."""
        old, self._name = self._name, _new_name()
        with self._engine.begin() as connection:
            run = connection.exec_driver_sql
            run(f"ALTER SCHEMA {old} RENAME TO {self._name}; SET LOCAL search_path = {self._name}")
            run(";".join(f"DELETE FROM {t.name}" for t in reversed(tables.metadata.sorted_tables)))
            run(_RESTART_IDS, (self._name,))
            connection.execute(tables.installation.insert(), {"id": 1, "secret": os.urandom(32)})
            connection.execute(tables.populations.insert(), {"name": "default"})

    def close(self):
        with self._engine.begin() as connection:
            connection.exec_driver_sql(f"DROP SCHEMA {self._name} CASCADE")
        self._engine.dispose()


def _new_name():
    return f"test_{secrets.token_hex(8)}"
