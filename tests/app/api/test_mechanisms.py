"""Every mechanism through the same routes, on 2^61 rows and with the production noise."""

import pytest

from mechanism.privacy.noise import SecureNoise
from tests.app.harness import DATASET, code, csv

SCHEMA = {
    "columns": [{"name": "a", "type": "boolean"}, {"name": "b", "type": "boolean"}],
    "count_column": "n",
}
UNIT = 2**58
TABLE = csv([("true", "true", 6 * UNIT), ("true", "false", UNIT), ("false", "true", UNIT)], "a,b,n")
TRUTHS = {"a": 7 * UNIT, "a AND b": 6 * UNIT, "NOT a AND NOT b": 0}
# The median's and the baselines' answers miss once in 10^6 runs, and the paper's far less often.
POLICY = {"epsilon": 1, "accuracy": 0.25, "confidence": 0.999999}


@pytest.mark.parametrize(
    "policy",
    [
        {"mechanism": "median"},
        {"mechanism": "laplace"},
        {"mechanism": "gaussian"},
        {"mechanism": "paper"},
        {"mechanism": "paper-basic", "m": 104, "expected_queries": 10},
    ],
    ids=lambda policy: policy["mechanism"],
)
def test_it_answers_and_carries_on_from_the_database(start_server, policy):
    server = start_server(noise=SecureNoise())
    server.load(content=TABLE, schema=SCHEMA, **POLICY, **policy)
    assert server.admin.view()["rows"] == 2**61
    for where, truth in TRUTHS.items():
        server.service.cache.drop(1)
        price, reply = server.admin.quote(where), server.admin.ask(where)
        assert reply["interval"][0] <= truth <= reply["interval"][1]
        assert reply["cost"] <= price["max_cost"]
        assert server.admin.ask(where) == reply | {"kind": "repeat", "cost": 0}
    assert "forfeit" not in server.ledger()
    assert server.admin.ok("GET", f"{DATASET}/spending")["baselines"]["laplace"] > 0

    guess = server.admin.query("b", unchecked=True)
    table = server.admin.get(f"{DATASET}/synthetic.csv?rows=3")
    if policy["mechanism"] in ("laplace", "gaussian"):
        assert code(guess) == code(table) == (422, "unsupported")
    else:
        assert guess.json()["kind"] == "unchecked" and len(table.text.splitlines()) == 4
    direct = server.admin.query("b", tolerance=10_000)
    revised = server.admin.put(f"{DATASET}/revision?changes=10", content=TABLE)
    if policy["mechanism"].startswith("paper"):
        assert code(direct) == (422, "unsupported") and code(revised) == (422, "revision_refused")
    else:
        assert direct.json()["kind"] == "direct"
        assert revised.json()["revision"] == server.admin.ask("a")["revision"] == 1


def test_a_plan_is_compared_or_refused_with_one_that_works(empty_server):
    request = {"rows": 300_000, "policy": {"epsilon": 1, "accuracy": 0.01}, "schema": SCHEMA}
    offers = empty_server.admin.ok("POST", "/v1/plans", request)["mechanisms"]
    assert offers["laplace"]["queries"] < offers["gaussian"]["queries"]
    assert not offers["paper"]["available"] and offers["paper"]["reason"]

    refused = empty_server.admin.post("/v1/plans", json=request | {"rows": 500})
    assert code(refused) == (422, "policy_refused")
    mended = {"rows": 500, "policy": refused.json()["suggestion"]}
    assert empty_server.admin.ok("POST", "/v1/plans", mended)["advice"]
