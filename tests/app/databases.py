"""Scratch databases of both kinds."""

import os
import secrets
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

KINDS = ("sqlite", "postgresql")


@contextmanager
def scratch_database(kind, folder):
    """The URL of an empty database: a file in `folder`, or a schema that is dropped afterwards."""
    if kind == "sqlite":
        yield f"sqlite:///{folder / 'halfspace.db'}"
        return
    configured = os.environ.get("HALFSPACE_TEST_POSTGRES_URL")
    if not configured:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("HALFSPACE_TEST_POSTGRES_URL is not set")
    url = sa.make_url(configured).set(drivername="postgresql+psycopg")
    schema = f"test_{secrets.token_hex(8)}"
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE SCHEMA {schema}")
    try:
        scoped = url.update_query_dict({"options": f"-csearch_path={schema}"})
        yield scoped.render_as_string(hide_password=False)
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP SCHEMA {schema} CASCADE")
