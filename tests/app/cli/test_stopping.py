"""`halfspace ask` stops at 5% of the budget, however the queries reach the server."""

import io
import json
import sys
from pathlib import Path

import pytest

from app.cli.ask import spending
from tests.app.harness import code, distinct

FILE = "\n".join(query["where"] for query in distinct(60))
STATEMENT = "SELECT age, town, COUNT(*) FROM people GROUP BY age, town"


class Meter:
    """What has been spent since it was made. Every verdict is hard."""

    def __init__(self, server):
        self._admin, view = server.admin, server.admin.view()
        self._before, self.price = view["budget"]["spent"], view["plan"]["hard_query_cost"]
        server.noise.verdicts = ["hard"] * 10_000

    @property
    def spent(self):
        return self._admin.view()["budget"]["spent"] - self._before

    def stopped_at(self, limit):
        return limit - self.price < self.spent <= limit


@pytest.fixture
def meter(server, monkeypatch):
    """With the limit at a few hard answers, since each takes a walk."""
    made = Meter(server)
    made.limit = 3.5 * made.price
    monkeypatch.setattr(spending, "ASK_ABOVE", made.limit)
    return made


@pytest.mark.parametrize(
    "arguments",
    [
        [STATEMENT],
        [STATEMENT, "--json"],
        ["SELECT AVG(age) FROM people", "--csv"],
        ["--group-by", "age,town"],
        ["--file", "conditions"],
        ["--file", "mixed", "--json"],
    ],
    ids=" ".join,
)
def test_hard_answers_stop_at_the_limit(run, meter, monkeypatch, arguments):
    monkeypatch.setattr(spending, "BATCH_SIZE", 2)
    Path("conditions").write_text(FILE)
    Path("mixed").write_text(f"age = 1\n{STATEMENT} ORDER BY 3\nage = 2\n{STATEMENT}")
    result = run("ask people", *arguments)
    assert result.code == 3 and "a larger --stop-at" in result.err and result.out
    assert meter.stopped_at(meter.limit)


def test_the_limit_is_five_percent_and_only_the_asker_lifts_it(run, empty_server):
    empty_server.load(mechanism="gaussian", accuracy=0.003)
    meter = Meter(empty_server)
    assert 0.2 < 60 * meter.price < 0.9
    refused = run("ask people -g age,sex")
    assert refused.code == 3 and "--tolerance" in refused.err and meter.spent == 0

    Path("q").write_text(FILE)
    first = run("ask people -f q --json")
    assert first.code == 3 and meter.stopped_at(0.05)
    answered = [line for line in map(json.loads, first.out.splitlines()) if "error" not in line]
    assert len(answered) == round(meter.spent / meter.price)
    assert run("ask people -f q --stop-at 0").code == 3 and meter.stopped_at(0.05)
    meter = Meter(empty_server)
    assert run("ask people -f q --stop-at 10% --max-cost 1").code == 3 and meter.stopped_at(0.1)
    assert run("ask people -f q --max-cost 5%").code == 0


def test_purchases_count_together(run, noisy_server):
    meter = Meter(noisy_server)
    meter.price = noisy_server.admin.quote("age = 1", tolerance=12)["max_cost"]
    assert 0.01 < meter.price < 0.05
    Path("q").write_text(FILE)
    assert run("ask people -f q --tolerance 12").code == 3 and meter.stopped_at(0.05)
    assert run("ask people 'age = 3' --tolerance 6 --stop-at 50%").code == 0


@pytest.mark.parametrize(("typed", "exit_code"), [("n\n", 3), ("y\n", 0)])
def test_a_terminal_is_asked_once_whether_a_file_goes_on(run, meter, monkeypatch, typed, exit_code):
    monkeypatch.setattr(spending, "at_a_terminal", lambda: True)
    monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
    Path("q").write_text("\n".join(FILE.splitlines()[:6]))
    result = run("ask people -f q --json")
    assert result.code == exit_code and result.err.count("From line 4 on") == 1
    assert result.err.count("Go on?") == 1
    assert meter.spent == pytest.approx((3 if exit_code else 6) * meter.price)


def test_the_routes_for_queries_take_stop_at(server, meter):
    admin = server.admin
    assert code(admin.query("age = 1", stop_at=0.9 * meter.price)) == (422, "cost_too_high")
    assert (meter.spent, server.noise.flips) == (0, 0)
    assert admin.ask("age = 1", stop_at=1.1 * meter.price)["kind"] == "hard"
    asked = [*distinct(3), {"where": "age = 1"}, {"where": "age = 2", "unchecked": True}]
    batch = {"queries": asked, "stop_at": 2.5 * meter.price}
    results = admin.ok("POST", "/v1/datasets/people/batches", batch)["results"]
    kinds = [each.get("kind") or each["error"]["code"] for each in results]
    assert kinds == ["hard", "hard", "cost_too_high", "repeat", "unchecked"]
