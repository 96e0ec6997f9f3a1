"""Each test runs real server processes, on both kinds of database."""

import sys
from contextlib import closing

import pytest

from tests.app.conftest import database_url  # noqa: F401
from tests.faults.cluster import Cluster, ForkServer


@pytest.fixture(scope="session")
def fork_server():
    if sys.platform != "linux":
        pytest.skip("the fault tests need Linux's fork, prlimit and /proc")
    with closing(ForkServer()) as started:
        yield started


@pytest.fixture
def cluster(fork_server, database_url, tmp_path):  # noqa: F811
    with closing(Cluster(fork_server, database_url, tmp_path)) as made:
        yield made


@pytest.fixture
def server(cluster):
    """With the harness's table ready, as `people`."""
    started = cluster.start()
    started.load()
    return started
