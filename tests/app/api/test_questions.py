import csv as csv_module
import io
import math

import pytest
from pydantic import TypeAdapter

from app.api import replies
from tests.app.harness import DATASET, POLICY, ROWS, code, csv, distinct


def holds(reply, truth):
    low, high = reply["interval"]
    return low <= truth <= high


def test_answers_and_their_repeats(server):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    easy = ana.ask("age >= 10 AND sex = 'F'")
    assert easy == {
        "count": easy["count"],
        "fraction": easy["count"] / 16_000,
        "stderr": easy["stderr"],
        "likely": easy["likely"],
        "weak": False,
        "interval": [easy["count"] - 800, easy["count"] + 800],
        "kind": "easy",
        "revision": 0,
        "cost": 0,
        "budget_remaining": ana.view()["budget"]["remaining"],
    }
    assert holds(easy, 6_000)
    assert bob.ask("SEX = 'F' AND NOT age < 10") == easy | {"kind": "repeat"}

    server.noise.verdicts = ["hard"]
    price = bob.quote("town IS NULL")
    hard = bob.ask("town IS NULL")
    assert hard["kind"] == "hard" and holds(hard, 4_000)
    assert price == {"max_cost": hard["cost"], "refusal": None}
    assert ana.quote("town IS NULL")["max_cost"] == 0
    (cut,) = server.admin.lines("halfspaces")
    assert (cut["condition"], cut["analyst"]) == ("town IS NULL", "bob")
    assert cut["low"] < cut["answer"] == hard["count"] < cut["high"]
    view = ana.view()
    assert (view["answered"], view["hard_queries"], view["progress"]) == (2, 1, 1)

    for _ in range(2):
        assert ana.ask("age = 4", unchecked=True)["kind"] == "unchecked"
    assert ana.ask("age = 4")["kind"] == "easy"
    assert ana.ask("age = 4", unchecked=True)["kind"] == "unchecked"


def test_tolerance_repeats_only_a_direct_answer_as_tight(server):
    admin, where = server.admin, "age < 10"
    plain, price = admin.ask(where), admin.quote(where, tolerance=100)["max_cost"]
    loose = admin.ask(where, tolerance=100)
    assert (loose["kind"], loose["cost"]) == ("direct", price)
    assert loose["interval"] == [loose["count"] - 100, loose["count"] + 100]
    tight = admin.ask(where, tolerance=50)
    assert tight["kind"] == "direct" and tight["cost"] > 3 * price
    for tolerance, earlier in [(None, plain), (100, loose), (2**62, loose), (70, tight)]:
        again = admin.ask(where, tolerance=tolerance)
        assert (again["kind"], again["interval"]) == ("repeat", earlier["interval"])
    assert admin.ask("age < 9", tolerance=100)["kind"] == "direct"
    assert admin.ask("age < 9")["kind"] == "easy"

    assert code(admin.query(where, tolerance=3)) == (422, "cost_too_high")
    dear = admin.quote(where, tolerance=8)
    assert dear["max_cost"] > 0.05 and dear["refusal"]["code"] == "cost_too_high"
    assert admin.ask(where, tolerance=8, max_cost=dear["max_cost"])["cost"] == dear["max_cost"]
    assert server.ledger() == ["direct"] * 4


def test_grouped_tolerance_is_one_charge_even_if_the_first_group_repeats(server):
    admin = server.admin
    single = admin.ask("town = 'Ayr'", tolerance=100)
    price = admin.quote(group_by=["town"], tolerance=100)["max_cost"]
    reply = admin.ask(group_by=["town"], tolerance=100)
    assert [group["kind"] for group in reply["groups"]] == ["repeat", *["direct"] * 3]
    assert [group["key"]["town"] for group in reply["groups"]] == ["Ayr", "Ely", "Rye", None]
    assert reply["groups"][0]["count"] == single["count"]
    assert all(abs(group["count"] - 4_000) < 300 for group in reply["groups"])
    assert reply["cost"] == price == pytest.approx(2 * single["cost"])
    assert admin.ask(group_by=["town"], tolerance=100)["cost"] == 0
    assert server.ledger() == ["direct", "direct"]
    assert admin.lines("ledger")[-1]["condition"] == "TRUE GROUP BY town"


def test_groups_that_outrun_the_budget_carry_errors(server):
    admin, cost = server.admin, server.admin.view()["plan"]["hard_query_cost"]
    assert admin.quote(group_by=["town"])["max_cost"] == pytest.approx(4 * cost)
    assert code(admin.query(group_by=["town"], max_cost=3 * cost)) == (422, "cost_too_high")
    server.spend_until(hard_queries_left=1)
    server.noise.verdicts = ["easy", "hard"]
    reply = admin.ask(group_by=["town"])
    shown = [group.get("kind") or group["error"]["code"] for group in reply["groups"]]
    assert shown == ["easy", "hard", "budget_exhausted", "budget_exhausted"]
    assert reply["cost"] == cost
    TypeAdapter(replies.Answer).validate_python(reply, extra="forbid")
    assert code(admin.query(group_by=["sex"])) == (409, "budget_exhausted")
    assert code(admin.query(sql="SELECT AVG(age) FROM people")) == (409, "budget_exhausted")


