from contextlib import closing

import pytest

from benchmarks.server import BareClient, Client
from tests.app.harness import ADMIN_TOKEN, DATASET, Server


def test_the_bare_client_reads_what_the_usual_one_does(tmp_path):
    server = Server(f"sqlite:///{tmp_path}/halfspace.db")
    try:
        server.load(mechanism="gaussian")
        port, batch = server.admin.base_url.port, {"queries": [{"where": "FALSE"}] * 1000}
        replies = []
        for kind in (Client, BareClient):
            with closing(kind(port, ADMIN_TOKEN)) as client:
                replies.append(client.send("POST", f"{DATASET}/batches", batch))
                with pytest.raises(RuntimeError, match="invalid_query"):
                    client.send("POST", f"{DATASET}/queries", {"where": "age ="})
        assert replies[0] == replies[1] and len(replies[0]["results"]) == 1000
    finally:
        server.stop()
