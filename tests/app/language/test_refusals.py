"""Statements that cannot be answered, and input that must not reach the engine."""

import json
import random
import re

import pytest
from sqlglot import exp
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.tokenizer_core import TokenType

from app.language import QueryError, parse_statement
from app.language.engine.writer import write
from app.language.parse import allowlist
from app.language.parse.nodes import AGGREGATES
from tests.app.language.answering import TABLE
from tests.app.language.generator import Generator
from tests.app.language.support import marked

COUNT = "SELECT COUNT(*) FROM people"
GROUPS = "WITH t AS (SELECT born, kids, debt, COUNT(*) n FROM people GROUP BY ALL) "


@pytest.mark.parametrize(
    ("sql", "code", "place", "says"),
    [
        ("SELECT * FROM people LIMIT 10", "unsupported_sql", None, "synthetic"),
        (f"{COUNT} WHERE 1 <= kids < 3", "unsupported_sql", None, "cannot be chained"),
        (f"{COUNT} GROUP BY kids = debt = 1", "unsupported_sql", None, "cannot be chained"),
        (f"{COUNT} GROUP BY born + kids", "invalid_query", None, "n * INTERVAL 1 DAY"),
        ("SELECT RANK() OVER (ORDER BY kids) FROM people", "unsupported_sql", None, "synthetic"),
        (f"{COUNT} a JOIN people b USING (sex)", "unsupported_sql", None, "Aggregate first"),
        ("SELECT COUNT(*) FROM (SELECT * FROM people LIMIT 9)", "unsupported_sql", None, "LIMIT"),
        (f"{COUNT}, others", "unknown_table", "others", "others"),
        ("SELECT MODE(kids) FROM people", "unsupported_sql", None, "ORDER BY COUNT(*) DESC"),
        ("SELECT SUM(DISTINCT kids) FROM people", "unsupported_sql", None, "subquery"),
        ("SELCT COUNT(*) FROM people", "invalid_query", "SELCT", "did you mean SELECT?"),
        ("SELECT COUNT(*) FORM people", "invalid_query", "FORM", "did you mean FROM?"),
        ("SELECT COUNT(*) n form people", "invalid_query", "form", "did you mean FROM?"),
        (f"{COUNT} WHER kids > 1", "invalid_query", "WHER", "did you mean WHERE?"),
        (f"{COUNT} WHERE ill ADN kids > 1", "invalid_query", "ADN", "did you mean AND?"),
        (f"{COUNT} GROPU BY sex", "invalid_query", "GROPU", "did you mean GROUP?"),
        (f"{COUNT} WHERE ill && kids > 1", "unsupported_sql", "&&", "with AND"),
        (f"{COUNT} WHERE kids BETWEEN 1 2", "invalid_query", "BETWEEN", "low AND high"),
        ("SELECT TOP 3 PERCENT COUNT(*) FROM people", "unsupported_sql", None, "PERCENT"),
        (f"{COUNT} GROUP BY DATE_FORMAT(born, '%Y')", "unsupported_sql", None, "STRFTIME"),
        ("DROP TABLE people", "unsupported_sql", "DROP", "only SELECT"),
        ("SELECT 1; SELECT 2", "unsupported_sql", ";", "one statement"),
        (f"{COUNT} WHERE ill {{# OR TRUE #}}", "unsupported_sql", "{#", "not supported"),
        ("SELECT sex, COUNT(*) FROM people", "invalid_query", "sex", "must be in GROUP BY"),
        (f"{COUNT} WHERE COUNT(*) > 1", "invalid_query", None, "HAVING"),
        ("SELECT AVG(COUNT(*)) FROM people", "invalid_query", None, "inside another"),
        ("SELECT AVG(sex) FROM people", "invalid_query", "sex", "AVG(x = 'yes')"),
        ("SELECT QUANTILE(kids, 2) FROM people", "invalid_query", None, "from 0 to 1"),
        (f"{COUNT} WHERE LOWER(kids) = 'a'", "invalid_query", None, "cannot take (integer)"),
        ("SELECT SUM(town::int) FROM people", "invalid_query", "town", "TRY_CAST"),
        (f"{COUNT} GROUP sex", "invalid_query", "sex", "cannot be read near sex"),
        (f"{COUNT} GROUP BY 2", "invalid_query", "2", "not the number"),
        ("SELECT COUNT(* FROM people", "invalid_query", "(", "never closed"),
        ("SELECT AVG(kid) FROM people", "unknown_column", "kid", "did you mean kids"),
        (f"SELECT m FROM ({COUNT})", "unknown_column", "m", "no column m"),
        ("SELECT AVG(sex = 'Mael') FROM people", "unknown_value", "'Mael'", "did you mean 'Male'"),
        ("SELECT COUNT(*) FROM peeple", "unknown_table", "peeple", "no dataset"),
        (f"{COUNT} GROUP BY pay / 3", "cuts_bin", None, "wider bands"),
        (f"{COUNT} GROUP BY born, town, kids, debt", "query_too_large", None, "10,800 groups"),
    ],
)
def test_a_refusal_names_the_form_and_the_way_round(sql, code, place, says):
    error = TABLE.refusal(sql)
    assert (error.code, place and marked(sql, error)) == (code, place)
    assert says in str(error)
    assert len(str(error)) < 250


