"""`halfspace ask`."""

import csv
import io
import json
import re
import sys
from pathlib import Path

import pytest

from app.cli.ask import spending
from halfspace import Dataset
from halfspace.rounding import ends, figure, percent
from tests.app import harness


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_every_format_shows_the_servers_answer(run, server):
    first = json.loads(run("ask people 'age < 9' --json").out)
    count, (low, high) = first["count"], first["interval"]
    assert first["kind"] == "easy" and count == server.admin.ask("age < 9")["count"]
    row = run("ask people 'age < 9'").out.splitlines()[1].split()
    shown = figure(count, first["likely"]), " to ".join(ends(low, high)), "repeat"
    assert (row[0], " ".join(row[2:5]), row[5]) == shown
    assert int(row[1].lstrip("±")) == pytest.approx(first["likely"][1] - count, rel=0.1)
    (record,) = records(run("ask people 'age < 9' --csv").out)
    assert list(record) == ["count", "fraction", "low", "high", "kind", "error"]
    assert [int(record[name]) for name in ("count", "low", "high")] == [count, low, high]
    (record,) = records(run("ask people 'age < 9' --csv --likely").out)
    assert [int(record["likely_low"]), int(record["likely_high"])] == first["likely"]
    assert (float(record["stderr"]), record["weak"]) == (first["stderr"], "false")

    groups = records(run("ask people -g 'sex, town' --unchecked --csv").out)
    assert [group["town"] for group in groups] == ["Ayr", "Ely", "Rye", ""] * 2
    assert {(group["kind"], group["low"]) for group in groups} == {("unchecked", "")}
    assert records(run("ask people 'TRUE GROUP BY sex, town' --unchecked --csv").out) == groups
    out = run("ask people", "/* mean */ select town, avg(age) from people group by 1").out
    assert out.lower().split()[:4] == ["town", "avg(age)", "likely", "guaranteed"] and "NULL" in out


def test_a_quote_is_free_and_is_the_price(run, noisy_server):
    line = "ask people 'age = 3' --tolerance 50 --json"
    quoted = json.loads(run(line, "--quote").out)["max_cost"]
    assert run(line, "--quote", "--max-cost", "0").code == 3
    code, _, err = run(line, "--max-cost", "0")
    assert code == 3 and "--max-cost" in err and noisy_server.ledger() == []
    assert json.loads(run(line).out)["cost"] == quoted > 0


@pytest.mark.parametrize(
    "query",
    ["sex = 'X'", "age > 1 AND\n\tsex = 'X'\nAND age < 5", "/* 年齢 */ " * 30 + "sex = 'X'"],
)
def test_an_error_points_at_its_place(run, noisy_server, query):
    code, out, err = run("ask people", query)
    _, text, marks = err.splitlines()
    wide = text.replace("年齢", "xxxx")
    assert (code, out) == (1, "") and wide[marks.index("^") : len(marks)] == "'X'"


def test_groups_that_the_share_does_not_reach_are_marked(run, server):
    cost = server.admin.view()["plan"]["hard_query_cost"]
    token = server.analyst(budget_share=2.5 * cost).token
    server.noise.verdicts = ["hard", "hard"]
    code, out, err = run("ask people -g town --csv", token=token)
    assert [row["error"] for row in records(out)] == ["", "", *["quota_exhausted"] * 2]
    assert code == 3 and "2 of 4 groups" in err
    *_, rye, missing = run("ask people -g town", token=token).out.splitlines()
    assert (rye.split(), missing.split()) == (
        ["Rye", "quota_exhausted"],
        ["NULL", "quota_exhausted"],
    )
    assert run("ask people 'age = 1'", token=token)[:2] == (3, "")


def test_groups_that_are_too_dear_are_offered_for_one_charge(run, noisy_server):
    cost = noisy_server.admin.view()["plan"]["hard_query_cost"]
    token = noisy_server.analyst(budget_share=2.5 * cost).token
    code, _, err = run("ask people -g town", token=token)
    offer = re.search(r"--tolerance \d+", err)[0]
    assert code == 3 and run(f"ask people -g town {offer}", token=token).out.count("direct") == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_goes_on_past_bad_lines(run, noisy_server, encoding):
    lines = [
        "# a comment",
        "age < 5",
        "",
        "agee < 5",
        '{"group_by": ["sex"]}',
        '{"wher": "age < 5"}',
        '{"where": ',
        '{"tolerance": NaN}',
        "SELECT COUNT(*) FROM people WHERE age > 7;",
    ]
    Path("q").write_bytes("\r\n".join(lines).encode(encoding))
    code, out, err = run("ask people -f q --csv")
    rows = records(out)
    assert [int(row["line"]) for row in rows if row["value"]] == [2, 5, 5, 9]
    assert [int(row["line"]) for row in rows if row["error"]] == [4, 6, 7, 8]
    assert code == 1 and "Line 4: " in err and "^^^^" in err and "3 of 7" in err
    spent = sum(float(row["cost"] or 0) for row in rows)
    assert spent == pytest.approx(noisy_server.admin.view()["budget"]["spent"])
    replies = [json.loads(line) for line in run("ask people -f q --json").out.splitlines()]
    assert (replies[0]["line"], replies[0]["count"]) == (2, int(rows[0]["value"]))
    assert "sex=M" in run("ask people -f q").out
    assert records(run("ask people -f q --quote --csv").out)[0]["max_cost"] == "0.0"


