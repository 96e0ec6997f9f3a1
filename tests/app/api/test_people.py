"""Tables with several rows for a person: the number of rows is private."""

import json
import re

import pytest

from app.storage import datasets, tables
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, POLICY, ROWS, SCHEMA, code, csv
from tests.app.service.test_lifecycle import failing_once, lost_connection

VISITS = SCHEMA | {"person": {"column": "id", "max_rows": 2, "constant": ["sex"]}}
# 6,000 people with one to four visits each: 15,000 rows, of which 10,500 are kept.
LINES = [(n, *ROWS[n * 7919 % len(ROWS)]) for n in range(6000) for _ in range(1 + n % 4)]
HEADER = "id,age,sex,town"


def test_analysts_see_a_noisy_count_and_the_admin_what_was_dropped(start_server, monkeypatch):
    server, policy = start_server(), {"epsilon": 1, "accuracy": 0.1}
    monkeypatch.setattr(datasets, "fix_plan", failing_once(datasets.fix_plan, lost_connection()))
    server.declare(schema=VISITS, **policy)
    upload = server.admin.ok("PUT", f"{DATASET}/data", content=csv(LINES, HEADER))
    assert (upload["rows"], upload["dropped_rows"]) == (10_500, 4_500)
    assert server.prepared() == "ready"
    counted = server.admin.lines("ledger")[0]
    assert (counted["kind"], counted["cost"]) == ("survey", pytest.approx(0.02))
    assert server.ledger() == []

    restarted = start_server()
    ana = restarted.client(server.analyst().token)
    view, whole = ana.view(), ana.ask()
    assert not view["rows_exact"] and 0 < abs(view["rows"] - 10_500) < 500
    assert (
        whole["stderr"] > 0 and whole["interval"][1] > view["rows"] and restarted.noise.flips == 1
    )
    restarted.noise.verdicts = ["hard"]  # a count of all rows cuts nothing off
    assert ana.run("SELECT COUNT(*) FROM people")["kind"] == "hard"
    people = ana.run("SELECT COUNT(DISTINCT id), COUNT(*) FROM people")
    for (low, high), truth in zip(people["intervals"][0], (6_000, 10_500), strict=True):
        assert low < truth < high
    assert ana.get(f"{DATASET}/synthetic.csv").text.count("\n") == view["rows"] + 1
    assert ana.get(f"{DATASET}/synthetic.csv?replicates=true").text.startswith(
        '"age","sex","town",weight,'
    )
    shown = json.dumps([view, ana.ok("GET", "/v1/datasets")])
    assert not re.search(r"(?<![\d.])(10,?500|4,?500|15,?000)(?![\d,])", shown)

    preview = {"rows": view["rows"], "policy": POLICY | policy, "schema": VISITS}
    price = ana.ok("POST", "/v1/plans", preview)["plan"]["hard_query_cost"]
    assert price == pytest.approx(view["plan"]["hard_query_cost"])
    assert server.admin.ok("GET", f"{DATASET}/spending")["baselines"]["gaussian"] > 0
    server.admin.ok("DELETE", DATASET)
    with server.service.database.read() as connection:
        assert connection.execute(tables.definitions.select()).one().lines is None


@only_sqlite
def test_a_small_table_is_not_refused_but_exhausted_and_is_recognised_again(empty_server):
    server, admin = empty_server, empty_server.admin
    varied = [(n // 9, n % 20, "F", "Ayr") for n in range(180)]
    server.declare(schema=VISITS, mechanism="paper")
    refused = admin.put(f"{DATASET}/data", content=csv(varied, HEADER))
    assert code(refused) == (422, "policy_refused")
    admin.ok("PATCH", DATASET, {"policy": {"epsilon": 1, "accuracy": 0.001}})
    admin.ok("PUT", f"{DATASET}/data", content=csv(varied, HEADER))
    assert server.prepared() == "exhausted"
    view = admin.view()
    assert view["plan"] is None and view["budget"]["spent"] == pytest.approx(0.02)
    assert code(admin.query()) == (409, "budget_exhausted")
    assert view["reason"] in admin.query().json()["detail"]
    assert code(admin.patch(DATASET, json={"policy": POLICY})) == (409, "already_uploaded")
    assert admin.ok("GET", f"{DATASET}/spending")["baselines"] is None

    # The cap keeps other rows each time, and the file's bytes differ too.
    again = admin.put(f"{server.declare('again', VISITS)}/data", content=csv(varied[::-1], HEADER))
    assert code(again) == (409, "duplicate_upload")
