"""Errors, prices, retries and the admin's calls."""

import json
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import pytest

import halfspace
from halfspace import transport
from tests.app.harness import ROWS, SCHEMA
from tests.client.replies import QUOTE, regression

UNAVAILABLE = (503, {"code": "unavailable", "detail": "later"})


def test_it_needs_only_httpx(db, pytestconfig):
    project = tomllib.loads((pytestconfig.rootpath / "client" / "pyproject.toml").read_text())
    assert [each[:5] for each in project["project"]["dependencies"]] == ["httpx"]
    server = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())
    assert server["project"]["entry-points"] == project["project"]["entry-points"]
    script = """
import sys
sys.modules.update(dict.fromkeys("app mechanism numpy pandas sqlalchemy pydantic".split()))
import halfspace
result = halfspace.connect().sql("SELECT sex, COUNT(*) AS n FROM people GROUP BY sex")
print(result)
result.to_pandas()
"""
    source = pytestconfig.rootpath / "client" / "src"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=source, capture_output=True, text=True
    )
    assert "likely" in done.stdout and done.stderr.endswith("pip install pandas\n")


def test_each_refusal_has_its_type(db, served):
    with pytest.raises(halfspace.QueryError, match=r"agee.*\n +\^{4}$") as refused:
        db.sql("SELECT AVG(agee) FROM people")
    assert (refused.value.code, refused.value.suggestions[0]) == ("unknown_column", "age")
    for name in ("absent", "..", "a/b", "a?b"):
        with pytest.raises(halfspace.ProgrammingError):
            db.dataset(name).info()
    with pytest.raises(halfspace.AuthenticationError), halfspace.connect(token="wrong") as other:
        other.me()
    with pytest.raises(halfspace.InterfaceError) as wrong:
        halfspace.connect("hs_a_token_in_the_wrong_place")
    assert "hs_" not in str(wrong.value)
    with halfspace.connect(token=served.analyst("poor", budget_share=0).token) as poor:
        with pytest.raises(halfspace.ForbiddenError):
            poor.admin.analysts()
        fresh = "SELECT COUNT(*) FROM people WHERE age IN (1, 5, 11)"
        with pytest.raises(halfspace.BudgetError):
            poor.sql(fresh)
        assert isinstance(poor.quote(fresh).refusal, halfspace.BudgetError)
        assert poor.sql(fresh, unchecked=True).kind == "unchecked"


def test_a_statement_stops_at_its_limit_and_goes_on_when_asked_again(db, served):
    sql = "SELECT age, COUNT(*) FROM people WHERE town = 'Ely' AND age < 6 GROUP BY age"
    limit = 2.5 * db.dataset("people").info()["plan"]["hard_query_cost"]
    with pytest.raises(halfspace.CostError, match="one hard answer"):
        db.sql(sql, max_cost=limit / 10)
    served.noise.verdicts = ["hard"] * 1000
    stopped = db.sql(sql, max_cost=limit)
    assert 0 < stopped.cost <= limit and "ask it again" in stopped.warnings[-1]
    served.noise.verdicts = []
    assert stopped.kind == "unchecked" != db.sql(sql).kind


def test_spend_is_quoted_bought_and_repeated(db):
    sql = 'FROM logistic_regression((SELECT ill, MONTH(day), "=ward" FROM visits))'
    quote = db.quote(sql, spend=0.06)
    assert "of the budget. It should narrow estimate from about ±" in repr(quote)
    first, again = db.sql(sql, spend=0.06), db.sql(sql, spend=0.06)
    assert 0.05 < first.cost == quote.max_cost <= 0.06 and again.cost == 0
    assert first.reply["rows"] == again.reply["rows"]


def test_spend_is_its_own_limit_and_sampling_reaches_the_server(db, monkeypatch):
    sent, answers = [], iter([regression(), QUOTE])
    monkeypatch.setattr(
        transport.Transport, "call", lambda *call: sent.append(call[3]) or next(answers)
    )
    with halfspace.connect(max_cost=0.01, unchecked=True) as thrifty:
        thrifty.sql("SELECT 1", spend=0.15, sampling=True)
        thrifty.quote("SELECT 1", spend=0.15, sampling=True)
    assert sent == [{"sql": "SELECT 1", "spend": 0.15, "sampling": True}] * 2