@pytest.mark.parametrize("limit", [{}, {"max_batch_queries": 3}, {"max_body_bytes": 400}])
def test_batches_keep_their_order_under_any_limit(run, start_server, monkeypatch, limit):
    server = start_server(**limit)
    server.load(mechanism="gaussian")
    queries = harness.distinct(25)
    monkeypatch.setattr(spending, "BATCH_SIZE", 12)
    text = "\n".join(query["where"] for query in queries)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    code, out, _ = run("ask people -f - --csv")
    assert code == 0 and len(server.ledger()) == 25
    counts = [server.admin.ask(**query)["count"] for query in queries]
    assert [int(row["value"]) for row in records(out)] == counts


def test_answers_that_were_paid_for_are_shown_after_an_interrupt(run, noisy_server, monkeypatch):
    def interrupted(dataset, request):
        raise KeyboardInterrupt

    monkeypatch.setattr(spending, "BATCH_SIZE", 2)
    monkeypatch.setattr(Dataset, "query", interrupted)
    Path("q").write_text("age = 1\nage = 2\nage = 3\n")
    code, out, err = run("ask people -f q")
    assert (code, out.count("hard")) == (130, 2) and "2 of 3" in err


def test_a_terminal_is_asked_before_a_dear_query(run, noisy_server, monkeypatch):
    noisy_server.load("small", mechanism="gaussian", accuracy=0.003)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for typed, code in (("n\n", 1), ("y\n", 0)):
        assert noisy_server.ledger("/v1/datasets/small") == []
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        sys.stdin.isatty = lambda: True
        assert run("ask small -g age,sex --csv").code == code
    assert "Ask it?" not in run("ask small -g sex").err


@pytest.mark.parametrize("query", ["age = 3", "SELECT AVG(age), COUNT(*) FROM people"])
def test_a_dear_purchase_needs_a_yes_or_a_limit(run, noisy_server, monkeypatch, query):
    line = "ask people --tolerance 6"
    assert run(line, query).code == 3
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for typed, code in (("n\n", 1), ("y\n", 0)):
        assert noisy_server.ledger() == []
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        sys.stdin.isatty = lambda: True
        result = run(line, query)
        assert result.code == code
    spent = noisy_server.admin.view()["budget"]["spent"]
    assert spent > 0.05 and f"This costs {percent(spent)} of the budget, for good" in result.err


def test_users_text_stays_text(run, empty_server):
    labels = ["=1+1", "@x", "-2+3", "[/bold] :smile:", "a\x1b[2Jb\x9b\u202e", "x,\n=y"]
    columns = [
        {"name": "=name", "type": "category", "values": labels},
        {"name": "count", "type": "integer", "min": -3, "max": -2},
    ]
    content = harness.csv([("=1+1", -3)] * 5000, "=name,count")
    empty_server.load(content=content, schema={"columns": columns}, mechanism="gaussian")

    rows = records(run("ask people -g =name,count --csv").out)
    escaped = r"a\x1b[2Jb\x9b\u202e"
    assert [row["'=name"] for row in rows[::2]] == [
        *("'" + label for label in labels[:3]),
        *(labels[3], escaped, labels[5]),
    ]
    assert rows[0]["key.count"] == "-3" and int(rows[0]["count"]) > 4000
    for line in ("ask people -g =name", "status people"):
        assert labels[3] in run(line).out and escaped in run(line).out
    out = run("ask people -g =name --json").out
    assert [group["key"]["=name"] for group in json.loads(out)["groups"]] == labels
    assert out.replace("\n", "").isprintable()

    Path("q").write_text("=HYPERLINK(1)\n\x1b[2J\n-3 = count\n")
    _, out, err = run("ask people -f q --csv")
    assert [row["query"] for row in records(out)] == ["'=HYPERLINK(1)", r"\x1b[2J", "'-3 = count"]
    assert "\x1b" not in err
    (row,) = records(run("ask people --csv", 'SELECT AVG("count") FROM people').out)
    assert float(row["value"]) < 0


@pytest.mark.parametrize(
    ("share", "shown"),
    [
        (0, "0%"),
        (1, "100%"),
        (0.1234, "12.34%"),
        (2e-6, "0.0002%"),
        (1 - 1e-9, "99.99%"),
        (2e-12, "<0.0001%"),
    ],
)
def test_a_percentage_hides_no_cost(share, shown):
    assert percent(share) == shown
