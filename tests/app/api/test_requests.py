"""Odd bodies, slow senders, the limits of a token, and the log's line for each request."""

import json
import logging
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from app.metrics import Metrics
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, code, eventually
from tests.app.service.budget.test_verdicts import paused_before_a_flip

QUERIES = f"{DATASET}/queries"


def request(client, where, *headers):
    body = json.dumps({"where": where})
    lines = f"POST {QUERIES} HTTP/1.1", "Host: test", f"Authorization: Bearer {client.token}"
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", *headers, "", body]).encode()


@contextmanager
def connected(client):
    """Yields a socket, and a function that reads its next response as (head, document)."""
    address = "127.0.0.1", client.base_url.port
    with socket.create_connection(address, 60) as wire, wire.makefile("rb") as stream:

        def response():
            head = b"".join(iter(lambda: stream.readline().strip(b"\r\n") or None, None)).decode()
            length = re.search(r"content-length: (\d+)", head)
            return head, json.loads(stream.read(int(length[1]))) if length else None

        yield wire, response


@only_sqlite
def test_an_odd_body_is_refused_before_any_flip(server):
    ana = server.analyst()
    bodies = [
        *(b"", b"[]", b"{", b'{"where": 1}', b'{"where": "town = \'\\u0000\'"}'),
        *(b'{"where": "age = 1", "extra": null}', b'{"where": "age = 1", "unchecked": null}'),
        *(b'{"where": "age = 1", "unchecked": 0}', b'{"where": "age = 1", "sql": ""}'),
        *(b'{"where": "age = 1", "max_cost": 0}', b'{"where": "town = \'\\ud800\'"}'),
        *(b'{"where": "agee = 1"}', b'{"where": "%s"}' % (b"(" * 900)),
    ]
    for body in bodies:
        assert code(ana.post(QUERIES, content=body))[0] == 422
    assert server.noise.flips == 0


@only_sqlite
def test_each_request_has_one_line_in_the_log_even_after_a_fault(server, caplog, monkeypatch):
    ana = server.analyst()
    caplog.set_level(logging.INFO, "halfspace")
    responses = [ana.query("age = 1"), ana.query("age =")]
    monkeypatch.setattr(Metrics, "count_answers", lambda *_: 1 / 0)
    responses.append(ana.query("age = 2"))
    assert code(responses[-1]) == (500, "internal_error")
    server.stop()
    lines = [record.fields for record in caplog.records if record.msg == "request"]
    for response in responses:
        (line,) = (each for each in lines if each["request_id"] == response.headers["x-request-id"])
        assert (line["status"], line["caller"]) == (response.status_code, "ana")
        assert line["route"] == "/v1/datasets/{name}/queries"


@only_sqlite
def test_a_request_counts_once_against_its_tokens_limits(server):
    ana, throttle = server.analyst(), server.app.state.throttle
    throttle._at_once = 1
    with ThreadPoolExecutor() as pool, paused_before_a_flip(server) as arrived:
        pool.submit(ana.ask, "age = 1")
        assert arrived.wait(60)
        assert code(ana.query("age = 2")) == (429, "rate_limited")
    throttle._rate, throttle._buckets[1].allowance = 0, 4
    asked = ["age = 1", "age =", "TRUE", "age = 2", "age = 3"]
    assert [ana.query(where).status_code for where in asked] == [200, 422, 200, 200, 429]


@only_sqlite
def test_pipelined_replies_keep_their_order_and_the_last_closes(server):
    ana = server.analyst()
    asked = [request(ana, where) for where in ("age < 1", "age <", "age < 10")]
    with connected(ana) as (wire, response):
        wire.sendall(b"".join(asked))
        few, refused, many = (response()[1] for _ in asked)
        assert few["count"] < many["count"] and refused["code"] == "invalid_query"
        wire.sendall(request(ana, "age < 1", "Connection: close"))
        head, again = response()
        assert "connection: close" in head and again["kind"] == "repeat" and wire.recv(1) == b""


@only_sqlite
def test_a_body_may_be_announced_or_late_but_not_for_ever(server):
    ana = server.analyst()
    with connected(ana) as (wire, response):
        head, gap, body = request(ana, "age = 1", "Expect: 100-continue").partition(b"\r\n\r\n")
        wire.sendall(head + gap)
        assert response()[0] == "HTTP/1.1 100 Continue"
        wire.sendall(body)
        assert response()[1]["kind"] == "easy"
        wire.sendall(request(ana, "age = 1")[:-1])
        eventually(lambda: server.app.state.throttle._buckets[1].running)
        wire.sendall(b"}")
        assert response()[1]["kind"] == "repeat"
        server.wait_at_most(0.1)
        wire.sendall(request(ana, "age = 1")[:-1])
        assert response()[1]["code"] == "request_timeout"


@only_sqlite
def test_all_who_wait_too_long_are_told_so_but_not_those_in_the_transaction(surveyed, start_server):
    server = start_server(wait_seconds=2)
    server.copy(surveyed)
    ana = server.analyst()
    with ThreadPoolExecutor() as pool:
        with paused_before_a_flip(server) as arrived:
            first = pool.submit(ana.ask, "age = 1")
            assert arrived.wait(60)
            second = pool.submit(ana.query, "age = 2")
            eventually(lambda: server.waiting() or second.done())
            assert code(ana.query("age = 3")) == code(second.result()) == (503, "busy")
        assert first.result()["kind"] == "easy" and server.noise.flips == 1
