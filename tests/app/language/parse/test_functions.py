"""Each function, cast and operator means what it means in the engine that it comes from."""

import contextlib
import datetime as dt
import itertools
import re

import duckdb
import pytest
from sqlglot.dialects.duckdb import DuckDB

from app.language import QueryError, compile_statement, parse_statement
from app.language.engine.writer import write
from app.language.parse.signatures import SIGNATURES
from tests.app.ingest.databases.engines import scratch
from tests.app.language.answering import TABLE
from tests.app.language.support import category, schema_of

NUMBERS = """ABS(debt); SIGN(debt); FLOOR(debt / 2); CEIL(debt / 2); CEILING(debt / 2); SQRT(kids)
    CBRT(debt); EXP(debt); LN(kids + 1); LOG(kids + 1); LOG(2, kids + 1); POW(debt, 2); PI()
    FLOOR(LOG10(POWER(10, kids + 1))); LOG2(POWER(2, kids + 10)) = kids + 10; SIN(debt); COS(debt)
    TAN(debt); ASIN(debt / 3); ACOS(debt / 3); ATAN(debt); RADIANS(debt); DEGREES(debt)
    ISNAN(kids / 2); ROUND(debt / 2); ROUND(kids * 15, -1); TRUNC(debt / 2); TRUNC(debt / 3, 1)
    2 * MOD(debt, 3); MOD(kids + 1, 3) * 2; -debt ^ 2; 2 ^ kids ^ 2; debt % 2.5; 7.5 // 2"""
GENERAL = """GREATEST(debt, kids); LEAST(debt, NULL); COALESCE(debt, kids); IFNULL(debt, 9)
    NULLIF(debt, 1); IF(ill, 1, 2) + 1; CASE debt WHEN 1 THEN 'a' WHEN NULL THEN 'b' END
    CAST(debt / 2 AS INT); (kids * 100)::int8; town::char(2); ill::text; kids::bool
    TRY_CAST(LEFT(town, 2) AS INT); 1.005::decimal(5, 2); (kids / 2)::decimal(5, 2)::text
    (kids / 2)::decimal(5); TRY_CAST(kids * 50 AS DECIMAL(3, 1)); debt > 1 IS NOT TRUE"""
TEXT = r"""LOWER(town); LCASE(town); UPPER(town); UCASE(town); LOWER('ΟΔΟΣ İ'); UPPER('straße')
    LENGTH(town); LEN(town); CHAR_LENGTH(town); CHARACTER_LENGTH(town); REVERSE(town)
    TRIM(town, 'Oo'); TRIM(LEADING 'O' FROM town); TRIM(TRAILING 'o' FROM town); LTRIM(town, 'Os')
    RTRIM(town, 'ol'); SUBSTRING(town, debt, debt); SUBSTRING(town FROM 2 FOR 2); SUBSTR(town, -2)
    LEFT(town, debt); RIGHT(town, debt); LPAD(town, 3, 'x'); RPAD(town, 8, 'xy'); town || debt
    CONCAT(town, NULL, debt); CONCAT_WS('-', town, debt); REPLACE(town, 'O', ''); INSTR(town, '')
    SPLIT_PART(town, 's', debt); POSITION('s' IN town); STRPOS(town, 's'); CONTAINS(town, 's')
    STARTS_WITH(town, 'O'); ENDS_WITH(town, 'e'); town ^@ 'O'; town ~ 'slo'; town !~ 'Oslo'
    town SIMILAR TO 'O.*'; town NOT ILIKE 'å%'; town || '' ILIKE 'å%'; town ~~ 'O%'
    REGEXP_MATCHES(town, 'o.', 'i'); REGEXP_FULL_MATCH(town, 'oslo', 'i')
    REGEXP_EXTRACT(town, '(.)(.)'); REGEXP_EXTRACT(town, '(o)(.)', 2, 'i')
    REGEXP_REPLACE(town, '(.)(.)', '\2\1'); REGEXP_REPLACE(town, 'o', 'x', 'gi')"""
