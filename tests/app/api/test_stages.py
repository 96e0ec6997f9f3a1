"""A statement whose rows depend on a subquery: one price, and a line of history for each stage."""

import pytest

from app.api import replies
from tests.app.conftest import only_sqlite
from tests.app.harness import ROWS, code

OLDEST = "SELECT age FROM people GROUP BY age ORDER BY COUNT(*) DESC LIMIT 2"
FILTERED = f"SELECT age, sex, COUNT(*) FROM people WHERE age IN ({OLDEST}) GROUP BY 1, 2"
JOINED = f"SELECT age, sex, COUNT(*) FROM people JOIN ({OLDEST}) t USING (age) GROUP BY 1, 2"


def assert_right(reply):
    replies.Result.model_validate(reply, extra="forbid")
    assert [row[:2] for row in reply["rows"]] == [[18, "F"], [18, "M"], [19, "F"], [19, "M"]]
    for (age, sex, _), (*_, (low, high)) in zip(reply["rows"], reply["intervals"], strict=True):
        assert low <= sum(row[:2] == (age, sex) for row in ROWS) <= high


@only_sqlite
def test_the_subquery_is_checked_first_and_the_whole_repeats_for_nothing(server):
    ana = server.analyst()
    alone, quote = (ana.run(sql, "/quotes")["max_cost"] for sql in (OLDEST, FILTERED))
    assert quote > alone > 0
    assert code(ana.statement(FILTERED, max_cost=0.99 * quote)) == (422, "cost_too_high")
    assert code(ana.statement(FILTERED.replace("sex", "sx"))) == (422, "unknown_column")
    assert server.noise.flips == 0 and ana.lines("history") == []

    server.noise.verdicts = ["hard"]
    reply = ana.run(FILTERED, max_cost=quote)
    assert_right(reply)
    assert reply["kind"] == "hard" and 0 < reply["cost"] <= quote
    assert "gave 19; 18" in reply["warnings"][0] or "gave 18; 19" in reply["warnings"][0]
    inner, outer = ana.lines("history")
    assert (outer["query"]["sql"], inner["query"]["sql"]) == (FILTERED, OLDEST)
    assert (outer["reply"]["cost"], inner["reply"]["cost"]) == (0, reply["cost"])

    flips, again = server.noise.flips, ana.run(FILTERED, max_cost=0)
    assert (again["kind"], again["cost"], again["rows"]) == ("repeat", 0, reply["rows"])
    assert ana.run(JOINED, max_cost=0)["rows"] == reply["rows"] and server.noise.flips == flips


@only_sqlite
@pytest.mark.parametrize("mechanism", ["median", "gaussian"])
def test_a_purchase_pays_for_both_stages_once(empty_server, mechanism):
    empty_server.load(
        mechanism=mechanism, **{"expected_queries": 50} if mechanism != "median" else {}
    )
    admin, fields = empty_server.admin, {"tolerance": 25, "stop_at": 1}
    price = admin.run(JOINED, "/quotes", **fields)["min_cost"]
    dear = admin.statement(JOINED, tolerance=25, stop_at=0.75 * price)
    assert code(dear) == (422, "cost_too_high") and empty_server.ledger() == []
    reply = admin.run(JOINED, max_cost=price, **fields)
    assert [row[0] for row in reply["rows"]] == [18, 18, 19, 19]
    assert (reply["kind"], reply["cost"]) == ("direct", pytest.approx(price))
    assert admin.run(JOINED, "/quotes", **fields)["max_cost"] == 0
    assert admin.run(JOINED, max_cost=0, **fields)["kind"] == "repeat"
    assert empty_server.ledger() == ["direct", "direct"]


@only_sqlite
def test_all_that_is_spent_goes_to_the_outer_statement(server):
    reply = server.admin.run(FILTERED, spend=0.05)
    assert reply["kind"] == "direct" and 0.04 < reply["cost"] <= 0.05
    assert [line["reply"]["cost"] for line in server.admin.lines("history")] == [0, reply["cost"]]
    assert server.admin.run(FILTERED, spend=0.05)["cost"] == 0
