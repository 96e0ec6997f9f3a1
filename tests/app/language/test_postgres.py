"""In PostgreSQL's dialect a statement gives what the real PostgreSQL gives, or is refused."""

import datetime as dt
from decimal import Decimal

import psycopg
import pytest

from app.language import QueryError, parse_statement
from app.language.postgres.parameters import Parameter, infer_parameters
from tests.app.databases import scratch_database
from tests.app.language.answering import SCHEMA, Table

EXPRESSIONS = r"""
    LTRIM(town, 'O') ; debt / 2 ; -debt / 2 * 2 ; debt / 2.0 ; debt::float / 2 ; debt::numeric / 2
    debt % 2 ; ABS(debt) / 2 ; COALESCE(debt, 5) / 2 ; COALESCE(debt, 0.5) / 2 ; 2 ^ kids / 3
    FLOOR(kids) / 3 ; ROUND(kids) / 3 ; SIGN(debt) / 2 ; TRUNC(kids) / 3 ; LENGTH(town) / 2
    EXTRACT(year FROM born) / 100 ; DATE_PART('day', born) / 2 ; (born - DATE '2020-01-01') / 7
    CASE WHEN ill THEN kids ELSE 1 END / 2 ; CASE WHEN ill THEN kids ELSE 1.5 END / 2
    (debt / 2.0)::int ; (debt::numeric / 2)::int ; (debt::float / 2)::int ; ROUND(debt / 2.0)
    CAST(debt AS NUMERIC(5, 0)) / 2 ; ill::int ; ill::text ; kids::bigint ; -kids ^ 2
    town::varchar(2) ; FLOOR(kids / 2) * 2 || '+' ; (kids::float / 2)::text ; CONCAT(town, kids)
    EXTRACT(year FROM born) || 'x' ; SUBSTRING(town, 0, 3) ; SUBSTRING(town FROM 2 FOR 1)
    town ~ 'sl' ; town !~ '^O' ; town ~* 'os' ; town LIKE 'O\slo' ; 'a%' LIKE 'a\%'
    town = E'O\'H\x61re'
    town LIKE 'O%'::text ; kids = ANY(ARRAY[1, 2]) ; debt <> ALL(ARRAY[1, 2]) ; GREATEST(debt, 1)
    EXTRACT(dow FROM born) ; DATE_TRUNC('month', born)::date ; LOG(kids + 1) ; TRIM(town)
    POSITION('s' IN town) ; born + 1 ; NULLIF(kids, 1) ; LEFT(town, -1) ; UPPER(sex) ; CEILING(kids)
"""
STATEMENTS = [
    *(
        f"SELECT {expression}, COUNT(*) FROM people GROUP BY 1 HAVING COUNT(*) > 0 ORDER BY 1 DESC"
        for line in EXPRESSIONS.strip().splitlines()
        for expression in line.strip().split(" ; ")
    ),
    "SELECT SUM(kids) / COUNT(*), AVG(kids) / 2, MAX(kids) / 3, SUM(kids::bigint) / 7 FROM people",
    "SELECT ill, 100 * COUNT(*) / SUM(COUNT(*)) OVER () FROM people GROUP BY 1 ORDER BY 1",
    """WITH t(a, n) AS (SELECT debt, COUNT(*) FROM people GROUP BY 1), u AS (SELECT * FROM t)
    SELECT SUM(n) / 7, MAX(u.n) / 7, SUM(a) / 7, (SELECT SUM(n) FROM t) / 9 FROM u""",
    """SELECT x / 2 FROM (SELECT COUNT(*) + 1 AS x FROM people UNION ALL SELECT 0.5) t
    ORDER BY 1""",
    "SELECT SUM(kids / (SELECT MAX(debt) FROM people)::int) FROM people",
    "SELECT COUNT(*) FROM people WHERE kids > (SELECT SUM(kids) / COUNT(*) FROM people)",
    "SELECT x / 2, y / 2 FROM (VALUES (1, 1.0), (3, 3)) AS t(x, y) ORDER BY x",
    """SELECT debt AS Owed, COUNT(*) AS "N", RANK() OVER (ORDER BY debt DESC) FROM people
    GROUP BY debt ORDER BY owed DESC NULLS LAST""",
    "SELECT debt, COUNT(*) FILTER (WHERE ill) FROM people GROUP BY 1 ORDER BY count DESC LIMIT 2",
    """SELECT CONCAT_WS('', n, ' (', p, '%)'), ROUND(n::numeric, 2)::text, ROUND(n / 7.0, 0) || ''
    FROM (SELECT COUNT(*) AS n, ROUND(AVG(debt), 1) AS p FROM people GROUP BY kids
    HAVING COUNT(*) > 0) t ORDER BY 1""",
    "SELECT PERCENTILE_DISC(0.3) WITHIN GROUP (ORDER BY debt DESC) / 2 FROM people",
    "SELECT PERCENTILE_CONT(0.3) WITHIN GROUP (ORDER BY debt), STDDEV(kids) FROM people",
]
TABLE = Table(400, dialect="postgres")


