"""The short way must give what the usual way gives, and keep to HTTP."""

import json
import logging
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest

from app.api import connections, guard
from app.service.single import Single
from app.storage import answers, people
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, Server, code, eventually
from tests.app.service.test_shared_turns import asking, reservations, together
from tests.app.service.test_verdicts import HARD, disk_full, paused_before_a_flip

QUERIES = f"{DATASET}/queries"


@pytest.fixture
def usual(monkeypatch):
    """Gains an entry for each request that goes the usual way."""
    seen, authenticate = [], guard.authenticate
    monkeypatch.setattr(guard, "authenticate", lambda *a: seen.append(a) or authenticate(*a))
    return seen


def regular(server, name="ana", **grant):
    analyst = server.analyst(name, **grant)
    analyst.ask("FALSE")  # the schema proves it, so it takes no flip
    return analyst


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


def all_that_shows(server, **fields):
    server.noise.verdicts = ["easy", "easy", "easy", "hard"]
    server.noise.gaussian = lambda counts, _: [count + 7 for count in counts]
    asked = ["age < 9", " age<9 ", "town <> 'Ayr' OR age = 3", "age = NULL OR age = 4", "sex = 'F'"]
    ana = regular(server)
    responses = [ana.query(where, **fields) for where in [*asked, "'F' = sex"]]
    assert len({response.headers["x-request-id"] for response in responses}) == len(responses)
    assert {"hard", "repeat"} <= {response.json()["kind"] for response in responses}
    return (
        [response.text for response in responses],
        [dict(response.headers) | {"date": "", "x-request-id": ""} for response in responses],
        [(line["query"]["where"], line["reply"]) for line in ana.lines("history")],
        [line | {"time": ""} for line in server.admin.lines("ledger")],
        re.findall("halfspace_answers_total.*", server.admin.get("/metrics").text),
    )


@only_sqlite
@pytest.mark.parametrize("mechanism", ["median", "gaussian"])
def test_both_ways_show_the_same(surveyed, empty_server, tmp_path, usual, mechanism):
    server, twin = empty_server, Server(f"sqlite:///{tmp_path}/twin.db")
    try:
        if mechanism == "median":
            server.copy(surveyed)
        else:
            server.load(mechanism=mechanism)
        twin.copy(server.dump())
        usual.clear()
        short = all_that_shows(server, group_by=None)
        look_ups = len(usual)
        assert short == all_that_shows(twin, group_by=[])  # which is not a default
        assert len(usual) == 2 * look_ups + 6
    finally:
        twin.stop()


@only_sqlite
def test_an_odd_body_gets_what_a_newcomer_would(server):
    ana = regular(server)
    bodies = [
        *(b"", b"[]", b"{", b'{"where": 1}', b'{"where": "town = \'\\u0000\'"}'),
        *(b'{"where": "age = 1", "extra": null}', b'{"where": "age = 1", "unchecked": null}'),
        *(b'{"where": "age = 1", "unchecked": 0}', b'{"where": "age = 1", "sql": ""}'),
        *(b'{"where": "age = 1", "max_cost": 0}', b'{"where": "town = \'\\ud800\'"}'),
        *(b'{"where": "agee = 1"}', b'{"where": "%s"}' % (b"(" * 900)),
    ]
    for number, body in enumerate(bodies):
        ours, theirs = (c.post(QUERIES, content=body) for c in (ana, server.analyst(f"a{number}")))
        assert code(ours)[0] == 422 and ours.content == theirs.content
    assert server.noise.flips == 0


def test_regulars_share_a_turn_up_to_a_hard_verdict_and_within_their_shares(server, monkeypatch):
    ana, bob = regular(server), regular(server, "bob")
    poor = regular(server, "sue", budget_share=0)
    server.noise.verdicts = ["easy", "hard"]
    askers = (ana, 1), (poor, 2), (poor, 1), (bob, 3), (ana, 3), (ana, 4)
    with reservations(monkeypatch) as made:
        responses = together(server, *(asking(who, f"age = {age}") for who, age in askers))
    outcomes = [r.json().get("kind") or r.json()["code"] for r in responses]
    assert outcomes == ["easy", "quota_exhausted", "repeat", "hard", "repeat", "easy"]
    assert made == [4, 1] and server.noise.flips == 3 and server.ledger() == HARD
    assert [each.view()["share"]["spent"] > 0 for each in (ana, bob, poor)] == [False, True, False]


