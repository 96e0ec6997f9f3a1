"""A worker dies, and its replacement cannot start."""

import os
import signal
from contextlib import closing

import pytest

from tests.app.harness import eventually
from tests.faults.proxy import Proxy


def start_two(cluster, **settings):
    server = cluster.start(workers=2, **settings)
    eventually(lambda: len(server.logged("started")) == 2)
    return server, [line["pid"] for line in server.logged("started")]


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)
def test_workers_that_die_in_an_outage_are_replaced_after_it(cluster):
    with closing(Proxy(cluster.database_url)) as proxy:
        server, workers = start_two(cluster, database_url=proxy.url)
        proxy.cut()
        os.kill(workers[0], signal.SIGKILL)
        eventually(
            lambda: server.logged("worker_awaits_database") or server.exit_code() is not None
        )
        assert server.admin.get("/healthz").status_code == 200
        os.kill(workers[1], signal.SIGKILL)
        proxy.mend()
        eventually(lambda: len(server.logged("started")) == 4)
        assert server.client(None).get("/readyz").status_code == 200
        os.kill(server.pid, signal.SIGTERM)
        assert server.wait() == 0


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_lasting_fault_drains_the_others_and_is_no_success(cluster):
    server, workers = start_two(cluster)
    with cluster.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE halfspace_version SET version_num = '9999'")
    os.kill(workers[0], signal.SIGKILL)
    assert server.wait() != 0
    assert "newer Halfspace" in server.written(".log") and len(server.logged("stopped")) == 1
