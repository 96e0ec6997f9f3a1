"""One account for the same people, and what an auditor is told of it."""

import itertools
import json
import random
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from threading import Barrier

import pytest

from app.service.datasets.populations import total
from app.storage import private_rows, tables
from app.storage.populations import Membership
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, POLICY, ROWS, SCHEMA, code, csv, eventually

PATIENTS = "/v1/populations/patients"


def upload(server, name, epsilon=1, content=None, schema=SCHEMA, query="", **fields):
    """By default each name has content of its own."""
    policy = {"epsilon": epsilon, "delta": 1e-7, "accuracy": 0.2, "mechanism": "gaussian"}
    head = {"name": name, "schema": schema, "policy": policy, "population": "patients", **fields}
    content = content or csv(random.Random(name).sample(ROWS, 2000))
    return server.admin.post(
        f"/v1/uploads{query}", content=f"{json.dumps(head)}\n".encode() + content
    )


def totals(reply):
    return reply["epsilon"], reply["delta"]


def part(epsilon, series=None, new_people=False, delta=0.0):
    return Membership("p", series, new_people, epsilon, delta)


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ([], 0),
        ([part(1), part(2)], 3),
        ([part(1, "s"), part(2, "s")], 3),
        ([part(1, "s"), part(2, "s", True), part(1.5, "s", True)], 2),
        ([part(1, "s"), part(4, "s"), part(2, "s", True)], 6),
        ([part(1, "s", True), part(2, "t", True), part(4)], 7),
    ],
)
def test_epsilons_add_unless_the_people_are_vouched_new(members, expected):
    assert total(members)[0] == expected


def test_the_largest_epsilon_and_delta_may_be_of_different_parts():
    members = [part(2, "s", delta=1e-7), part(1, "s", True, delta=1e-6)]
    assert total(members) == (2, Fraction(1, 10**6))


def test_no_person_can_lose_more_than_the_total():
    """One of a `new_people` part is in no earlier part, and in no other part that is so vouched."""
    for flags, epsilons in itertools.product(
        itertools.product([False, True], repeat=4), itertools.permutations([1, 2, 4, 8])
    ):
        parts = [part(epsilon, "s", new) for epsilon, new in zip(epsilons, flags, strict=True)]
        worst = max(
            first.epsilon + sum(each.epsilon for each in parts[at + 1 :] if not each.new_people)
            for at, first in enumerate(parts)
        )
        assert worst <= total(parts)[0] <= sum(epsilons)


def test_a_cap_counts_deleted_datasets_and_refuses_without_a_trace(empty_server):
    server, admin = empty_server, empty_server.admin
    assert code(admin.get(PATIENTS)) == (404, "not_found")
    assert admin.ok("POST", f"{PATIENTS}/quotes", {"epsilon": 1})["new"]
    admin.ok("PUT", "/v1/populations/Patients", {"max_epsilon": 3.3})
    assert admin.ok("PUT", PATIENTS, {"max_delta": 1e-6})["max_epsilon"] == 3.3
    for name, expected in (("a", (1.1, 1e-7)), ("b", (2.2, 2e-7))):
        assert totals(upload(server, name, 1.1).json()["population"]) == expected
    admin.ok("DELETE", "/v1/datasets/a")

    quoted = admin.ok("POST", f"{PATIENTS}/quotes", {"epsilon": 1.2, "delta": 1e-7})
    refused = upload(server, "c", 1.2, query="?allow_duplicate=true")
    assert code(refused) == (409, "population_cap") and "epsilon 3.4" in refused.text
    assert refused.json()["population"] == quoted["after"] != quoted["now"]
    assert refused.json()["detail"] == quoted["refusal"]["detail"]
    assert server.count(tables.datasets) == 2
    assert "delta" in admin.ok("POST", f"{PATIENTS}/quotes", {"epsilon": 1})["refusal"]["detail"]

    assert upload(server, "c", 1.1).status_code == 202  # as floats, the three come to more
    assert upload(server, "d", 4, population="others").status_code == 202
    assert code(admin.put(PATIENTS, json={"max_epsilon": 3})) == (409, "cap_below_total")
    shown = admin.ok("PUT", PATIENTS, {"max_epsilon": None})
    assert (*totals(shown), shown["max_epsilon"], shown["max_delta"]) == (3.3, 3e-7, None, 1e-6)
    assert [(each["name"], bool(each["deleted_at"])) for each in shown["datasets"]] == [
        ("a", True),
        ("b", False),
        ("c", False),
    ]