def test_parameters_are_values(db):
    sql = "SELECT ?, ?, ?, ?, 3 IN ?"
    values = ["'; --", np.int64(3), None, pd.Timestamp("2020-01-02"), np.array([1, 3])]
    assert db.sql(sql, values)[0] == ("'; --", 3, None, "2020-01-02", True)
    assert db.sql("SELECT :a + :a", {"a": 2})[0] == (4,)
    for params in ("ab", [b"a"], [float("nan")]):
        with pytest.raises(halfspace.ProgrammingError):
            db.sql("SELECT ?", params)


def test_an_admin_gets_from_a_frame_to_a_grant_and_nothing_dear_is_spent_unasked(db, served):
    frame, steps = pd.DataFrame(ROWS[::40], columns=["age", "sex", "town"]), []
    assert db.admin.draft(frame)["rows"] == 400
    policy = db.admin.plan(400, SCHEMA, epsilon=1, accuracy=0.1, mechanism="gaussian")["policy"]
    with pytest.raises(halfspace.DataError) as refused:
        db.admin.upload("small", frame.assign(sex="X"), SCHEMA, policy)
    assert refused.value.problem["problems"][0]["column"] == "sex"
    with halfspace.connect(progress=lambda *step: steps.append(step)) as watched:
        assert watched.admin.upload("small", frame, SCHEMA, policy).info()["status"] == "ready"
    assert ("Sending", 1) in steps
    with pytest.raises(halfspace.IntegrityError):
        db.admin.upload("small", frame, SCHEMA, policy)

    token = db.admin.add_analyst("Zoë #1")
    assert db.admin.grant("small", "Zoë #1")["budget_share"] == 0.1
    db.admin.grant("small", "Zoë #1", 0.9)
    assert db.admin.grant("small", "Zoë #1")["budget_share"] == 0.9
    with halfspace.connect(token=token) as zoe:
        sql, small = "SELECT sex, AVG(age) FROM SMALL GROUP BY sex", zoe.dataset("small")
        price = zoe.quote(sql).min_cost
        for ask in (lambda: zoe.sql(sql), lambda: small.count(group_by="town")):
            with pytest.raises(halfspace.CostError, match="pass max_cost="):
                ask()
        assert price > 0.05 and list(db.admin.ledger("small")) == []
        assert zoe.sql(sql, max_cost=1).cost == price and zoe.sql(sql).kind == "repeat"
        counted = small.count("age > 4", "sex", max_cost=1)
        assert next(small.history()).result.rows == counted.rows and counted["sex"] == ["F", "M"]
        assert db.admin.spending("small")[0]["spent"] == pytest.approx(price + counted.cost)
        with pytest.raises(halfspace.NotSupportedError):
            small.replicates()
        db.admin.remove_grant("small", "Zoë #1")
        assert zoe.datasets() == []
        assert db.admin.new_token("Zoë #1") != token
    db.admin.revoke_token("Zoë #1")
    assert ("Zoë #1", True) in [(each["name"], each["revoked"]) for each in db.admin.analysts()]
    db.admin.delete("small")
    assert db.datasets() == ["people", "visits"]


@pytest.fixture
def scripted(monkeypatch):
    """A connection to a server that gives the listed replies, and hangs up for a None."""
    replies = []

    class Scripted(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if reply := replies.pop(0):
                text = f"HTTP/1.0 {reply[0]} \r\nRetry-After: 0\r\n\r\n{json.dumps(reply[1])}"
                self.wfile.write(text.encode())

        do_GET = do_POST

    monkeypatch.setattr(transport, "_FIRST_PAUSE", 0.001)
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        with halfspace.connect(f"http://127.0.0.1:{server.server_port}", "token") as connection:
            yield connection, replies
        server.shutdown()


@pytest.mark.parametrize("failure", [UNAVAILABLE, (502, ""), None])
def test_only_what_cannot_spend_is_sent_again(scripted, failure):
    db, replies = scripted
    replies += [failure] * 3 + [(200, {"min_cost": 0, "max_cost": 0.5, "refusal": None})]
    assert db.quote("SELECT 1").max_cost == 0.5
    replies += [failure] * 5
    with pytest.raises(halfspace.UnavailableError):
        db.me()
    assert len(replies) == 1
    replies[:] = [(429, {}), failure, failure]
    with pytest.raises(halfspace.UnavailableError):
        db.sql("SELECT 1", max_cost=1)
    assert len(replies) == 1
