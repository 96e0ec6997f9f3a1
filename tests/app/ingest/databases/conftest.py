from contextlib import ExitStack

import pytest

from tests.app.cli.conftest import database_url, no_server, run, start_server  # noqa: F401
from tests.app.ingest.databases.engines import scratch

ENGINES = [
    "postgresql",
    "mysql",
    "sqlite",
    "duckdb",
    pytest.param("spark", marks=pytest.mark.spark),
]


@pytest.fixture(scope="session")
def database_on(tmp_path_factory):
    """Gives the session's database on an engine."""
    made = {}
    with ExitStack() as stack:

        def database(engine):
            if engine not in made:
                made[engine] = stack.enter_context(scratch(engine, tmp_path_factory.mktemp(engine)))
            return made[engine]

        yield database


@pytest.fixture(params=ENGINES)
def db(request, database_on):
    return database_on(request.param)