DATES = """YEAR(born); QUARTER(born); MONTH(born); WEEK(born); WEEKOFYEAR(born); DAY(born)
    DAYOFMONTH(born); DAYOFWEEK(born); ISODOW(born); DAYOFYEAR(born); DAYNAME(born); DATE(born)
    MONTHNAME(born); HOUR(born + INTERVAL 90 MINUTE); MINUTE(born + INTERVAL 90 MINUTE)
    LAST_DAY(born); MAKE_DATE(2020, kids + 1, 1); DATEPART('dow', born); DATETRUNC('week', born)
    DATEDIFF('hour', '2020-01-01 09:00', born); STRPTIME('05/01/2020', '%d/%m/%Y'); born + 1
    born - DATE '2020-01-01'; born + INTERVAL '1 day 12:30:00'; born + INTERVAL '1 day ago'
    born + INTERVAL '1 mon'; born - INTERVAL '1 month 2 days'; born + INTERVAL (kids) DAY
    born - INTERVAL 1 DAY + INTERVAL '1' MONTH; born + INTERVAL '1 day' * kids
    born >= '2020-01-05 09:00:00'; born IN ('2020-01-05T09:00'); born < DATE '2020-01-05 09:00'
    born >= TIMESTAMP '2020-01-05 09:00'; born + 0 >= '2020-01-05 09:00:00'
    DATE_SUB('month', born, DATE '2020-03-15'); DATESUB('week', DATE '2020-01-01', born)
    YEARWEEK(born); ISOYEAR(born); WEEKDAY(born); DECADE(born); CENTURY(born); EPOCH(born)
    JULIAN(born); SECOND(born + INTERVAL 61 SECOND); DAYS_IN_MONTH(born); MAKE_TIME(kids, 30, 0)
    DATE_ADD(born, INTERVAL 1 MONTH); TIME_BUCKET(INTERVAL 14 DAY, born)
    EXTRACT(month FROM AGE(DATE '2020-03-15', born))"""
PARTS = """millennium century decade year y isoyear quarter month mon week w yearweek day d dow
    isodow doy hour h minute m second s ms us epoch"""
AGGREGATES = """COUNT(); COUNT(debt); COUNT(DISTINCT debt); COUNT_IF(debt > 0); COUNTIF(debt > 0)
    APPROX_COUNT_DISTINCT(debt > 0); SUM(debt); AVG(debt); MEAN(debt); MIN(debt); MAX(debt)
    MEDIAN(debt); BOOL_AND(debt > -3); BOOL_OR(debt > 2); STDDEV(debt); STDDEV_SAMP(debt)
    STDDEV_POP(debt); VARIANCE(debt); VAR_SAMP(debt); VAR_POP(debt); QUANTILE(debt, 0.3)
    QUANTILE_CONT(debt, 0.3); QUANTILE_DISC(debt, 0.7); APPROX_QUANTILE(kids // 9, 0.5)
    PERCENTILE_CONT(0.3) WITHIN GROUP (ORDER BY debt DESC); COVAR_SAMP(kids, debt)
    PERCENTILE_DISC(0.3) WITHIN GROUP (ORDER BY debt DESC); COVAR_POP(kids, debt); CORR(kids, debt)
    PERCENTILE_DISC(0.3) WITHIN GROUP (ORDER BY debt) FILTER (WHERE kids > 0)
    REGR_COUNT(kids, debt); REGR_SLOPE(kids, debt); REGR_INTERCEPT(kids, debt); REGR_R2(kids, debt)
    AVG(debt) FILTER (WHERE kids > 0)"""
WINDOWS = """ROW_NUMBER() OVER w; RANK() OVER (ORDER BY debt DESC)
    DENSE_RANK() OVER (ORDER BY debt)
    PERCENT_RANK() OVER (ORDER BY debt NULLS FIRST); CUME_DIST() OVER (ORDER BY debt)
    NTILE(3) OVER w; LAG(n) OVER w; LEAD(n, 2, 0) OVER w; LAG(debt IGNORE NULLS) OVER w
    FIRST_VALUE(n) OVER w; LAST_VALUE(debt IGNORE NULLS) OVER w; NTH_VALUE(n, 2) OVER w
    SUM(n) OVER (ORDER BY debt RANGE BETWEEN 1 PRECEDING AND 1 FOLLOWING)
    SUM(n) OVER (ORDER BY debt GROUPS 1 PRECEDING EXCLUDE TIES); MEDIAN(n) OVER (PARTITION BY kids)
    AVG(n) OVER (ORDER BY kids, debt ROWS 2 PRECEDING EXCLUDE CURRENT ROW)"""
FOREIGN = {
    "postgresql": """LPAD(town, 6); RPAD(town, 6); REGEXP_LIKE(town, 'sl'); (kids, debt) <> (1, 2)
        (kids, debt) NOT IN ((1, 2), (0, NULL)); kids BETWEEN SYMMETRIC 3 AND 1
        ROUND((kids * 1.0 / 7)::numeric, 6)""",
    "mysql": """NVL(debt, 9); TRUNCATE(debt / 4, 1); LOCATE('s', town); debt DIV 2; debt <=> 1
        town REGEXP 'sl'""",
    "sqlite": "IIF(debt > 0, 1, 2)",
}
# These have no value to compare, or have tests of their own.
ELSEWHERE = """NOW TODAY CURRENT_DATE CURRENT_TIMESTAMP CURRENT_SCHEMA CURRENT_DATABASE VERSION
    VAR VARP STD STDEV STDEVP MARGIN EXISTS GROUPING COVAR TO_CHAR TO_DATE TO_TIMESTAMP"""