def test_two_servers_cannot_both_take_the_last_of_a_cap(start_server, monkeypatch):
    servers, both_checked, store = (
        [start_server(), start_server()],
        Barrier(2),
        private_rows.store_rows,
    )
    monkeypatch.setattr(private_rows, "store_rows", lambda *a: (store(*a), both_checked.wait(60)))
    servers[0].admin.ok("PUT", PATIENTS, {"max_epsilon": 1.5})
    with ThreadPoolExecutor() as pool:
        responses = sorted(pool.map(upload, servers, "ab"), key=lambda each: each.status_code)
    assert responses[0].status_code == 202 and code(responses[1]) == (409, "population_cap")
    assert servers[1].admin.ok("GET", PATIENTS)["epsilon"] == 1
    eventually(lambda: servers[0].count(tables.private_parts) == 1)


@only_sqlite
def test_a_declared_dataset_counts_only_once_it_has_rows(empty_server):
    admin, policy = empty_server.admin, POLICY | {"mechanism": "laplace"}
    body = {"name": "people", "schema": SCHEMA, "policy": policy, "population": "patients"}
    assert code(admin.post("/v1/datasets", json=body | {"new_people": True}))[0] == 422
    made = admin.ok("POST", "/v1/datasets", body | {"series": "years", "new_people": True})
    assert (made["population"], made["series"], made["new_people"]) == ("patients", "years", True)
    assert admin.ok("GET", PATIENTS)["datasets"] == []
    assert totals(admin.ok("PUT", f"{DATASET}/data", content=csv())["population"]) == (4, 1e-6)
    assert empty_server.analyst().view()["population"] is None

    later = upload(empty_server, "next", series="years", new_people=True)
    assert totals(later.json()["population"]) == (4, 1e-6)
    again = {"content": csv(), "series": "years", "query": "?allow_duplicate=true"}
    assert code(upload(empty_server, "same", **again, new_people=True)) == (422, "not_new_people")
    assert upload(empty_server, "same", **again).json()["population"]["epsilon"] == 5


@only_sqlite
def test_a_part_that_is_deleted_and_uploaded_again_is_not_of_new_people(empty_server):
    upload(empty_server, "y1", series="years")
    upload(empty_server, "y2", series="years", new_people=True)
    empty_server.admin.ok("DELETE", "/v1/datasets/y2")
    corrected = {"content": csv(ROWS[:2000]), "series": "years"}
    assert code(upload(empty_server, "Y2", **corrected, new_people=True)) == (422, "not_new_people")
    assert upload(empty_server, "y2", **corrected).json()["population"]["epsilon"] == 2


@only_sqlite
def test_a_duplicate_is_told_the_total_and_what_it_leaves_out(server):
    same = upload(server, "again", content=csv(), population="default")
    assert code(same) == (409, "duplicate_upload") and "epsilon 5 " in same.json()["detail"]
    assert (same.json()["earlier"], same.json()["population"]["epsilon"]) == ("people", 5)
    assert "is in population 'default'" in upload(server, "again", content=csv()).json()["detail"]


def test_an_overlap_is_refused_with_its_total_until_the_earlier_rows_are_erased(empty_server):
    server = empty_server

    def offer(name, people, **fields):
        rows = [(f"P{at}", *ROWS[at]) for at in people]
        return upload(server, name, content=csv(rows, "patient_id,age,sex,town"), **fields)

    assert offer("first", range(3000)).status_code == 202
    assert offer("apart", range(10_000, 13_000)).status_code == 202
    refused = offer("later", range(1500, 4500))
    found = refused.json()
    assert code(refused) == (409, "duplicate_upload") and "epsilon 3 " in found["detail"]
    # The estimate's standard error is 0.016, so it is this far out once in a billion keys.
    assert (found["earlier"], found["overlap"]) == ("first", pytest.approx(0.5, abs=0.1))
    assert offer("meant", range(11_000, 14_000), query="?allow_duplicate=true").is_success

    server.admin.ok("DELETE", "/v1/datasets/first")
    assert server.count(tables.private_summaries) == 2
    assert offer("later", range(1500, 4500)).json()["population"]["epsilon"] == 4


