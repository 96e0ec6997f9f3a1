"""Tables with several rows for a person: the number of rows is private."""

import json
import re

import pytest

from app.service.budget import survey
from app.storage import datasets, tables
from mechanism.planning.planner import make_plan
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, POLICY, ROWS, SCHEMA, code, csv
from tests.app.service.datasets.test_lifecycle import failing_once, lost_connection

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
def test_a_small_table_gets_a_plan_that_works_and_is_recognised_again(empty_server):
    server, admin = empty_server, empty_server.admin
    varied = [(n // 9, n % 20, "F", "Ayr") for n in range(180)]
    server.declare(schema=VISITS, mechanism="paper")
    refused = admin.put(f"{DATASET}/data", content=csv(varied, HEADER))
    assert code(refused) == (422, "policy_refused")
    admin.ok("PATCH", DATASET, {"policy": {"epsilon": 1, "accuracy": 0.001}})
    admin.ok("PUT", f"{DATASET}/data", content=csv(varied, HEADER))
    assert server.prepared() == "ready"
    view = admin.view()
    assert (view["policy"]["mechanism"], view["policy"]["epsilon"]) == ("gaussian", 1)
    assert view["budget"]["spent"] == pytest.approx(0.02)
    assert "buys nothing" in view["outlook"]["fallback"] and admin.ask("age = 3")["kind"] == "hard"
    assert code(admin.patch(DATASET, json={"policy": POLICY})) == (409, "already_uploaded")

    # The cap keeps other rows each time, and the file's bytes differ too.
    again = admin.put(f"{server.declare('again', VISITS)}/data", content=csv(varied[::-1], HEADER))
    assert code(again) == (409, "duplicate_upload")


@only_sqlite
def test_a_dataset_that_was_left_without_a_plan_can_be_retried(empty_server, monkeypatch):
    server, admin = empty_server, empty_server.admin
    monkeypatch.setattr(survey, "plan_for_people", make_plan)  # which has no fallback
    server.declare(schema=VISITS, accuracy=0.001)
    admin.ok("PUT", f"{DATASET}/data", content=csv(LINES[:200], HEADER))
    assert server.prepared() == "exhausted"
    assert code(admin.query()) == (409, "budget_exhausted")
    assert admin.view()["reason"] in admin.query().json()["detail"]
    assert admin.ok("GET", f"{DATASET}/spending")["baselines"] is None

    monkeypatch.undo()
    admin.ok("POST", f"{DATASET}/retry")
    assert server.prepared() == "ready" and admin.view()["reason"] is None
    assert admin.view()["budget"]["spent"] == pytest.approx(0.04)
    assert admin.ask("age = 3")["kind"] == "hard" and server.ledger() == ["count"]


@only_sqlite
@pytest.mark.parametrize(
    "policy",
    [{}, {"accuracy": 0.001}, {"mechanism": "median"}, {"mechanism": "paper"}, {"epsilon": 0.01}],
)
def test_the_planner_gives_no_policy_that_follows_from_the_rows(empty_server, policy):
    schema = SCHEMA | {"person": {"column": "id", "max_rows": 10}}

    def advised(rows):
        body = {"rows": rows, "schema": schema, "policy": {"epsilon": 1} | policy}
        reply = empty_server.admin.post("/v1/plans", json=body).json()
        fields = "code", "detail", "suggestion", "policy", "recommended", "recommended_policy"
        return [reply.get(field) for field in fields]

    first, *others = map(advised, (1, 8_999, 9_000, 400_000))
    assert others == [first] * 3 and (first[0] is None) == (policy != {"mechanism": "paper"})


@only_sqlite
def test_analysts_see_the_same_of_two_tables_that_get_the_same_noisy_count(
    empty_server, monkeypatch
):
    server, seen = empty_server, []
    monkeypatch.setattr(server.noise, "gaussian", lambda counts, sigma: [900])
    for name, lines in {"few": LINES[:10], "many": LINES}.items():
        path = server.declare(name, VISITS)
        server.admin.ok("PATCH", path, {"policy": {"epsilon": 1}})
        server.admin.ok("PUT", f"{path}/data", content=csv(lines, HEADER))
        server.prepared(path)
        seen.append(server.analyst(name, path).view(path) | {"name": None, "share": None})
    assert seen[0] == seen[1] and seen[0]["policy"]["mechanism"] == "gaussian"
    assert seen[0]["outlook"]["fallback"] is None
