"""What is refused, and what is warned of, in the admin's query."""

import pytest

from app.sources.errors import UsageError
from app.sources.query import as_subquery, warnings


@pytest.mark.parametrize(
    "sql",
    [
        "",
        "visits",
        "DELETE FROM visits",
        "SELECT 1; SELECT 2",
        "SELECT 1) AS a, (SELECT 2",
        "SELECT 'open",
        "SELECT * INTO copy FROM visits",
        "WITH gone AS (DELETE FROM visits RETURNING *) SELECT * FROM gone",
    ],
)
def test_only_one_select_is_run(sql):
    with pytest.raises(UsageError):
        as_subquery(sql, "postgres")


@pytest.mark.parametrize(
    ("sql", "found"),
    [
        ("SELECT * FROM v LIMIT 5", "LIMIT"),
        ("SELECT * FROM (SELECT * FROM v FETCH FIRST 5 ROWS ONLY) s", "LIMIT"),
        ("SELECT pid, RANK() OVER (ORDER BY cost) FROM v", "window"),
        ("SELECT pid, SUM(cost) OVER w FROM v WINDOW w AS (PARTITION BY ward)", "window"),
        ("SELECT * FROM v WHERE cost > (SELECT AVG(cost) FROM v)", "aggregate"),
        ("SELECT ward, MIN(pid) AS pid FROM v GROUP BY 1", "aggregate"),
        ("SELECT pid, COUNT(*) FROM v GROUP BY ROLLUP (pid)", "aggregate"),
        ("SELECT DISTINCT ON (ward) pid, ward FROM v", "DISTINCT"),
        ("SELECT ward FROM v EXCEPT SELECT ward FROM w", "EXCEPT"),
        ("SELECT a.* FROM v a JOIN v b ON a.ward = b.ward", "with itself"),
        ("SELECT a b c d FROM", "could not be checked"),
    ],
)
def test_rows_that_may_depend_on_other_people(sql, found):
    [warning] = warnings(sql, "postgres", "pid")
    assert found in warning


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT v.*, p.sex, 'LIMIT 5' AS note FROM v JOIN p USING (pid) ORDER BY 1",
        "SELECT pid, SUM(cost) OVER (PARTITION BY pid, ward) FROM v",
        "SELECT pid, LAG(cost) OVER w FROM v WINDOW w AS (PARTITION BY pid ORDER BY day)",
        "SELECT p.id AS pid, MAX(cost) FROM v JOIN p ON p.id = v.who GROUP BY p.id",
        "SELECT pid, COUNT(*) FROM v GROUP BY 1",
        "SELECT DISTINCT pid, ward FROM v UNION ALL SELECT pid, ward FROM w",
        "SELECT a.* FROM v a JOIN v b ON a.pid = b.pid AND a.day < b.day",
    ],
)
def test_work_within_each_person_is_no_cause(sql):
    assert warnings(sql, "postgres", "pid") == []
