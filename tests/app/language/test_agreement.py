"""Statements answered from exact counts agree with DuckDB on the raw rows."""

import pytest

from tests.app.language.answering import TABLE
from tests.app.language.generator import Generator


def require_agreement(sql, bought=False):
    found, expected = TABLE.ask(sql, bought=bought, radius=5), TABLE.truth(sql)
    assert len(found["rows"]) == len(expected), sql
    for row, intervals, truths in zip(found["rows"], found["intervals"], expected, strict=True):
        assert row == pytest.approx(truths, abs=1e-6), sql
        for interval, truth in zip(intervals, truths, strict=True):
            assert interval is None or truth is None or interval[0] <= truth <= interval[1], sql


@pytest.mark.parametrize("seed", range(3))
def test_generated_statements(seed):
    generator = Generator(seed)
    for number in range(24):
        require_agreement(generator.statement(), bought=number % 2)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT 7 / 2, 7 // 2, -7 // 2, 7 % -2, SUM(kids) / COUNT(*), SUM(kids) // 7 FROM people",
        "SELECT COUNT(*), SUM(kids), AVG(kids), MIN(town), MEDIAN(born) FROM people WHERE kids = 3",
        "SELECT COUNT(*), COUNT(NULL), SUM(1), MAX(kids) FROM people WHERE kids > 9",
        "SELECT sex, AVG(kids) FROM people WHERE FALSE GROUP BY sex",
        "SELECT MIN(town), MAX(born), QUANTILE_DISC(born, 0.5), BOOL_OR(ill) FROM people",
        "SELECT ROUND(AVG(debt)::numeric, 2), CAST(AVG(kids) AS DECIMAL(5, 1)) FROM people",
        "SELECT COUNT_IF(kids = TRUE), COUNT(*) FROM people WHERE debt IS NOT FALSE",
        "SELECT COUNT_IF(ill), REGR_COUNT(kids, debt), REGR_R2(kids, debt) FROM people",
        "SELECT DISTINCT sex, COUNT(*) > 50 FROM people GROUP BY sex, debt ORDER BY ALL",
        "SELECT sex, ill, COUNT(*) FROM people GROUP BY GROUPING SETS ((sex), (ill), ()) "
        "ORDER BY GROUPING(sex, ill), 1, 2",
        "SELECT debt, SUM(COUNT(*)) OVER w, LAG(COUNT(*)) OVER w FROM people GROUP BY debt "
        "WINDOW w AS (ORDER BY debt) ORDER BY 1",
        "SELECT sex, debt, COUNT(*) AS n FROM people GROUP BY 1, 2 "
        "QUALIFY RANK() OVER (PARTITION BY sex ORDER BY n DESC) <= 2 ORDER BY 1, 2",
        "WITH a(s, k) AS (SELECT sex, kids + 1 FROM people WHERE ill), b AS (SELECT * FROM a "
        "WHERE k > 1) SELECT s, AVG(k) AS k FROM b GROUP BY s HAVING k > 1 ORDER BY s",
        "WITH people AS (SELECT * EXCLUDE (town) FROM people WHERE ill) "
        "SELECT COUNT(*) FROM people",
        "SELECT * FROM (SELECT debt, COUNT(*) FROM people WHERE debt > 0 GROUP BY 1) a FULL JOIN "
        "(SELECT debt, SUM(kids) FROM people WHERE debt < 2 GROUP BY 1) b USING (debt) ORDER BY 1",
        "SELECT label, n FROM (SELECT sex, COUNT(*) n FROM people GROUP BY 1) NATURAL JOIN "
        "(VALUES ('Male', 'm'), ('Female', 'f')) v(sex, label) ORDER BY 1",
        "WITH t AS (SELECT sex, debt, COUNT(*) n FROM people GROUP BY 1, 2) SELECT sex, debt, "
        "n / (SELECT SUM(n) FROM t u WHERE u.sex = t.sex) FROM t ORDER BY 1, 2",
        "(SELECT sex, COUNT(*) FROM people GROUP BY 1 ORDER BY 2 DESC LIMIT 1) UNION "
        "SELECT 'ill', COUNT(*) FROM people WHERE ill OR kids > debt ORDER BY 1",
        "SELECT SUM(CAST(LEFT(town, 2) AS INT)) FROM people WHERE town LIKE '5%'",
        "SELECT COUNT(*) FROM people WHERE LOWER(town) LIKE '%!_%' ESCAPE '!' "
        "OR town || ' ' LIKE '% '",
        "SELECT COUNT(*) FROM people WHERE born > TIMESTAMP '2020-01-05 12:00:00'",
        "SELECT STRFTIME(seen, '%Y-%m') AS m, COUNT(*) FROM people GROUP BY m ORDER BY m OFFSET 2",
        "/* why */ SELECT p.sex, COUNT(*) FROM main.people AS p GROUP BY p.sex ORDER BY 1; -- end",
    ],
)
def test_written_statements(sql):
    require_agreement(sql)
    require_agreement(sql, bought=True)