def nested(form, depth, core):
    for _ in range(depth):
        core = form.format(core)
    return f"SELECT {core}"


def chained(first, step, links=60):
    steps = (f"c{n + 1} AS ({step.format(f'c{n}')})" for n in range(links))
    return f"WITH c0 AS ({first}), {', '.join(steps)} SELECT MAX(x) FROM c{links}"


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM read_csv('{file}')",
        "SELECT * FROM '{file}'",
        "SELECT read_text('{file}')",
        "COPY (SELECT 1) TO '{file}'",
        "ATTACH '{file}'",
        "SELECT 1 INTO x",
        "LOAD json",
        "SET threads = 9",
        "SELECT current_setting('threads')",
        "SELECT * FROM duckdb_settings()",
        "SELECT * FROM core0",
        "WITH RECURSIVE r AS (SELECT 1 UNION ALL SELECT * FROM r) SELECT * FROM r",
        "SELECT COUNT(*) FROM range(1000000000000)",
        "SELECT REPEAT('a', 1000000000)",
        "SELECT LPAD('a', 1000000000, 'b')",
        "SELECT " + "9" * 5000,
        GROUPS + "SELECT COUNT(*) FROM t a, t b JOIN t c ON 1 = 1",
        GROUPS + "SELECT a.n FROM t a JOIN t b USING (kids)",
        nested("({})", 3000, "1"),
        nested("NOT {}", 3000, "TRUE"),
        nested("NOT 1 + {}", 3000, "1"),
        nested("INTERVAL kids + {}", 3000, "1"),
        nested("1 BETWEEN 1 AND NOT {}", 3000, "1"),
        nested("IF TRUE AND {}", 3000, "1"),
        nested("DATE({})", 50, "1"),
        nested("NULLIF({}, 1)", 50, "2"),
        nested("REPLACE({}, 'a', 'aaaaaaaaaa')", 12, "'a'"),
        chained("SELECT kids x FROM people", "SELECT x + x x FROM {}"),
        chained("SELECT 'aaaa' x", "SELECT x || x x FROM {}"),
        chained("SELECT 1 x", "SELECT * FROM {0} UNION ALL SELECT * FROM {0}", 40),
        "SELECT SUM(kids + debt + age + pay + DAY(born) + HOUR(arrived)) FROM people",
    ],
    ids=lambda sql: sql[:40],
)
def test_bad_input_is_refused(sql, tmp_path):
    file = tmp_path / "own.csv"
    file.write_text("a\n1\n")
    TABLE.refusal(sql.replace("{file}", str(file)))
    assert file.read_text() == "a\n1\n"


def test_text_stays_text_in_every_place_of_every_function():
    kinds = allowlist.FUNCTIONS | AGGREGATES | allowlist.WINDOWS
    names = {name for kind in kinds if issubclass(kind, exp.Func) for name in kind.sql_names()}
    names |= {name for name in DuckDB.Parser.FUNCTIONS if "DATE" in name or "REGEXP" in name}
    hostile, written = "'a'') zzz(\" '", 0
    calls = [f"INTERVAL {hostile}", f"EXTRACT({hostile} FROM x)", f"x LIKE {hostile}"]
    for name in sorted(names):
        for count in range(1, 5):
            for place in range(count):
                calls.append(
                    f"{name}({', '.join(hostile if n == place else 'x' for n in range(count))})"
                )
    for call in calls:
        try:
            sql = write(parse_statement(f"SELECT {call}").tree.expressions[0])
        except QueryError:
            continue
        written += 1
        outside = [t.text for t in DuckDB().tokenize(sql) if t.token_type is not TokenType.STRING]
        assert "zzz" not in " ".join(outside).lower(), call
    assert written > 100


def test_a_damaged_statement_gives_a_reply_or_a_refusal_and_no_log(caplog):
    words = "( ) , * NULL 1 'a' born pay COUNT(*) MARGIN( OVER() NOT :: DISTINCT (SELECT\t1) AS IN"
    answered = 0
    for seed in range(150):
        rng = random.Random(seed)
        parts = re.split(r"(?<=[ (])", Generator(seed).statement())
        parts[rng.randrange(len(parts))] = rng.choice([*words.split(" "), "", ""]) + " "
        try:
            json.dumps(TABLE.ask("".join(parts), sigma=5), allow_nan=False)
            answered += 1
        except QueryError as error:
            assert len(str(error)) < 400
    assert answered > 5
    assert not caplog.records