COLUMNS = {"kids": "int", "debt": "int", "town": "text"}


def listed(*texts):
    return [item.strip() for text in texts for item in re.split("[;\n]", text)]


SCALARS = [
    *listed(NUMBERS, GENERAL, TEXT, DATES),
    *(
        f"CONCAT_WS(' ', EXTRACT({part} FROM born), DATE_PART('{part}', born), "
        f"DATE_TRUNC('{part}', born + INTERVAL 5555 SECOND), "
        f"DATE_DIFF('{part}', DATE '2020-01-01', born))"
        for part in PARTS.split()
    ),
    "STRFTIME(born + INTERVAL 50001 SECOND, "
    f"'{' '.join('%' + code for code in 'aAbBcdfgGHIjmMnpSuUVwWxXyY%')} %-d %-m %-H %-j')",
]


def alike(rows):
    """In one order, and with one kind of number."""
    kinds = (str, type(None))
    return sorted(
        ([v if isinstance(v, kinds) else round(float(v), 9) + 0 for v in row] for row in rows),
        key=repr,
    )


def uses(expression, table="people"):
    """Statements that compute it on the rows, after an aggregate, and in WHERE."""
    names = ", ".join(re.findall(r"\b(?:kids|debt|town|born|ill)\b", f"{expression} kids"))
    names = ", ".join(dict.fromkeys(names.split(", ")))
    groups = f"SELECT {names}, COUNT(*) AS n FROM {table} GROUP BY {names} HAVING COUNT(*) > 0"
    yield f"SELECT {expression} AS k, COUNT(*) FROM {table} GROUP BY 1 HAVING COUNT(*) > 0"
    yield f"SELECT {expression} AS k, n FROM ({groups}) AS t"
    if re.match(r"(\w+|\(\w+, \w+\)) ([<>~!]|NOT|IN|BETWEEN|REGEXP)", expression):
        yield f"SELECT COUNT(*) FROM {table} WHERE {expression}"


def require_agreement(sql):
    assert alike(TABLE.ask(sql)["rows"]) == alike(TABLE.truth(sql)), sql


def test_expressions_agree_with_duckdb():
    for expression in SCALARS:
        for sql in uses(expression):
            require_agreement(sql)


def test_aggregates_and_windows_agree_with_duckdb():
    groups = "(SELECT kids, debt, COUNT(*) AS n FROM people GROUP BY ALL HAVING n > 0)"
    for call in listed(AGGREGATES):
        require_agreement(f"SELECT {call} FROM people")
        require_agreement(f"SELECT {call} FROM {groups}")
    for call in listed(WINDOWS):
        require_agreement(
            f"SELECT kids, debt, {call} FROM {groups} WHERE n > 0 WINDOW w AS (ORDER BY kids, debt)"
        )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("VAR(debt), VARP(debt) FROM people", "VAR_SAMP(debt), VAR_POP(debt) FROM people"),
        (
            "STD(debt), STDEV(debt), STDEVP(debt) FROM people",
            "STDDEV(debt), STDDEV(debt), STDDEV_POP(debt) FROM people",
        ),
        (
            "TOP 2 kids, COUNT(*) FROM people GROUP BY kids ORDER BY 2 DESC, 1",
            "kids, COUNT(*) FROM people GROUP BY kids ORDER BY 2 DESC, 1 LIMIT 2",
        ),
        ("DISTINCT TOP (1) sex FROM people ORDER BY sex DESC", "'Male'"),
    ],
)
def test_smartnoise_s_and_sql_server_s_spellings(ours, theirs):
    assert alike(TABLE.ask(f"SELECT {ours}")["rows"]) == alike(TABLE.truth(f"SELECT {theirs}"))


@pytest.mark.parametrize(
    ("frame", "term"),
    [("SUM({})", "(kids > {})::int"), ("SUM({})", "kids * {}"), ("{}", "SUM(kids * {})")],
)
def test_a_long_sum_is_not_a_deep_one(frame, term):
    terms = (f"{'+-'[n % 3 == 1]} {term.format(n % 7)}" for n in range(250))
    require_agreement(f"SELECT {frame.format('1 ' + ' '.join(terms))} FROM people")


