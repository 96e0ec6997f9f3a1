"""Bad input, limits, and what the logs and metrics may hold."""

import datetime as dt
import gzip
import json
import logging
import socket

import pytest

from app.logs import JsonFormatter
from app.service.datasets import views
from app.service.errors import ServiceError
from app.settings import Settings, SettingsError
from app.throttle import Throttle
from tests.app.harness import ADMIN_TOKEN, DATASET, SCHEMA, code, csv, distinct, eventually

NOT_NUMBERS = ["NaN", "Infinity", "-Infinity", "1e999", "true", '"1"', "[]"]
BAD_QUERIES = [
    "",
    "{",
    "[]",
    "null",
    "[" * 5000,
    '{"wher": "age = 1"}',
    '{"\\ud800": 1}',
    '{"where": "\\ud800"}',
    '{"where": "age = 1\\u0000"}',
    '{"where": 1}',
    '{"group_by": "age"}',
    '{"unchecked": 1}',
    json.dumps(dict.fromkeys(map(str, range(1000)), 0)),
    json.dumps({"group_by": [[]] * 400_000}),
    *(f'{{"tolerance": {value}}}' for value in [*NOT_NUMBERS, 0, -1, 1.5, 10**30]),
    *(f'{{"max_cost": {value}}}' for value in [*NOT_NUMBERS, -1, 2, "9" * 400]),
]


def status_line(server, head, body=b""):
    """The reply to a request that is never finished."""
    with socket.create_connection(("127.0.0.1", server.admin.base_url.port), 60) as client:
        client.sendall(f"{head}\r\nHost: test\r\n\r\n".encode() + body)
        return client.recv(12).decode()


def test_bad_input_is_a_422_that_costs_nothing(server):
    admin, invalid = server.admin, (422, "invalid_request")
    for body in [*BAD_QUERIES, b'{"where": "\xff"}']:
        assert code(admin.post(f"{DATASET}/queries", content=body)) == invalid, body[:50]
    for field in ("epsilon", "delta", "accuracy", "confidence", "expected_queries"):
        for value in [*NOT_NUMBERS, 0, -1]:
            policy = f'"policy": {{"epsilon": 1, "{field}": {value}}}'
            assert code(admin.post("/v1/plans", content=f'{{"rows": 9, {policy}}}')) == invalid
    dataset = {"name": "new", "schema": SCHEMA, "policy": {"epsilon": 1}}
    loose = {"columns": [{"name": "a", "type": "integer", "min": False, "max": 3}]}
    for change in ({"name": "a/b"}, {"name": "a\n"}, {"schema": loose}, {"schema": None}):
        assert code(admin.post("/v1/datasets", json=dataset | change)) == invalid
    assert "schema.columns.0.integer.min" in admin.patch(DATASET, json={"schema": loose}).text
    for path in ("%00", "%ED%A0%80", "people/history?limit=0", "people/history?page=2"):
        assert code(admin.get(f"/v1/datasets/{path}")) == invalid
    assert code(admin.get(f"{DATASET}/ledger?cursor={10**30}")) == invalid
    assert code(admin.put(f"{DATASET}/data?encoding=klingon")) == invalid
    assert code(admin.get("/v1/nothing")) == (404, "not_found")
    assert code(admin.put("/v1/me")) == (405, "method_not_allowed")
    assert server.noise.flips == 0 and server.ledger() == []


def test_json_is_taken_as_users_send_it(empty_server):
    dates = {"name": "day", "type": "date", "min": "2020-01-01", "max": "2020-12-31"}
    schema = json.dumps({"columns": [dates, {"name": "n", "type": "integer", "edges": [0, 1e6]}]})
    policy = '{"epsilon": 1, "expected_queries": 1e6}'
    body = f'\ufeff{{"name": "a", "schema": {schema}, "policy": {policy}}}'
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # what curl -d sends
    made = empty_server.admin.ok("POST", "/v1/datasets", content=body, headers=form)
    assert made["schema"] == json.loads(schema) and made["policy"]["expected_queries"] == 10**6


def test_punctuation_inside_text_is_not_counted_as_values(server):
    hostile = {"where": '\\"' + ",[{" * 400_000 + "\\"}
    refused, answered = server.admin.batch([hostile, {"where": "age = 1"}])
    assert refused["error"]["code"] == "query_too_large" and answered["kind"] == "easy"


def test_limits(server, start_server):
    limits = {"max_upload_bytes": 9000, "max_unpacked_bytes": 20_000, "max_body_bytes": 2000}
    admin = start_server(**limits, max_batch_queries=3, max_batch_counts=30).admin
    upload = f"{server.declare('new')}/data"
    for content in (csv(), iter([csv()]), gzip.compress(csv())):
        assert code(admin.put(upload, content=content)) == (413, "file_too_large")
    assert code(admin.query("age = 1" + " " * 2000)) == (413, "body_too_large")
    for queries in (distinct(4), [{"group_by": ["age"]}] * 2):
        refused = admin.post(f"{DATASET}/batches", json={"queries": queries})
        assert code(refused) == (422, "batch_too_large")
    assert code(server.admin.query("(" * 200 + "age = 1" + ")" * 200)) == (422, "query_too_large")
    assert admin.view()["answered"] == 0


