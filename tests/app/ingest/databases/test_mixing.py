"""Queries in which one person can change another's rows are refused, and ordinary ones are not."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from app.ingest.databases.mixing.check import MixingError, mixing
from app.ingest.databases.query import parsed
from app.ingest.databases.relation import Request, opened
from tests.app.ingest.databases.engines import scratch
from tests.app.ingest.databases.helpers import joint, loaded, schema_of

TABLES = """
CREATE TABLE p (pid INT, sex TEXT, mother INT, site TEXT);
CREATE TABLE v (id INT, pid INT, ward INT, cost INT, day INT, site TEXT, codes INT[]);
CREATE TABLE labs (who INT, level INT);
CREATE TABLE charges (visit INT, amount INT);
CREATE TABLE wards (id INT, floor INT);
CREATE TABLE patients (id INT, age INT, ward INT, twin INT);
CREATE TABLE diagnoses (id INT, days INT, event TEXT);
CREATE TABLE register (id INT, mrn TEXT, ward INT, staff_id INT);
CREATE TABLE stays (patient_id INT, ward INT);
CREATE TABLE staff (staff_id INT, grade INT);
INSERT INTO stays VALUES (1, 1), (1, 2);
INSERT INTO wards VALUES (1, 1), (2, 1);
INSERT INTO diagnoses VALUES (1, 5, 'a'), (1, 6, 'b');
CREATE VIEW dearest AS SELECT * FROM v ORDER BY cost DESC LIMIT 5;
CREATE VIEW totals (person, total) AS SELECT pid, SUM(cost) FROM v GROUP BY pid;
"""

MIXING = {
    "Who is kept": [
        "SELECT * FROM v LIMIT 5",
        "SELECT * FROM v OFFSET 5",
        "SELECT * FROM (SELECT * FROM v FETCH FIRST 5 ROWS ONLY) s",
        "SELECT * FROM v TABLESAMPLE 10%",
        "SELECT * FROM v USING SAMPLE 10",
        "(SELECT pid FROM v UNION ALL SELECT pid FROM p) LIMIT 3",
        "SELECT * FROM p WHERE pid IN (SELECT pid FROM v ORDER BY cost LIMIT 9)",
        "SELECT * FROM dearest",
        "SELECT * FROM (VALUES (1, 5), (2, 6)) t(pid, cost) LIMIT 1",
    ],
    "compares the rows": [
        "SELECT pid, RANK() OVER (ORDER BY cost) FROM v",
        "SELECT pid, SUM(cost) OVER w FROM v WINDOW w AS (PARTITION BY ward)",
        "SELECT pid, SUM(cost) OVER (PARTITION BY pid % 2) FROM v",
        "SELECT * FROM v QUALIFY ROW_NUMBER() OVER (PARTITION BY ward) = 1",
        "SELECT pid, SUM(SUM(cost)) OVER () FROM v GROUP BY pid",
        "SELECT DISTINCT ON (ward) pid, ward FROM v",
        "SELECT p.pid, COUNT(*) OVER (PARTITION BY v.pid) FROM p LEFT JOIN v ON v.pid = p.pid",
        "SELECT s.who AS pid, COUNT(*) OVER (PARTITION BY pid) "
        "FROM (SELECT pid AS who, ward AS pid FROM v) s",
        "SELECT site || pid AS pid, COUNT(*) OVER (PARTITION BY v.pid) FROM v",
    ],
    "merges the rows": [
        "SELECT ward, MIN(pid) AS pid FROM v GROUP BY 1",
        "SELECT pid, COUNT(*) FROM v GROUP BY ROLLUP (pid)",
        "SELECT pid, COUNT(*) FROM v GROUP BY GROUPING SETS ((pid), ())",
        "SELECT pid, cost - (SELECT AVG(cost) FROM v) FROM v",
        "SELECT v.* FROM v JOIN (SELECT ward, AVG(cost) FROM v GROUP BY ward) a USING (ward)",
        "WITH a AS (SELECT MAX(cost) top FROM v) SELECT p.* FROM p, a",
    ],
    "matches the rows": [
        "SELECT * FROM v WHERE ward IN (SELECT ward FROM v EXCEPT SELECT mother FROM p)",
        "SELECT pid FROM p EXCEPT SELECT ward FROM v",
    ],
    "joined to another": [
        "SELECT a.* FROM v a JOIN v b ON a.ward = b.ward",
        "SELECT a.* FROM v a, main.v b",
        "SELECT a.* FROM wards w JOIN v a ON a.ward = w.id JOIN v b ON b.ward = w.id",
        "SELECT a.* FROM p JOIN v a ON a.pid = p.pid JOIN v b ON b.day = a.day AND a.pid = p.pid",
        "SELECT a.* FROM v a JOIN v b ON NOT (a.pid = b.pid)",
        "SELECT a.* FROM v a JOIN v b ON a.pid = b.pid OR a.ward = b.ward",
        "SELECT a.* FROM v a JOIN v b ON (a.pid = b.pid) = FALSE",
        "SELECT a.* FROM v a JOIN v b ON a.pid = b.pid + 1",
        "SELECT a.* FROM v a JOIN v b ON a.pid = a.pid",
        "SELECT a.* FROM v a JOIN (SELECT * FROM v) b ON a.ward = b.ward",
        "SELECT a.* FROM v a JOIN (SELECT ward AS pid FROM v) b USING (pid)",
        "WITH c AS (SELECT * FROM v) SELECT a.* FROM c a JOIN c b USING (ward)",
        "SELECT a.pid, b.sex FROM p a JOIN p b ON b.pid = a.mother",
        "SELECT v.* FROM v JOIN p ON v.site = p.site",
        "SELECT v.* FROM v JOIN p ON v.pid = p.mother",
        "SELECT a.* FROM v a CROSS JOIN v b LEFT JOIN p ON p.pid = a.pid AND p.pid = b.pid",
        "SELECT a.* FROM v a ANTI JOIN v b ON a.cost < b.cost",
        "SELECT a.* FROM v a ASOF JOIN v b USING (ward, pid)",
        "SELECT p.* FROM p JOIN (v a JOIN v b ON a.day = b.day) ON a.pid = p.pid",
        "SELECT a.* FROM v a, LATERAL (SELECT * FROM v b WHERE b.ward = a.ward) c",
        "SELECT mrn AS pid FROM register JOIN stays USING (ward)",
        "SELECT v.* FROM v JOIN p ON p.pid = v.id",
        "SELECT v.* FROM v JOIN totals ON total = cost",
        "SELECT a.id AS pid FROM patients a JOIN diagnoses d ON d.id = a.twin",
    ],
    "nobody matches": ["SELECT v.* FROM wards w LEFT JOIN v ON v.ward = w.id"],
    "rows of other people": [
        "SELECT * FROM v a WHERE EXISTS (SELECT 1 FROM v b WHERE b.ward = a.ward)",
        "SELECT * FROM v a WHERE NOT EXISTS (SELECT 1 FROM v b WHERE b.pid <> a.pid)",
        "SELECT * FROM p WHERE EXISTS (SELECT 1 FROM v WHERE pid = pid)",
        "SELECT * FROM p WHERE EXISTS (SELECT 1 FROM v WHERE v.pid = p.pid OR cost > 5)",
        "SELECT * FROM p WHERE EXISTS "
        "(SELECT 1 FROM v WHERE v.pid = p.pid UNION ALL SELECT 1 FROM v)",
        "SELECT * FROM v WHERE ward IN (SELECT ward FROM v WHERE cost > 5)",
        "SELECT * FROM p WHERE pid IN (SELECT mother FROM p)",
        "SELECT * FROM p WHERE mother NOT IN (SELECT pid FROM v)",
        "SELECT * FROM p WHERE pid > ALL (SELECT pid FROM v)",
        "SELECT pid, (SELECT sex FROM p m WHERE m.pid = c.mother) FROM p c",
        "SELECT v.* FROM v JOIN wards w ON w.id IN (SELECT ward FROM v)",
        "SELECT pid FROM v GROUP BY pid HAVING MAX(day) IN (SELECT day FROM v)",
        "SELECT p.* FROM p, UNNEST(ARRAY(SELECT cost FROM v))",
    ],
    "step from one person": [
        "WITH RECURSIVE r AS (SELECT pid FROM p UNION ALL "
        "SELECT mother FROM r JOIN p USING (pid)) SELECT * FROM r"
    ],
    "whose row it is not": [
        "SELECT pid FROM p UNION ALL SELECT mother FROM p",
        "SELECT mrn AS pid FROM register UNION ALL SELECT ward FROM register",
    ],
    "place among everybody's": ["SELECT p.* FROM p POSITIONAL JOIN wards"],
    "may yet hold people": [
        "SELECT * FROM v WHERE cost > (SELECT AVG(amount) FROM charges)",
        "SELECT * FROM v, (SELECT mean(amount) FROM charges)",
    ],
    "cannot follow": ["SELECT min AS pid FROM (SUMMARIZE v)", "FROM query('FROM v LIMIT 3')"],
}

APART = [
    "SELECT v.*, p.sex, 'LIMIT 5' AS note FROM v JOIN p USING (pid) ORDER BY 1",
    "SELECT * FROM v NATURAL JOIN p",
    "SELECT v.pid, sex FROM v, p WHERE (p.pid = v.pid AND cost > 5) OR (v.pid = p.pid AND day = 1)",
    "SELECT pid, floor FROM v JOIN wards w ON w.id = v.ward",
    "SELECT pid, b.floor FROM wards a JOIN v ON a.id = v.ward LEFT JOIN wards b ON b.id = v.day",
    "SELECT pid, floor FROM wards w RIGHT JOIN v ON w.id = v.ward",
    "SELECT p.id AS pid, floor FROM patients p JOIN wards w ON w.id = p.ward",
    "SELECT * FROM v WHERE ward IN (SELECT DISTINCT id FROM wards WHERE floor = 1)",
    "SELECT pid, (SELECT floor FROM wards WHERE id = ward) FROM v",
    "SELECT pid, band FROM v JOIN (VALUES (0, 'low'), (9, 'high')) b(low, band) ON cost > low",
    "SELECT * FROM v WHERE cost > (SELECT MAX(k) FROM range(3) r(k))",
    "WITH b(x) AS (VALUES (0), (9)) SELECT pid, (SELECT MAX(x) FROM b WHERE x < cost) FROM v",
    "SELECT pid, code FROM v, UNNEST(codes) u(code)",
    "SELECT pid, SUM(cost) OVER (PARTITION BY pid, ward) FROM v",
    "SELECT pid, LAG(cost) OVER (w ORDER BY day) FROM v WINDOW w AS (PARTITION BY pid)",
    "SELECT * FROM v QUALIFY ROW_NUMBER() OVER (PARTITION BY pid ORDER BY day) = 1",
    "SELECT DISTINCT ON (pid) * FROM v ORDER BY pid, day",
    "SELECT pid, COUNT(*) FILTER (cost > 5) FROM v GROUP BY 1 HAVING COUNT(*) > 2",
    "SELECT pid, ward, COUNT(*) FROM v GROUP BY ALL",
    "SELECT pid, ward, COUNT(*) FROM v GROUP BY pid, ROLLUP (ward)",
    "SELECT who AS pid, MAX(level) FROM labs GROUP BY pid",
    "SELECT p.pid, MAX(level) FROM p LEFT JOIN labs ON who = p.pid GROUP BY p.pid",
    "SELECT v.pid, SUM(amount) FROM v JOIN charges ON visit = v.id GROUP BY v.pid, v.id",
    "SELECT p.pid, MAX(cost) FROM p JOIN v ON CAST(v.pid AS TEXT) = TRIM(p.pid::TEXT) GROUP BY 1",
    "SELECT md5(pid::TEXT) AS pid, SUM(cost) FROM v GROUP BY 1",
    "SELECT v.site || v.pid AS pid, SUM(cost) FROM v JOIN p USING (site, pid) GROUP BY 1",
    "SELECT DISTINCT pid, ward FROM v UNION SELECT who, level FROM labs",
    "SELECT 'a' || pid AS pid FROM p UNION ALL SELECT 'b' || who FROM labs",
    "SELECT pid, COUNT(*) FROM (SELECT pid FROM v UNION ALL SELECT who FROM labs) GROUP BY pid",
    "SELECT pid FROM p EXCEPT SELECT pid FROM v",
    "SELECT a.* FROM v a JOIN v b ON a.pid = b.pid AND a.day < b.day",
    "SELECT a.* FROM v a JOIN p ON p.pid = a.pid JOIN v b ON b.pid = p.pid",
    "SELECT a.* FROM v a ASOF JOIN v b USING (pid, day)",
    "SELECT p.* FROM p ANTI JOIN v USING (pid)",
    "SELECT p.* FROM p LEFT JOIN (v JOIN labs ON who = v.pid) ON v.pid = p.pid",
    "SELECT pid, COUNT(*) FROM p FULL JOIN v USING (pid) GROUP BY pid",
    "SELECT COALESCE(p.pid, who) AS pid, COUNT(*) FROM p FULL JOIN labs ON who = p.pid GROUP BY 1",
    "SELECT * FROM p WHERE NOT EXISTS (SELECT 1 FROM v WHERE v.pid = p.pid AND cost > 5)",
    "SELECT *, pid IN (SELECT who FROM labs GROUP BY who HAVING MAX(level) > 5) FROM p",
    "SELECT * FROM v WHERE (pid, day) IN (SELECT pid, MIN(day) FROM v GROUP BY pid)",
    "SELECT * FROM p WHERE pid = ANY (SELECT pid FROM v)",
    "SELECT pid, (SELECT cost FROM v WHERE v.pid = p.pid ORDER BY day LIMIT 1) FROM p",
    "SELECT * FROM v a WHERE cost > (SELECT AVG(cost) FROM v b WHERE b.pid = a.pid)",
    "SELECT p.*, n FROM p LEFT JOIN LATERAL (SELECT COUNT(*) n FROM v WHERE pid = p.pid) c ON TRUE",
    "WITH t(k, n) AS (SELECT pid, COUNT(*) FROM v GROUP BY 1) SELECT * FROM p JOIN t ON k = pid",
    "WITH v AS (SELECT * FROM v WHERE cost > 0) SELECT * FROM v",
    "WITH RECURSIVE r AS (SELECT pid, day FROM v UNION ALL "
    "SELECT pid, day + 1 FROM r WHERE day < 9) SELECT * FROM r",
    "SELECT mrn AS pid, n, grade FROM register JOIN staff USING (staff_id) "
    "JOIN (SELECT patient_id, COUNT(*) n FROM stays GROUP BY 1) s ON patient_id = id",
    "SELECT pid, n FROM v JOIN (SELECT visit, SUM(amount) n FROM charges GROUP BY 1) ON visit = id",
    "SELECT p.*, total FROM p LEFT JOIN totals ON person = pid",
    "SELECT * FROM (PIVOT v ON ward IN (1, 2) USING SUM(cost) GROUP BY pid)",
    "SELECT * EXCLUDE (id) RENAME (day AS seen) FROM v WHERE random() < 0.1;",
]

ONE_ROW_A_PERSON = """
    WITH d AS (SELECT id, BOOL_OR(event = 'a') AS ill FROM diagnoses GROUP BY id)
    SELECT age, floor, ill, (SELECT MAX(level) FROM labs WHERE who = p.id) AS level
    FROM patients p LEFT JOIN d USING (id) JOIN wards ON wards.id = p.ward"""


@pytest.fixture(scope="module")
def causes(tmp_path_factory):
    """Of a query that DuckDB accepts."""
    with ExitStack() as stack:
        db = stack.enter_context(scratch("duckdb", tmp_path_factory.mktemp("mixing")))
        db.execute(TABLES)
        relation = stack.enter_context(opened(db.request("v")))

        def check(sql, person="pid", counts=None):
            relation.engine.rows(sql)
            return mixing(replace(relation, tree=parsed(sql, "duckdb")), person, counts)

        yield check


@pytest.mark.parametrize(("cause", "sql"), [(c, sql) for c, some in MIXING.items() for sql in some])
def test_a_query_that_mixes_people_is_refused_for_its_cause(causes, cause, sql):
    assert cause in "".join(causes(sql))


@pytest.mark.parametrize("sql", APART)
def test_work_within_each_person_passes(causes, sql):
    assert causes(sql) == []


@pytest.mark.parametrize(
    ("sql", "passes"),
    [
        (ONE_ROW_A_PERSON, True),
        ("SELECT MAX(cost) FROM v GROUP BY pid", True),
        ("SELECT amount, floor FROM charges JOIN wards ON visit = id", True),
        ("SELECT ward, AVG(cost) FROM v GROUP BY ward", False),
        ("SELECT AVG(cost) OVER (PARTITION BY w.id) FROM wards w JOIN v ON ward = w.id", False),
        ("SELECT DISTINCT ward FROM v", False),
        ("SELECT a.amount FROM charges a JOIN charges b USING (amount)", False),
        ("SELECT age FROM patients p JOIN diagnoses d ON d.days = p.age", False),
    ],
)
def test_without_person_the_tables_own_identifier_is_the_key(causes, sql, passes):
    assert (causes(sql, None) == []) == passes


def test_equal_rows_may_be_counted_in_the_count_column(causes):
    counted = "SELECT ward, COUNT(*) AS n FROM v GROUP BY ward"
    assert causes(counted, None, "n") == []
    assert causes(counted, None)
    assert causes(f"{counted} HAVING COUNT(*) > 5", None, "n")
    assert causes("SELECT ward, MAX(cost), COUNT(*) AS n FROM v GROUP BY ward", None, "n")
    capped = """SELECT ward, place = 1 AS first_row, COUNT(*) AS n
        FROM (SELECT ward, ROW_NUMBER() OVER (PARTITION BY {} ORDER BY day) AS place FROM v)
        WHERE place <= 3 GROUP BY ALL"""
    assert causes(capped.format("pid"), "pid", "n") == []
    assert causes(capped.format("ward"), "pid", "n")


WARD = {"name": "ward", "type": "integer", "min": 0, "max": 1}
SCHEMA = schema_of(WARD, person={"column": "pid", "max_rows": 9})


def test_each_engine_refuses_a_mixing_query_or_view_unless_it_is_trusted(db):
    table = db.table({"pid": "int", "ward": "int"}, [(1, 0), (2, 0), (3, 1)])
    temporary = "TEMPORARY" if db.url.startswith("spark") else ""
    for key, cells in (("pid", {(0, 1): 2, (1, 1): 1}), ("ward", None)):
        query = f"SELECT a.pid, b.ward FROM {table} a JOIN {table} b ON a.{key} = b.{key}"
        db.execute(f"CREATE {temporary} VIEW {table}_{key} AS {query}")
        for request in (db.request(query=query), db.request(f"{table}_{key}")):
            if cells:
                assert joint(loaded(request, SCHEMA).table) == cells
                continue
            with pytest.raises(MixingError, match=r"(?s)joined to another.*--trust-query"):
                loaded(request, SCHEMA)
            assert loaded(replace(request, trusted=True), SCHEMA).table.rows == 5


def test_postgresql_follows_a_view_over_tables_that_the_account_cannot_read(database_on):
    db = database_on("postgresql")
    table = db.table({"pid": "int", "ward": "int"}, [(1, 0), (1, 1)])
    role = f"halfspace_{table}"
    db.execute(f"""CREATE VIEW {table}_own AS SELECT pid, MAX(ward) AS ward FROM {table} GROUP BY 1;
        CREATE VIEW {table}_top AS SELECT * FROM {table} LIMIT 1;
        CREATE ROLE {role}; GRANT SELECT ON {table}_own, {table}_top TO {role}""")
    url = f"{db.url}?options=-c%20role%3D{role}"
    try:
        assert loaded(Request(url, table=f"{table}_own"), SCHEMA).table.rows == 1
        with pytest.raises(MixingError, match="LIMIT 1"):
            loaded(Request(url, table=f"{table}_top"), SCHEMA)
    finally:
        db.execute(f"DROP OWNED BY {role}; DROP ROLE {role}")


def test_the_commands_refuse_warn_and_take_the_admins_word(run):
    Path("s.json").write_text(json.dumps({"columns": [WARD]}))
    source = ("--from", "duckdb://", "--query", "SELECT range % 2 AS ward FROM range(99) LIMIT 50")
    assert "will refuse the query" in run("schema", *source).err
    refused = run("check --schema s.json", *source)
    assert refused.code == 1 and "LIMIT 50" in refused.err
    assert "50 rows" in run("check --schema s.json --trust-query", *source).out


def test_a_variable_that_numbers_the_rows_is_refused(database_on):
    db = database_on("mysql")
    table = db.table({"pid": "int"}, [(1,)])
    with pytest.raises(MixingError, match="place among"):
        loaded(db.request(query=f"SELECT pid, @n := @n + 1 AS ward FROM {table}"), SCHEMA)