@pytest.mark.parametrize("engine", FOREIGN)
def test_other_spellings_agree_with_their_engines(engine, tmp_path):
    with scratch(engine, tmp_path) as database:
        columns = COLUMNS | {"town": "padded" if engine == "postgresql" else "text"}
        table = database.table(columns, TABLE.truth("SELECT kids, debt, town FROM people"))
        for expression in listed(FOREIGN[engine]):
            for ours, theirs in zip(uses(expression), uses(expression, table), strict=True):
                assert alike(TABLE.ask(ours)["rows"]) == alike(database.execute(theirs)), ours


def test_every_function_is_compared():
    texts = [*SCALARS, AGGREGATES, WINDOWS, *FOREIGN.values()]
    compared = {name for text in texts for name in re.findall(r"(\w+)\(", text)}
    assert SIGNATURES.keys() - compared == set(ELSEWHERE.split())


def test_no_other_name_or_number_of_arguments_is_let_through():
    accepted = set()
    for name in {*DuckDB.Parser.FUNCTIONS, *DuckDB.Parser.FUNCTION_PARSERS, *SIGNATURES}:
        for count in range(6):
            with contextlib.suppress(QueryError):
                parse_statement(f"SELECT {name}({', '.join('abcde'[:count])})")
                accepted.add(name)
                assert SIGNATURES[name][0] <= count <= SIGNATURES[name][1]
    assert len(accepted) > 100
    assert TABLE.ask("WITH year(a, b) AS (SELECT 1, 2) SELECT b FROM year")["rows"] == [[2]]


@pytest.mark.parametrize(
    "expression",
    [
        "DAYNAME(born, 1)",
        "MOD(kids, 2, 3)",
        "STRFTIME(born, '%Y', 'UTC')",
        "FLOOR(kids, 1)",
        "CAST(town AS INT DEFAULT 0 ON CONVERSION ERROR)",
        "CAST(town AS TIMESTAMP FORMAT 'YYYY')",
        "born - INTERVAL '1' DAY '2' HOUR",
    ],
)
def test_what_no_engine_means_is_refused(expression):
    error = TABLE.refusal(f"SELECT COUNT({expression}) FROM people")
    assert error.code in ("invalid_query", "unsupported_sql")


def test_operators_bind_as_in_duckdb():
    tails = listed(
        """+ {}; - {}; * {}; // 2; % 2; ^ 2; || {}; = {}; < {}; AND {}; OR {}; IS DISTINCT FROM {}
        IS NULL; IS NOT NULL; IS NOT FALSE; NOT IN (1); ::text; NOT BETWEEN 1 AND {}
        NOT LIKE 't%'"""
    )
    forms = [f"a {b.format('b')} {c.format('c')}" for b, c in itertools.product(tails, tails)]
    forms += [f"{head} a {tail.format('b')}" for head in ("-", "NOT") for tail in tails]
    values, compared = "(VALUES (1), (2), (0), (-3), (NULL))", 0
    with duckdb.connect(config={"threads": 1}) as db:
        db.execute(f"CREATE TABLE t AS FROM {values} x(a), {values} y(b), {values} z(c)")
        for typed in forms:
            with contextlib.suppress(QueryError, duckdb.Error):
                written = write(parse_statement(f"SELECT {typed}").tree.expressions[0])
                rows = db.execute(f"SELECT {typed}, {written} FROM t").fetchall()
                assert all(theirs == ours for theirs, ours in rows), typed
                compared += 1
    assert compared > 200


def test_a_timestamp_sent_as_a_parameter_keeps_its_time_of_day():
    sql = "SELECT COUNT(*) FROM people WHERE born >= "
    expected = TABLE.truth(sql + "'2020-01-06'")
    assert expected != TABLE.truth(sql + "'2020-01-05'")
    assert TABLE.ask(sql + "?", [dt.datetime(2020, 1, 5, 9)])["rows"] == expected


@pytest.mark.parametrize("subject", ["x", "x || ''"])
@pytest.mark.parametrize("pattern", ["kir", "ΟΔΟΣ"])
def test_ilike_ignores_case_as_duckdb_does(subject, pattern):
    labels = ["Kir", "K\u0131r", "K\u0130R", "οδος", "ΟΔΟΣ"]
    sql = f"SELECT DISTINCT x FROM t WHERE {subject} ILIKE '{pattern}'"
    found = compile_statement(
        parse_statement(sql), {"t": schema_of(x=category(*labels))}
    ).rehearse()
    with duckdb.connect() as db:
        rows = db.execute(f"WITH t AS (SELECT UNNEST(?) AS x) {sql}", [labels]).fetchall()
    assert alike(found["rows"]) == alike(rows)
