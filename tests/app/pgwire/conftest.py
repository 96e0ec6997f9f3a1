import itertools

import pytest

from tests.app.harness import Server
from tests.app.pgwire.support import connect, load_visits

_numbers = itertools.count()


@pytest.fixture(scope="session")
def shared(surveyed, tmp_path_factory):
    """It has `people` and `visits_2020`, and `secret`, which no analyst is granted."""
    server = Server(f"sqlite:///{tmp_path_factory.mktemp('pgwire') / 'halfspace.db'}")
    server.copy(surveyed)
    load_visits(server)
    load_visits(server, "secret")
    yield server
    server.stop()


@pytest.fixture
def ana(shared):
    """A new analyst's HTTP client."""
    name = f"ana{next(_numbers)}"
    client = shared.analyst(name)
    shared.admin.ok("PUT", f"/v1/datasets/visits_2020/grants/{name}", {"budget_share": 1})
    client.name = name
    return client


@pytest.fixture
def db(shared, ana):
    with connect(shared.pg_port, ana.token) as connection:
        connection.notices = []
        connection.add_notice_handler(lambda n: connection.notices.append(n.message_primary))
        yield connection