def test_refusals_come_before_the_body(start_server):
    server = start_server(wait_seconds=0.2)
    ana, path = server.analyst(path=None), server.declare()
    for request in (f"PUT {path}/data", "POST /v1/datasets"):
        for token, length, status in [
            ("wrong", 1000, 401),
            (ana.token, 1000, 403),
            (ADMIN_TOKEN, 10**12, 413),
            (ADMIN_TOKEN, 1000, 408),
        ]:
            headers = f"Authorization: Bearer {token}\r\nContent-Length: {length}"
            assert status_line(server, f"{request} HTTP/1.1\r\n{headers}") == f"HTTP/1.1 {status}"


def test_a_token_that_has_asked_before_meets_the_same_limits(start_server):
    server = start_server(requests_at_once=1)
    server.load(mechanism="gaussian")
    ana = server.analyst()
    first, again = ana.query("age = 1"), ana.query("age = 1")
    assert first.headers.keys() == again.headers.keys() and again.json()["kind"] == "repeat"
    head = f"POST {DATASET}/queries HTTP/1.1\r\nAuthorization: Bearer {ana.token}\r\nContent-Length"
    server.wait_at_most(0.5)
    assert status_line(server, f"{head}: 100", b'{"where"') == "HTTP/1.1 408"
    assert status_line(server, f"{head}: {10**12}") == "HTTP/1.1 413"
    with server.app.state.throttle.admit(1):
        assert code(ana.query("age = 1")) == (429, "rate_limited")
    assert code(ana.query("age = 1", tolerance=0)) == (422, "invalid_request")
    counted = 'halfspace_requests_total{method="POST",route="/v1/datasets/{name}/queries",status='
    eventually(lambda: f'{counted}"200"}} 2.0' in server.admin.get("/metrics").text)


def test_each_token_has_its_own_rate(start_server):
    server = start_server(requests_per_second=0.001)
    ana = server.analyst(path=None)
    limited = server.admin.get("/v1/me")
    assert code(limited) == (429, "rate_limited") and limited.headers["retry-after"]
    assert ana.get("/v1/me").is_success and server.admin.get("/healthz").is_success


def test_the_throttle_refills_and_counts_requests_in_hand():
    now = [0.0]
    throttle = Throttle(per_second=4, at_once=2, clock=lambda: now[0])

    def admitted():
        try:
            with throttle.admit("ana"):
                return True
        except ServiceError:
            return False

    for now[0], expected in [(0, 4), (0.5, 2), (100, 4)]:
        assert sum(admitted() for _ in range(10)) == expected
    now[0] = 200
    with throttle.admit("ana"), throttle.admit("ana"):
        assert not admitted()
    assert admitted()


def test_logs_and_metrics_hold_no_value_condition_or_token(server, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG, "halfspace")
    caplog.handler.setFormatter(JsonFormatter())
    ana = server.analyst()
    ana.ask("town = 'Ely'")
    assert "secret" in ana.query("town = 'secret'").text
    refused = server.admin.put(f"{server.declare('new')}/data", content=csv([(1, "secret", "")]))
    assert "secret" in refused.text
    ana.get(f"/v1/datasets/{ana.token}?token={ana.token}")
    ana.get(f"/{ana.token}")
    monkeypatch.setattr(views, "listing", lambda *_: int("secret"))
    broken = ana.get("/v1/datasets")
    assert code(broken) == (500, "internal_error")
    identity = broken.headers["x-request-id"]
    eventually(lambda: caplog.text.count(identity) == 2)

    metrics = server.admin.get("/metrics").text
    for private in ("secret", "Ely", ana.token, ADMIN_TOKEN):
        assert private not in caplog.text + metrics + broken.text
    lines = [json.loads(line) for line in caplog.text.splitlines()]
    failure, request = (line for line in lines if line.get("request_id") == identity)
    written = dt.datetime.fromtimestamp(caplog.records[0].created, dt.UTC)
    assert abs(dt.datetime.fromisoformat(lines[0]["time"]) - written).total_seconds() < 0.002
    assert failure["errors"][0]["type"] == "builtins.ValueError"
    assert (request["route"], request["status"], request["caller"]) == ("/v1/datasets", 500, "ana")
    assert 'halfspace_answers_total{kind="easy"} 1.0' in metrics
    assert 'halfspace_dataset_answered{dataset="people"} 1.0' in metrics
    assert 'route="/v1/datasets/{name}/queries",status="422"} 1.0' in metrics


def test_settings_come_from_the_environment():
    found = {"HALFSPACE_ADMIN_TOKEN": " ", "HALFSPACE_CACHE_BYTES": "5", "HALFSPACE_URL": "x"}
    assert Settings.from_environment(found) == Settings(cache_bytes=5)
    with pytest.raises(SettingsError, match="HALFSPACE_ADMIN_TOKEN") as caught:
        Settings.from_environment({"HALFSPACE_ADMIN_TOKEN": "two words"})
    assert "two words" not in str(caught.value)