def test_each_regular_of_a_turn_has_their_own_line_bytes_and_remaining_budget(server):
    ana, bob = regular(server), regular(server, "bob")
    poor = regular(server, "sue", budget_share=0)

    def stored():
        with server.service.database.read() as connection:
            return np.array([grant.stored for grant in people.grants_on(connection, 1)])

    before, server.noise.verdicts = stored(), ["easy", "hard"]
    askers = (poor, 2), (ana, 1), (bob, 2), (ana, 2)
    responses = together(server, *(asking(who, f"age = {age}") for who, age in askers))
    late, easy, hard, repeat = replies = [response.json() for response in responses]
    assert [reply["kind"] for reply in replies] == ["repeat", "easy", "hard", "repeat"]
    left = [reply["budget_remaining"] for reply in (easy, hard, repeat, late)]
    assert left == pytest.approx([left[0], *[left[0] - hard["cost"]] * 3]) and hard["cost"] > 0
    # Sue cannot pay, so she has her repeat only after the answer that it repeats.
    lines = sorted(server.admin.lines("history"), key=lambda line: line["number"])[-4:]
    assert [line["analyst"] for line in lines] == ["ana", "bob", "ana", "sue"]
    assert [line["reply"] for line in lines] == [easy, hard, repeat, late]
    sizes = [100 + len('{"where":"age = 1"}') + len(response.text) for response in responses]
    anas, _, sues = stored() - before
    assert (anas, sues) == (sizes[1] + sizes[3] + 100, sizes[0])


def test_a_failed_turn_is_reported_to_all_and_tried_again_for_none(server, usual, monkeypatch):
    ana, bob = regular(server), regular(server, "bob")
    ana.ask("age = 1")
    usual.clear()
    with monkeypatch.context() as patch:
        patch.setattr(answers, "add_history", disk_full)
        responses = together(server, asking(ana, "age = 1"), asking(bob, "age = 2"))
    assert [code(each) for each in responses] == [(503, "unavailable")] * 2
    assert not usual and server.noise.flips == 2
    eventually(lambda: server.ledger() == ["forfeit"])


@only_sqlite
def test_each_request_has_one_line_in_the_log_even_after_a_fault(server, caplog, monkeypatch):
    ana = regular(server)
    caplog.set_level(logging.INFO, "halfspace")
    responses = [ana.query("age = 1"), ana.query("age =")]
    monkeypatch.setattr(Single, "keys", lambda *_: 1 / 0)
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
    ana, throttle = regular(server), server.app.state.throttle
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
    ana = regular(server)
    asked = [request(ana, where) for where in ("age < 1", "age <", "age < 10")]
    with connected(ana) as (wire, response):
        wire.sendall(b"".join(asked))
        few, refused, many = (response()[1] for _ in asked)
        assert few["count"] < many["count"] and refused["code"] == "invalid_query"
        wire.sendall(request(ana, "age < 1", "Connection: close"))
        head, again = response()
        assert "connection: close" in head and again["kind"] == "repeat" and wire.recv(1) == b""


@only_sqlite
def test_a_body_may_be_announced_or_late_but_not_for_ever(surveyed, start_server, monkeypatch):
    monkeypatch.setattr(connections, "_BODY_SECONDS", 0.01)
    server = start_server(wait_seconds=2)
    server.copy(surveyed)
    ana = regular(server)
    with connected(ana) as (wire, response):
        head, gap, body = request(ana, "age = 1", "Expect: 100-continue").partition(b"\r\n\r\n")
        wire.sendall(head + gap)
        assert response()[0] == "HTTP/1.1 100 Continue"
        wire.sendall(body)
        assert response()[1]["kind"] == "easy"
        wire.sendall(request(ana, "age = 1")[:-1])
        eventually(lambda: server.app.state.throttle._buckets[1].running)  # the usual way has it
        wire.sendall(b"}")
        assert response()[1]["kind"] == "repeat"
        wire.sendall(request(ana, "age = 1")[:-1])
        assert response()[1]["code"] == "request_timeout"


@only_sqlite
def test_all_who_wait_too_long_are_told_so_but_not_those_in_the_turn(surveyed, start_server):
    server = start_server(wait_seconds=2)
    server.copy(surveyed)
    ana = regular(server)
    with ThreadPoolExecutor() as pool:
        with paused_before_a_flip(server) as arrived:
            first = pool.submit(ana.ask, "age = 1")
            assert arrived.wait(60)
            second = pool.submit(ana.query, "age = 2")
            eventually(lambda: server.waiting() or second.done())
            assert code(ana.query("age = 3")) == code(second.result()) == (503, "busy")
        assert first.result()["kind"] == "easy" and server.noise.flips == 1