def test_a_mixed_batch_answers_in_order_as_documented(server):
    queries = [
        {"sql": "SELECT sex, COUNT(*) FROM people WHERE age >= 10 GROUP BY sex"},
        {"where": "age >= 10 AND sex = 'M'"},
        {"where": "town = 'Ayrr'"},
        {"where": "age = 2", "tolerance": 300},
        {"sql": "SELECT AVG(age) FROM people"},
        {"sql": "SELECT town, MEDIAN(age) FROM people GROUP BY town", "unchecked": True},
        {"sql": "SELECT AVG(age) FROM people", "tolerance": 300},
        {"tolerance": 300, "unchecked": True},
        {"where": "town = NULL"},
        {},
    ]
    response = server.admin.post(f"{DATASET}/batches", json={"queries": queries})
    replies.Batch.model_validate_json(response.content, strict=True, extra="forbid")
    results = response.json()["results"]
    assert all(holds(group, 6_000) for group in results[0]["groups"])
    assert (results[1]["kind"], results[3]["kind"]) == ("repeat", "direct")
    error = results[2]["error"]
    assert (error["code"], error["position"]) == ("unknown_value", 7)
    assert "Ayr" in error["suggestions"][0]
    assert holds(results[4], sum(row[0] for row in ROWS) / len(ROWS))
    assert {group["kind"] for group in results[5]["groups"]} == {"unchecked"}
    assert results[6]["kind"] == "direct" and results[7]["error"]["code"] == "invalid_query"
    assert results[8]["warnings"] and holds(results[9], 16_000)

    answered = [pair for pair in zip(queries, results, strict=True) if "error" not in pair[1]]
    assert [(line["query"], line["reply"]) for line in server.admin.lines("history")] == answered
    assert server.admin.batch([]) == []


def test_history_is_paged_and_an_analysts_own(server):
    ana, bob = server.analyst("ana"), server.analyst("bob")
    assert len(ana.batch(distinct(190) * 7)) == 1330
    bob.ask("age = 7")
    everyone = server.admin.lines("history", limit=500)
    assert [line["number"] for line in everyone] == list(range(1, 1332))
    assert ana.lines("history", limit=1000, order="desc") == everyone[-2::-1]
    assert [line["analyst"] for line in bob.lines("history")] == ["bob"]
    assert server.admin.view()["answered"] == server.noise.flips == 191


def test_the_spending_series_follows_the_ledger(server):
    server.noise.verdicts = ["easy", "easy", "hard"]
    server.admin.batch(distinct(10))
    chart, view = server.admin.ok("GET", f"{DATASET}/spending"), server.admin.view()
    points = [(point["answered"], point["spent"]) for point in chart["points"]]
    assert points == sorted(points) and points[0] == (0, 0)
    assert points[-2:] == [(3, view["budget"]["spent"]), (10, view["budget"]["spent"])]
    assert 0 < chart["baselines"]["laplace"] < chart["baselines"]["gaussian"]


def test_the_synthetic_table_is_free_and_holds_no_formula(empty_server, monkeypatch):
    monkeypatch.setattr("app.service.datasets.synthetic._BLOCK_BYTES", 20_000)
    labels = ["=1+1", "-5", "a;@b", " +x"]
    columns = [
        {"name": "=cmd", "type": "category", "values": labels},
        {"name": "pay", "type": "number", "edges": [-1.5, 0, 10], "nullable": True},
    ]
    rows = [(labels[n % 4], ["-1", "3", "7", "", "9"][n % 5]) for n in range(16_000)]
    empty_server.load(content=csv(rows, "=cmd,pay"), schema={"columns": columns})
    response = empty_server.admin.get(f"{DATASET}/synthetic.csv?rows=5000")
    assert response.headers["content-type"].startswith("text/csv")
    header, *lines = csv_module.reader(io.StringIO(response.text))
    assert header == ["'=cmd", "pay"] and len(lines) == 5000
    assert {line[0] for line in lines} == {"'=1+1", "-5", "a;@b", "' +x"}
    pays = [float(line[1]) for line in lines if line[1]]
    assert '"a;@b"' in response.text and -1.5 <= min(pays) <= max(pays) < 10
    assert math.isclose(sum(pay >= 0 for pay in pays), 3000, abs_tol=400)
    assert empty_server.ledger() == []


def test_neighbouring_tables_look_the_same_to_an_analyst(empty_server):
    server = empty_server
    # Only one of the two has anyone from Rye, anyone aged 0, or a NULL.
    common = [row for row in ROWS if row[0] and row[2] in ("Ayr", "Ely")] * 2
    ana, seen = server.analyst(path=None), []
    probes = [
        {"where": "town = 'Rye'"},
        {"where": "town IS NULL AND age = 0", "tolerance": 50},
        {"where": "town = 'Rye'", "tolerance": 1},
        {"group_by": ["town", "age"]},
        {"sql": "SELECT MEDIAN(age) FROM people WHERE town = 'Rye'"},
        {"where": "town = 'Ry'"},
        {"where": "agee = 0"},
    ]
    for last in [(0, "F", "Rye"), (7, "M", "")]:
        server.load(content=csv([*common, last]))
        server.admin.ok("PUT", f"{DATASET}/grants/ana", {"budget_share": 0.2})
        responses = [ana.get("/v1/datasets"), ana.get(DATASET), ana.get(f"{DATASET}/history")]
        responses += [ana.post("/v1/plans", json={"rows": len(common) + 1, "policy": POLICY})]
        responses += [ana.query(route="quotes", **probe) for probe in probes]
        server.admin.ok("PUT", f"{DATASET}/grants/ana", {"budget_share": 0})
        refusals = [ana.query(**probe) for probe in probes]
        assert all(response.is_client_error for response in refusals)
        seen.append([(response.status_code, response.text) for response in responses + refusals])
        server.admin.ok("DELETE", DATASET)
    assert seen[0] == seen[1]
