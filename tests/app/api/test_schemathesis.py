"""Requests generated from the OpenAPI document, valid and not, against a ready dataset."""

import json

import hypothesis
import pytest
import schemathesis
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.app.harness import ADMIN_TOKEN, POLICY, ROWS, SCHEMA, csv

CHECKS = [
    schemathesis.checks.not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
]
SETTINGS = hypothesis.settings(
    max_examples=12,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[hypothesis.Phase.generate],
    suppress_health_check=list(hypothesis.HealthCheck),
)
# Text at random is never a condition or a file, and would stop at the door. These get through.
QUERIES = [
    {"where": "age > 3"},
    {"where": "town IS NULL", "group_by": ["sex"]},
    {"sql": "SELECT town, AVG(age) FROM people GROUP BY town"},
]
STATEMENTS = [
    {"sql": "SELECT town, COUNT(*), AVG(age) FROM people GROUP BY town", "params": None},
    {"sql": "SELECT MEDIAN(age) > ?, MIN(town) FROM people", "params": [3]},
    {"sql": "SELECT * FROM information_schema.columns", "params": None},
]
MEANINGFUL = {
    "ask": QUERIES,
    "quote": QUERIES,
    "run_statement": STATEMENTS,
    "quote_statement": STATEMENTS,
    "ask_many": [{"queries": QUERIES}],
    "plan": [{"rows": 16_000, "policy": POLICY}],
    "create_dataset": [{"name": "made", "schema": SCHEMA, "policy": POLICY}],
}
# The first lines of the bodies that go on with a file.
HEADS = {
    "check_file": {"schema": SCHEMA},
    "upload_dataset": {"name": "whole", "schema": SCHEMA, "policy": POLICY},
}


@pytest.mark.slow
def test_no_request_gets_a_500_or_an_undocumented_reply(server):
    server.noise.verdicts = ["hard"]
    server.analyst()
    document = schemathesis.openapi.from_dict(server.admin.ok("GET", "/openapi.json"))
    operations = [result.ok() for result in document.get_all_operations()]
    # Reads come after there is something to read, and the dataset's deletion comes last.
    operations.sort(key=lambda each: (each.method == "delete", each.method == "get"))
    operations.sort(key=lambda each: each.label == "DELETE /v1/datasets/{name}")
    never_succeeded = {each.label for each in operations if not exercise(server, each)}
    assert never_succeeded == {"POST /v1/datasets/{name}/retry"}  # nothing has failed


def exercise(server, operation):
    """Whether any request got as far as a success."""
    name, statuses = operation.definition.raw["operationId"], set()
    dataset = "people"
    if name in ("amend_dataset", "upload_data"):
        dataset = server.declare(name).rpartition("/")[2]
    if operation.label == "GET /v1/series/{name}":
        part = {"name": "y1", "series": (dataset := "years"), "schema": SCHEMA, "policy": POLICY}
        server.admin.ok("POST", "/v1/datasets", part)
        server.admin.ok("PUT", "/v1/datasets/y1/data?allow_duplicate=true", content=csv())
        assert server.prepared("/v1/datasets/y1") == "ready"
    existing = {"name": dataset, "analyst": "ana"}

    def send(case):
        headers = {"Authorization": f"Bearer {ADMIN_TOKEN}"}
        response = case.call(base_url=server.url, headers=headers, timeout=120)
        statuses.add(response.status_code)
        case.validate_response(response, checks=CHECKS)

    def attempt(case, aimed, meaningful):
        if aimed and case.path_parameters:
            case.path_parameters = {key: existing[key] for key in case.path_parameters}
        if meaningful and name in MEANINGFUL and isinstance(case.body, dict):
            case.body = case.body | MEANINGFUL[name][meaningful % len(MEANINGFUL[name])]
        if meaningful and name in ("upload_data", "draft_schema"):
            case.body = csv(ROWS[1:])
        if meaningful and operation.path.endswith("/revision"):
            case.body, case.query = csv(ROWS[1:]), {"changes": 10}
        if meaningful and name in HEADS:
            case.body, case.query = json.dumps(HEADS[name]).encode() + b"\n" + csv(ROWS[2:]), None
        if isinstance(rows := (case.query or {}).get("rows"), int) and rows <= 10**7:
            case.query["rows"] = min(rows, 1000)  # millions are legal, and slow
        send(case)

    for mode in schemathesis.GenerationMode:
        cases = operation.as_strategy(generation_mode=mode)
        mostly = st.sampled_from([True, True, True, False])
        try:
            SETTINGS(hypothesis.given(cases, mostly, st.integers(0, 3))(attempt))()
        except (hypothesis.errors.Unsatisfiable, pytest.skip.Exception):
            assert mode.is_negative  # the route takes no input that could be wrong
    return any(status < 300 for status in statuses)