def test_the_report_has_access_questions_and_downloads_and_outlives_a_deletion(server):
    admin, grants = server.admin, f"{DATASET}/grants"
    ana, bob = server.analyst("ana", budget_share=0.5), server.analyst("bob")
    server.analyst("sue")
    server.noise.verdicts = ["hard"]
    cost = sum(ana.ask(where)["cost"] for where in ("town = 'Ayr'", "age = 3", "age = 3"))
    files = [
        bob.get(f"{DATASET}/synthetic.csv?rows=7"),
        admin.get(f"{DATASET}/synthetic.csv?replicates=true"),
    ]
    for share in (0.5, 0.25):
        admin.ok("PUT", f"{grants}/ana", {"budget_share": share})
    admin.ok("POST", "/v1/analysts/ana/rotate")
    admin.ok("DELETE", "/v1/analysts/bob")
    admin.ok("DELETE", f"{grants}/sue")
    admin.ok("POST", "/v1/analysts/bob/rotate?restore_grants=true")
    admin.ok("PUT", "/v1/populations/default", {"max_epsilon": 4})

    def reported():
        report = admin.ok("GET", "/v1/populations/default/report")
        assert totals(report) == (4, 1e-6) and len(report["caps"]) == 1
        assert "Ayr" not in json.dumps(report)
        (dataset,) = report["datasets"]
        return dataset

    live = reported()
    assert [(each["analyst"], each["budget_share"], each["ended"]) for each in live["access"]] == [
        ("ana", 0.5, "share_changed"),
        ("bob", 1, "token_revoked"),
        ("sue", 1, "grant_removed"),
        ("ana", 0.25, None),
        ("bob", 1, None),
    ]
    assert live["access"][0]["until"] == live["access"][3]["since"]
    usage = {each["analyst"]: (each["queries"], each["spent"]) for each in live["usage"]}
    assert usage == {None: (0, pytest.approx(live["budget"]["spent"] - cost)), "ana": (3, cost)}
    assert [(each["analyst"], each["kind"], each["rows"]) for each in live["downloads"]] == [
        ("bob", "synthetic", 7),
        ("admin", "replicates", files[1].text.count("\n") - 1),
    ]

    admin.ok("DELETE", DATASET)
    admin.ok("DELETE", "/v1/analysts/ana")
    gone = reported()
    ending = {"until": gone["deleted_at"], "ended": "dataset_deleted"}
    access = [*live["access"][:3], *(each | ending for each in live["access"][3:])]
    usage = [each | {"revoked": each["analyst"] == "ana"} for each in live["usage"]]
    changed = {"status": gone["status"], "deleted_at": gone["deleted_at"]}
    assert gone == live | changed | {"access": access, "usage": usage}
    assert gone["deleted_at"] and server.count(tables.history) == 0


def test_dropped_rows_are_kept_for_the_admin_alone_and_erased_with_the_rows(empty_server):
    server, schema = empty_server, SCHEMA | {"person": {"column": "id", "max_rows": 2}}
    content = csv([(at // 3, *row) for at, row in enumerate(ROWS[:9000])], "id,age,sex,town")
    assert upload(server, "people", 4, content, schema).json()["dropped_rows"] == 3000
    assert server.prepared() == "ready" and server.admin.view()["dropped_rows"] == 3000
    assert server.analyst().view()["dropped_rows"] is None
    (reported,) = server.admin.ok("GET", f"{PATIENTS}/report")["datasets"]
    assert (reported["rows"], reported["protects"]) == (server.admin.view()["rows"], "people")
    assert "dropped_rows" not in reported
    server.admin.ok("DELETE", DATASET)
    assert server.count(tables.private_summaries) == 0
