"""Each test that asks for a database runs on both kinds, in a scratch one of its own."""

from contextlib import ExitStack, closing

import pytest

from tests.app.databases import KINDS, scratch_database

only_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
"""For a test of logic that is the same on both."""


@pytest.fixture(params=KINDS)
def database_url(request, migrated, tmp_path):
    scratch = scratch_database if "unmigrated" in request.keywords else migrated.scratch
    with scratch(request.param, tmp_path) as url:
        yield url


@pytest.fixture
def database(database_url):
    from app.storage.opening import open_database

    with closing(open_database(database_url)) as opened:
        yield opened


@pytest.fixture
def start_server(database_url):
    """Starts a `tests.app.harness.Server` on the test's database, each time it is called."""
    from tests.app.harness import Server

    with ExitStack() as running:

        def start(**options):
            server = Server(database_url, **options)
            running.callback(server.stop)
            return server

        yield start


@pytest.fixture
def empty_server(start_server):
    return start_server()


@pytest.fixture(scope="session")
def surveyed(tmp_path_factory):
    """The contents of a database that has the harness's table ready, and was asked nothing."""
    from tests.app.harness import Server

    original = Server(f"sqlite:///{tmp_path_factory.mktemp('surveyed') / 'halfspace.db'}")
    try:
        original.load()
        return original.dump()
    finally:
        original.stop()


@pytest.fixture
def server(surveyed, empty_server):
    """With the harness's table ready, as `people`."""
    empty_server.copy(surveyed)
    return empty_server
