"""A dataset and its file in one request, and checking a file without storing it."""

import json
import socket
import threading

import httpx

from app.service.datasets import uploads
from app.storage import private_rows, tables
from tests.app.conftest import only_sqlite
from tests.app.harness import ADMIN_TOKEN, ROWS, SCHEMA, code, csv, eventually
from tests.app.service.datasets.test_lifecycle import failing_once, lost_connection

HEAD = {"name": "people", "schema": SCHEMA, "policy": {"epsilon": 1, "mechanism": "gaussian"}}


def body(file=None, head=HEAD, **changes):
    return json.dumps(head | changes).encode() + b"\n" + (csv() if file is None else file)


def test_a_refusal_makes_nothing(empty_server):
    server = empty_server
    assert server.admin.ok("POST", "/v1/uploads", content=body())["rows"] == len(ROWS)
    assert server.prepared() == "ready" and server.admin.view()["schema"] == SCHEMA
    refused = {
        "already_uploaded": body(),
        "duplicate_upload": body(name="again"),
        "invalid_file": body(csv([(1, "X", "Ayr")]), name="again"),
        "policy_refused": body(csv(ROWS[:9]), name="again", policy={"epsilon": 1}),
        "invalid_request": csv(),
    }
    for expected, content in refused.items():
        assert code(server.admin.post("/v1/uploads", content=content))[1] == expected
    (fault,) = server.admin.post("/v1/uploads", content=body(name="a b")).json()["errors"]
    assert fault["field"] == "name" and server.count(tables.datasets) == 1


@only_sqlite
def test_a_declared_dataset_is_defined_anew_only_if_the_file_is_taken(empty_server):
    server, fewer = empty_server, {"columns": SCHEMA["columns"][:2]}
    server.declare()
    before = server.admin.view()
    assert code(server.admin.post("/v1/uploads", content=body(b"", schema=fewer)))[0] == 422
    assert server.admin.view() == before
    server.admin.ok("POST", "/v1/uploads", content=body(schema=fewer))
    assert server.prepared() == "ready"
    view = server.admin.view()
    assert (view["id"], view["schema"], view["policy"]["epsilon"]) == (before["id"], fewer, 1)


def test_a_failure_to_store_leaves_no_dataset(empty_server, monkeypatch):
    fail = failing_once(private_rows.keep_fingerprints, lost_connection())
    monkeypatch.setattr(private_rows, "keep_fingerprints", fail)
    assert code(empty_server.admin.post("/v1/uploads", content=body())) == (503, "unavailable")
    assert empty_server.admin.view("/v1/datasets")["items"] == []
    assert empty_server.count(tables.private_parts) == 0


@only_sqlite
def test_hanging_up_while_the_file_is_read_cancels_the_upload(empty_server, monkeypatch):
    server, read, create = empty_server, uploads.read_table, uploads.create
    reading, gone, ended = threading.Event(), threading.Event(), threading.Event()

    def read_once_gone(*arguments):
        reading.set()
        gone.wait(120)
        return read(*arguments)

    async def watched(*arguments):
        try:
            return await create(*arguments)
        finally:
            ended.set()

    monkeypatch.setattr(uploads, "read_table", read_once_gone)
    monkeypatch.setattr(uploads, "create", watched)
    head = f"POST /v1/uploads HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {ADMIN_TOKEN}\r\n"
    with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port)) as connection:
        connection.sendall(f"{head}Content-Length: {len(body())}\r\n\r\n".encode() + body())
        eventually(reading.is_set)
    server.admin.ok("GET", "/healthz")  # by now the server has seen the connection end
    gone.set()
    eventually(ended.is_set)
    assert server.count(tables.datasets) == 0


@only_sqlite
def test_a_check_says_what_the_cap_keeps_and_stores_nothing(start_server):
    server = start_server(max_body_bytes=2000)
    file = csv([(n // 60, *ROWS[n]) for n in range(9000)], "id,age,sex,town")
    head = {"schema": SCHEMA | {"person": {"column": "id", "max_rows": 5}}}
    checked = server.admin.ok("POST", "/v1/checks", content=body(file, head))
    assert (checked["rows"], checked["dropped_rows"]) == (750, 8250)
    assert server.count(tables.datasets) == server.count(tables.fingerprints) == 0
    endless = server.admin.post("/v1/checks", content=b" " * 3000)
    assert code(endless) == (413, "body_too_large")
