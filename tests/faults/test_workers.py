"""Several workers: one dies, its replacement cannot start, or a cancel comes to the wrong one."""

import os
import re
import signal
from contextlib import closing

import pytest
from pygwire import messages

from tests.app.harness import ADMIN_TOKEN, eventually
from tests.app.pgwire.support import BY_SEX, Wire, errors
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


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_cancel_reaches_the_worker_that_has_the_statement(cluster):
    server, _ = start_two(cluster)
    server.load()
    port = int(re.search(r":(\d+)/halfspace", server.written(".out"))[1])
    with Wire.logged_in(port, ADMIN_TOKEN) as wire, cluster.holding("flip") as held:
        key = messages.BackendKeyData.decode(memoryview(dict(wire.greeting)["K"]))
        wire.send(messages.Query(BY_SEX))
        assert held() == [key.process_id]
        os.kill(key.process_id, signal.SIGSTOP)  # so that the other one accepts the request
        with closing(Wire(port)) as other:
            other.send(messages.SSLRequest())
            assert other.socket.recv(1) == b"N"
            os.kill(key.process_id, signal.SIGCONT)
            assert other.exchange(messages.CancelRequest(key.process_id, key.secret_key)) == []
        assert errors(wire.until_ready()) == [("ERROR", "57014")]