@pytest.fixture(scope="module")
def postgres():
    with (
        scratch_database("postgresql", None) as url,
        psycopg.connect(url.replace("+psycopg", "")) as db,
    ):
        columns = 'sex text, town text COLLATE "C", kids int, debt int, ill bool, born date'
        db.autocommit = True
        db.execute(f"CREATE TABLE people ({columns})")
        rows = TABLE.db.execute("SELECT sex, town, kids, debt, ill, born FROM people").fetchall()
        db.cursor().executemany("INSERT INTO people VALUES (%s, %s, %s, %s, %s, %s)", rows)
        yield db


def plain(value):
    if isinstance(value, float | Decimal):
        return pytest.approx(float(value))
    return str(value) if isinstance(value, dt.date) else value


@pytest.mark.parametrize("sql", STATEMENTS)
def test_names_and_rows_are_those_of_postgresql(postgres, sql):
    real, reply = postgres.execute(sql), TABLE.ask(sql)
    assert reply["rows"] == [list(map(plain, row)) for row in real]
    assert [column["name"] for column in reply["columns"]] == [c.name for c in real.description]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT ROUND(AVG(kids), 2) * 1.5 || '%' FROM people",
        "SELECT SUM(kids / (SELECT SUM(kids::bigint) FROM people)) FROM people",
        "SELECT DISTINCT CONCAT(ill, '') FROM people",
        "SELECT DISTINCT SUBSTRING(town, -1, 3) FROM people",
        r"SELECT DISTINCT town ~ 'o\b' FROM people",
        "SELECT DISTINCT town::char(9) FROM people",
        "SELECT COUNT(*) FROM people WHERE town SIMILAR TO 'O%'",
        "SELECT COUNT(*) FROM people WHERE REGEXP_MATCHES(town, 'O')",
        "SELECT COUNT(*) FROM people WHERE LOWER(town) = ANY('{oslo}')",
        'SELECT kids, COUNT(*) AS "Kids" FROM people GROUP BY 1 ORDER BY kids',
        "SELECT SUM(kids) AS kids FROM people GROUP BY kids HAVING kids > 1",
        'WITH "People" AS (SELECT 1) SELECT COUNT(*) FROM people',
    ],
)
def test_what_would_mean_something_else_is_refused(sql):
    with pytest.raises(QueryError):
        TABLE.ask(sql)


def test_the_default_dialect_keeps_its_meaning_and_its_own_repeats():
    sql = "SELECT 7 / 2 AS half"
    assert (Table(1).ask(sql)["rows"], TABLE.ask(sql)["rows"]) == ([[3.5]], [[3]])
    assert parse_statement(sql).normal_form != parse_statement(sql, None, "postgres").normal_form


def test_a_parameter_takes_the_type_of_its_place():
    sql = """SELECT ROUND(AVG(pay * $1), $2), $3::date FROM people
        WHERE born BETWEEN $4 AND $4 AND kids = ANY($5) AND town LIKE '%' || $6 LIMIT $7"""
    assert infer_parameters(sql, 7, {"people": SCHEMA}) == [
        *(Parameter("number"), Parameter("integer"), Parameter("date")),
        *(Parameter("date", is_compared=True), Parameter("integer", True, True)),
        *(Parameter("text"), Parameter("integer")),
    ]


def test_a_rate_that_loses_its_fraction_is_warned_of():
    table = Table(50, dialect="postgres")
    assert (
        "drops the fraction" in table.ask("SELECT SUM(kids) / COUNT(*) FROM people")["warnings"][0]
    )
    for fine in ("1.0 * SUM(kids) / COUNT(*)", "SUM(kids / 2)"):
        assert table.ask(f"SELECT {fine} FROM people")["warnings"] == []
