"""`halfspace ask` with whole statements, `history` and `download`."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest

from app.cli.ask import spending
from app.cli.ask.splitting import is_statement, may_read, queries_in
from halfspace.rounding import percent

RATES = """WITH grown AS (
SELECT * FROM people WHERE age >= 10
)
SELECT sex, COUNT(*) AS n,
       AVG(town = 'Ayr') AS rate  -- it's a share
FROM grown

GROUP BY sex
ORDER BY sex DESC"""
SIMPLE = "SELECT sex, COUNT(*) AS n FROM people GROUP BY sex"


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_statements_in_every_format(run, server):
    commented = f"/* rates */ {RATES}"
    reply = json.loads(run("ask people --json", commented).out)
    assert [row[0] for row in reply["rows"]] == ["M", "F"]
    code, out, err = run("ask people", commented)
    assert (code, out.split()[:5]) == (0, ["sex", "n", "likely", "rate", "likely"])
    assert out.count("±") == 4 and "(repeat)" in err and "cost nothing" in err
    first, _ = records(run("ask people --csv", commented).out)
    assert [float(first["rate_low"]), float(first["rate_high"])] == reply["likely"][0][2]
    assert "free if the model is right" in run("ask people --quote", f"{SIMPLE}, town").out

    assert run("ask people", SIMPLE).out.split()[:4] == ["sex", "n", "likely", "guaranteed"]
    assert "groups" in json.loads(run("ask people --json", SIMPLE).out)
    assert run("ask people --csv", SIMPLE).out.startswith(
        "sex,count,fraction,low,high,kind,error\n"
    )
    assert run("ask people --csv --likely", SIMPLE).out.startswith("sex,n,n_low,n_high,n_stderr,")

    Path("one.sql").write_text(f"-- A study\n/* of\n rates */\n{RATES};\n")
    assert run("ask people -f one.sql").out == out
    Path("many.sql").write_text(f"age < 5\n{RATES}\n{SIMPLE} ORDER BY n\nSELECT 1;\n{SIMPLE}")
    code, out, err = run("ask people -f many.sql")
    assert code == 0 and "Answered 5 of 5" in err and out.count("Line ") == 3
    rows = records(run("ask people -f many.sql --csv").out)
    assert [row["line"] for row in rows] == ["1", *"2222", "11", "11", "12", "13", "13"]
    assert (rows[2]["group"], float(rows[2]["value"])) == ("sex=M, rate", reply["rows"][0][2])


def test_a_statement_that_turns_out_dear_stops_to_ask(run, server, monkeypatch):
    monkeypatch.setattr(spending, "at_a_terminal", lambda: True)
    limit = 3.5 * server.admin.view()["plan"]["hard_query_cost"]
    monkeypatch.setattr(spending, "ASK_ABOVE", limit)
    for typed, kind, sex in (("n", "(unchecked)", "F"), ("y", "(hard)", "M")):
        before = server.admin.view()["budget"]["spent"]
        server.noise.verdicts = ["hard"] * 1000
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        sql = f"SELECT age, COUNT(*) FROM people WHERE sex = '{sex}' AND age < 6 GROUP BY age"
        err = run("ask people", sql).err
        cost = server.admin.view()["budget"]["spent"] - before
        assert "Go on?" in err and kind in err and f"This cost {percent(cost)}" in err
        assert (cost > limit) == (typed == "y")


def test_spend_is_quoted_and_bought_and_a_file_spends_it_once(run, server):
    sql = "SELECT * FROM logistic_regression((SELECT sex = 'F', age, town FROM people))"
    assert "should narrow estimate from about ±" in run("ask people --spend 8% --quote", sql).out
    code, out, err = run("ask people --spend 8% --sampling", sql)
    assert code == 0 and "odds ratio  95% CI" in out and "This cost 8%" in err
    assert server.admin.lines("history")[0]["query"]["sampling"]
    Path("two.sql").write_text(f"{sql} ORDER BY 1;\n{sql} ORDER BY 1 DESC;")
    code, _, err = run("ask people --spend 8% -f two.sql")
    assert code == 3 and "Answered 1 of 2. This cost 8%" in err
    assert run("ask people --spend 8% -f two.sql --stop-at 9%").code == 0
    assert server.ledger() == ["direct"] * 3


def test_a_total_is_named_in_a_table_and_in_csv(run, noisy_server):
    sql = "SELECT NULLIF(sex, 'M') AS f, COUNT(*) FROM people GROUP BY ROLLUP (f)"
    for flags, wanted in [("", "NULL"), ("--csv", "")]:
        lines = run(f"ask people {flags}", sql).out.splitlines()[1:4]
        assert {line.replace(",", " ").split(" ")[0] for line in lines} == {"F", wanted, "(total)"}


def test_a_statement_cannot_spend_on_another_dataset_by_a_slip(run, noisy_server):
    other = noisy_server.load("other", mechanism="gaussian")
    for flags in ("", "--json"):
        code, _, err = run(f"ask people {flags}", "SELECT COUNT(*) AS people, AVG(age) FROM other")
        assert code == 1 and "FROM must name people" in err and noisy_server.ledger(other) == []
    code, _, err = run("ask people --csv", "SELECT COUNT(*), AVG(agee) FROM people")
    assert code == 1 and err.splitlines()[-1].strip() == "^^^^"


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        (
            "SELECT COUNT(*) FROM t\nage < 5\n  SELECT AVG(a) FROM t;\n(a = 1)\nNOT b",
            [1, 2, 3, 4, 5],
        ),
        ("SELECT COUNT(*) FROM t\nlimit > 5\nSELECT 1\nend = 2\nwith = 1\n-3 = a", [*range(1, 7)]),
        ("SELECT\n  a,\n  COUNT(*)\nFROM\n  t\nWHERE a\n  IN (1,\n2)\n  AND b\n;\nb", [1, 11]),
        ("WITH\n a AS (SELECT 1)\nSELECT 1\nUNION ALL\nSELECT 2\nSELECT 3", [1, 6]),
        ("SELECT CASE WHEN a\nTHEN ';\n' END\nFROM t /* ;\n */\n-- why\nLIMIT 1\nb", [1, 8]),
        ("SELECT COUNT(* FROM t\na = 1\nSELECT 'x\nb = 2", [1, 2, 3, 4]),
        ("# one\n/* two\nthree */\n/* four */ a = 1\n/* open", [4, 5]),
    ],
)
def test_where_a_files_queries_begin(text, starts):
    assert [line for line, _ in queries_in(text)] == starts


def test_what_is_a_statement():
    assert all(map(is_statement, ["-- a\nwith x as (", "(SELECT 1) UNION ALL (SELECT 2)"]))
    assert not any(map(is_statement, ["with", "with IN (1)", "with_kids", "(selected = 1)"]))
    tables = [
        "a-1.b",
        "weighted(a-1.b)",
        '"public"."A-1.b" t',
        "/* c */ `a-1.b`;",
        "information_schema.tables",
    ]
    assert all(may_read(f"SELECT 1 FROM {table}", "a-1.b") for table in tables)


def test_history_and_downloads(run, server):
    assert "Nothing has been asked" in run("history people").err
    server.admin.ask("age = 0 AND sex = 'F'", group_by=["town"], tolerance=100)
    server.admin.run(SIMPLE)
    out = run("history people").out
    assert out.index("tolerance: 100") < out.index(SIMPLE)
    assert out.count("likely") == out.count("guaranteed") == 2 and "* Too uncertain" in out
    (line,) = run("history people --last 1 --json").out.splitlines()
    assert json.loads(line)["query"]["sql"] == SIMPLE

    code, out, err = run("download people --replicates")
    assert code == 0 and "stderr = 100 *" in err and "unchecked" in err
    assert sum(float(row["weight_7"]) for row in records(out)) == pytest.approx(16_000, rel=0.01)
    assert len(records(run("download people --rows 12").out)) == 12
    assert run("download absent")[:2] == (1, "")


def test_a_model_and_its_refusal(run, server):
    model = "SELECT * FROM logistic_regression((SELECT sex = 'F', age, {} FROM people))"
    code, out, _ = run("ask people --sampling", model.format("town"))
    assert code == 0 and out.split()[:3] == ["term", "odds", "ratio"]
    assert records(run("ask people --csv", model.format("town")).out)[1]["term"] == "age"
    code, _, err = run("ask people", model.format("age + 1 AS older"))
    assert code == 1 and "older is collinear with age" in err


def test_a_condition_that_cuts_a_bin_is_pointed_to_a_statement(run, empty_server):
    columns = [{"name": "age", "type": "integer", "edges": [0, 10, 20]}]
    empty_server.load(schema={"columns": columns}, mechanism="gaussian")
    code, _, err = run("ask people", "age > 12")
    assert code == 1 and "nearest edges are 10 and 20" in err and "Or ask SELECT COUNT(*)" in err
    assert run("ask people", "SELECT COUNT(*) FROM people WHERE age > 12").code == 0
