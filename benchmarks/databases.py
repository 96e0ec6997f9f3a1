"""A scratch database on a PostgreSQL server."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

POSTGRES_URL = "HALFSPACE_BENCH_POSTGRES_URL"


@contextmanager
def scratch_postgres(server_url: str) -> Iterator[tuple[str, str]]:
    """A new database's URL, and the server's version with the settings that make it durable."""
    url = sa.make_url(server_url).set(drivername="postgresql+psycopg")
    name = f"halfspace_bench_{secrets.token_hex(6)}"
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        settings = ", ".join(
            f"{setting} {connection.exec_driver_sql(f'SHOW {setting}').scalar()}"
            for setting in ("server_version", "fsync", "synchronous_commit")
        )
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield url.set(database=name).render_as_string(hide_password=False), settings
    finally:
        with engine.connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
