"""Every mechanism through the same routes, storage and ledger."""

import csv as csv_reader
import itertools

import pytest

from tests.app.harness import DATASET, code, csv, eventually
from tests.noise import SeededNoise

SCHEMA = {
    "columns": [
        {"name": "sex", "type": "category", "values": ["F", "M"]},
        {"name": "ill", "type": "boolean"},
    ],
    "count_column": "people",
}
TWENTIETHS = {("F", "true"): 12, ("F", "false"): 4, ("M", "true"): 1, ("M", "false"): 3}
LARGEST = (2**62 - 1) // 20
SETUPS = {
    "median": (1000, {}),
    "laplace": (1000, {}),
    "gaussian": (1000, {}),
    "paper": (LARGEST, {"expected_queries": 5}),
    "paper-basic": (10**9, {"m": 20}),
}


def content(unit):
    return csv([(*cell, part * unit) for cell, part in TWENTIETHS.items()], "sex,ill,people")


def load(server, name, unit=None, **policy):
    unit, policy = unit or SETUPS[name][0], SETUPS[name][1] | policy
    return server.load(content=content(unit), schema=SCHEMA, mechanism=name, **policy)


def start(start_server, seed=0):
    return start_server(noise=SeededNoise(seed))


@pytest.mark.parametrize("name", SETUPS)
def test_answers_ledger_and_restart(start_server, name):
    server, unit = start(start_server), SETUPS[name][0]
    load(server, name)
    first = server.analyst().ask("sex = 'F'")
    view, ledger = server.admin.view(), server.ledger()
    assert (view["rows"], view["plan"]["mechanism"]) == (20 * unit, name)
    assert first["interval"] == [first["count"] - unit, first["count"] + unit]
    assert abs(first["count"] - 16 * unit) <= unit
    assert first["kind"] == ("easy" if name == "median" else "hard")
    assert ledger == {"m": [], "p": ["verdict", "count"]}.get(name[0], ["count"])
    server.stop()

    server = start(start_server, 1)
    assert server.admin.view() == view and server.ledger() == ledger
    again = server.admin.ask("NOT sex = 'M'")
    assert (again["kind"], again["count"], again["cost"]) == ("repeat", first["count"], 0)
    for where, truth in (("sex = 'M'", 4), ("ill", 13), ("ill AND sex = 'F'", 12)):
        quote, answer = server.admin.quote(where), server.admin.ask(where)
        assert abs(answer["count"] - truth * unit) <= unit and answer["cost"] <= quote["max_cost"]
    assert server.ledger().count("count") == server.admin.view()["hard_queries"]


def test_paper_learns_across_a_restart_and_ends_at_k(start_server):
    server = start(start_server)
    load(server, "paper")
    kinds = [server.admin.ask(where)["kind"] for where in ("sex = 'F'", "sex = 'M' AND ill")]
    assert kinds == ["hard", "hard"]
    cut = server.admin.lines("halfspaces")[0]
    assert cut["high"] - cut["low"] == 2 * (LARGEST // 50)
    assert code(server.admin.query("ill", tolerance=1000)) == (422, "unsupported")
    server.stop()

    server = start(start_server, 1)
    assert server.admin.ask("sex = 'F' OR ill")["kind"] == "easy"
    rows = csv_reader.DictReader(
        server.admin.get(f"{DATASET}/synthetic.csv?rows=1000").iter_lines()
    )
    assert sum(row["sex"] == "F" for row in rows) == pytest.approx(800, abs=3)
    groups = server.admin.ask(group_by=["sex", "ill"])["groups"]
    assert ["error" in group for group in groups] == [False, False, True, False]
    assert code(server.admin.query("ill")) == (409, "budget_exhausted")
    assert server.admin.view()["status"] == "exhausted"
    assert server.admin.ask("ill", unchecked=True)["kind"] == "unchecked"


def test_paper_is_refused_below_equation_6_and_its_suggestion_works(empty_server):
    admin = empty_server.admin
    empty_server.declare(schema=SCHEMA, mechanism="paper", expected_queries=1000)
    refused = admin.put(f"{DATASET}/data", content=content(1000))
    assert code(refused) == (422, "policy_refused") and "equation 6" in refused.json()["detail"]
    admin.ok("PATCH", DATASET, {"policy": refused.json()["suggestion"]})
    admin.ok("PUT", f"{DATASET}/data", content=content(1000))
    assert empty_server.prepared() == "ready"


def test_paper_basic_halts_when_no_database_is_left(start_server):
    server = start(start_server)
    load(server, "paper-basic", m=3)
    assert server.admin.ask("sex = 'F'")["kind"] == "hard"
    assert code(server.admin.query("ill")) == (409, "budget_exhausted")
    eventually(lambda: server.admin.view()["status"] == "exhausted")


def test_one_batch_crosses_the_doublings_of_k(start_server):
    server = start(start_server)
    schema = {
        "columns": [{"name": "age", "type": "integer", "min": 0, "max": 19}],
        "count_column": "people",
    }
    policy = {"mechanism": "paper-basic", "m": 2, "epsilon": 1, "accuracy": 0.5}
    server.load(content=csv([(19, 3 * 10**7)], "age,people"), schema=schema, **policy)
    assert server.admin.view()["plan"]["guesses_of_k"] == [64, 128]
    ranges = itertools.combinations(range(1, 20), 2)
    results = server.admin.batch([{"where": f"age BETWEEN {a} AND {b}"} for a, b in ranges])
    assert [position for position, result in enumerate(results) if "count" in result] == [
        *range(128)
    ]


@pytest.mark.parametrize("name", ["laplace", "gaussian"])
def test_a_baseline_sells_tolerance_and_has_no_model(start_server, name):
    server = start(start_server)
    load(server, name)
    answer = server.admin.ask("ill", tolerance=100)
    assert answer["kind"] == "direct" and server.ledger() == ["direct"]
    assert code(server.admin.query("ill", unchecked=True)) == (422, "unsupported")
    assert code(server.admin.get(f"{DATASET}/synthetic.csv")) == (422, "unsupported")


def test_plans_shows_every_mechanism(empty_server):
    body = {"rows": 2**62 - 1, "policy": {"epsilon": 1, "mechanism": "paper"}, "schema": SCHEMA}
    reply = empty_server.admin.ok("POST", "/v1/plans", body)
    assert set(reply["mechanisms"]) == set(SETUPS) and reply["mechanisms"]["paper"]["available"]
    small = empty_server.admin.ok("POST", "/v1/plans", {"rows": 2000, "policy": {"epsilon": 1}})
    assert small["recommended"] == small["recommended_policy"]["mechanism"] == "median"
    assert small["mechanisms"]["median"]["likely_error"] < small["plan"]["error_bound"]
