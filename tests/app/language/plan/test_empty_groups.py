"""What reads across groups skips the empty ones, as a database does, and is in doubt about them."""

import numpy as np
import pytest

from tests.app.language.answering import TABLE, Table
from tests.app.language.parse.test_functions import alike

LARGE = Table(20_000)
# Nobody has three kids, or lives in the last of the towns.
WITH = """WITH k AS (SELECT kids, COUNT(*) AS n, AVG(debt) AS d FROM people GROUP BY 1),
    t AS (SELECT town, kids, COUNT(*) AS n FROM people GROUP BY 1, 2),
    v AS (SELECT * FROM (VALUES (1), (3), (4), (7)) AS v(kids)) """
ACROSS = [
    "SELECT COUNT(*), AVG(n), MIN(n), MAX(n), SUM(n), SUM(kids), MEDIAN(n), STDDEV(n) FROM k",
    "SELECT COUNT(*) FILTER (WHERE n < 4500), COUNT(DISTINCT town), MAX(LENGTH(town)) FROM t",
    "SELECT PERCENTILE_CONT(0.1) WITHIN GROUP (ORDER BY n), SUM(n * d) / SUM(n) FROM k",
    "SELECT SUM(n / n), SUM(CASE WHEN n > 0 THEN 1 ELSE 0 END), SUM(2 * n) FROM t",
    "SELECT COUNT(*) FROM (SELECT DISTINCT town FROM people)",
    "SELECT COUNT(*) FROM (SELECT DISTINCT town, n > 0 FROM t)",
    "SELECT SUM(kids) FROM (SELECT kids, AVG(debt) FROM people GROUP BY 1)",
    "SELECT COUNT(*) FROM (SELECT 1 FROM people GROUP BY ROLLUP (town, kids))",
    "SELECT COUNT(*) FROM (SELECT SUM(n) FROM t WHERE kids = 3 GROUP BY ROLLUP (town))",
    "SELECT COUNT(*), AVG(m) FROM (SELECT town, MIN(n) AS m FROM t GROUP BY 1)",
    "SELECT COUNT(*), MIN(n) FROM (SELECT n FROM k UNION ALL SELECT n FROM t UNION ALL SELECT 9)",
    "SELECT SUM(n) FROM (SELECT n FROM k ORDER BY n LIMIT 2)",
    "SELECT (SELECT n FROM k ORDER BY n LIMIT 1), (SELECT AVG(n) FROM t)",
    "SELECT SUM(kids) FROM v WHERE kids IN (SELECT kids FROM k)",
    "SELECT COUNT(*) FROM v WHERE NOT EXISTS (SELECT kids, n FROM k WHERE k.kids = v.kids)",
    "SELECT COUNT(*), SUM(k.n) FROM k JOIN t USING (kids)",
    "SELECT COUNT(*), AVG(COALESCE(n, 0)), COUNT(t.kids) FROM v LEFT JOIN t USING (kids)",
    "SELECT COUNT(*), COUNT(n) FROM k RIGHT JOIN v USING (kids)",
    "SELECT COUNT(*) FROM k FULL JOIN t USING (kids)",
    "SELECT SUM(v.kids) FROM v LEFT JOIN k USING (kids) WHERE k.kids IS NULL",
    "SELECT MAX(r), MIN(gap) FROM (SELECT RANK() OVER (ORDER BY n) AS r, "
    "n - LAG(n) OVER (ORDER BY kids) AS gap FROM k)",
    "SELECT kids, AVG(COUNT(*)) OVER (), SUM(COUNT(*)) OVER (ORDER BY kids ROWS 1 PRECEDING), "
    "LAG(COUNT(*)) OVER (ORDER BY kids) FROM people GROUP BY 1 QUALIFY kids = 4",
    "SELECT kids, COUNT(*) OVER (), AVG(SUM(n)) OVER () FROM t GROUP BY 1 QUALIFY kids = 4",
    "SELECT kids FROM k QUALIFY ROW_NUMBER() OVER (ORDER BY kids) = 4",
]


@pytest.mark.parametrize("sql", ACROSS)
def test_exact_counts_give_the_database_s_result(sql):
    assert alike(LARGE.ask(WITH + sql)["rows"]) == alike(LARGE.truth(WITH + sql))


@pytest.mark.parametrize("sql", ACROSS)
def test_noise_in_the_empty_groups_leaves_the_result_near_and_in_its_range(sql):
    """Seeded. With another seed, about one of these statements in ten would miss."""
    reply = LARGE.ask(WITH + sql, sigma=3, bought=True, rng=np.random.default_rng(1))
    (truths,) = LARGE.truth(WITH + sql)
    assert reply["rows"] == [pytest.approx(truths, rel=0.01, abs=8)]
    for truth, likely in zip(truths, reply["likely"][0], strict=True):
        assert likely is None or likely[0] <= truth <= likely[1]


def test_the_range_allows_for_a_few_rows_in_a_group_that_seems_empty():
    reply = LARGE.ask(WITH + "SELECT COUNT(*), AVG(n), MIN(n) FROM k", sigma=3)
    (count, mean, least), (counts, means, leasts) = reply["rows"][0], reply["likely"][0]
    assert (count, counts) == (4, [4, 5])
    assert mean == pytest.approx(5000, abs=5) and means == pytest.approx([4000, 5000], abs=10)
    assert leasts[0] <= 1 and least > 3500
    assert "seem empty" in reply["warnings"][0]


def test_ranges_hold_where_many_small_groups_seem_empty():
    """At a true 95%, under 34 of 40 has a chance of 0.3%. The estimates alone are far off."""
    groups = "SELECT born, kids, COUNT(*) AS n, AVG(ill::int) AS rate FROM people GROUP BY 1, 2"
    sql = f"SELECT COUNT(*), AVG(n), MIN(n), AVG(rate) FROM ({groups})"
    truths, rng = np.array(TABLE.truth(sql)[0]), np.random.default_rng(0)
    replies = [TABLE.ask(sql, sigma=2, rng=rng) for _ in range(40)]
    low, high = np.moveaxis([reply["likely"][0] for reply in replies], 2, 0)
    assert np.sum((low <= truths) & (truths <= high), axis=0).min() >= 34
    assert max(reply["rows"][0][0] for reply in replies) < 0.9 * truths[0]


def test_a_sum_of_counts_keeps_the_rows_of_small_groups():
    groups = "(SELECT born, kids, COUNT(*) AS n FROM people GROUP BY 1, 2)"
    alone = TABLE.ask(f"SELECT SUM(n) FROM {groups}", sigma=2)
    beside = TABLE.ask(f"SELECT SUM(n), COUNT(*) FROM {groups}", sigma=2)
    assert not alone["warnings"] and beside["warnings"]
    assert beside["rows"][0][0] == alone["rows"][0][0]
    assert beside["likely"][0][0] == pytest.approx(alone["likely"][0][0])


def test_empty_groups_are_still_listed():
    sql = "SELECT kids, 1 * COUNT(*) / SUM(COUNT(*)) OVER (), RANK() OVER (ORDER BY kids)"
    rows = LARGE.ask(f"{sql} FROM people GROUP BY 1")["rows"]
    assert [row[2] for row in rows] == [1, 2, 3, None, 4] and rows[3][:2] == [3, 0]
    joined = LARGE.ask(WITH + "SELECT kids, n FROM v LEFT JOIN k USING (kids) WHERE kids > 1")
    assert joined["rows"][::2] == [[3, 0], [7, None]]
    assert not LARGE.compile("SELECT * FROM (SELECT DISTINCT town FROM people) LIMIT 2").tabulations


def test_a_row_that_an_outer_join_does_not_match_is_in_doubt_too():
    sql = "SELECT COALESCE(n, 0), COUNT(*) OVER () FROM v LEFT JOIN k USING (kids) ORDER BY kids"
    reply = LARGE.ask(WITH + sql, sigma=3)
    assert reply["rows"][1] == [0, 4] and reply["likely"][1][0][1] > 3


def test_groups_inside_one_bin_do_not_seem_empty_for_that():
    sql = "SELECT COUNT(*) FROM (SELECT age // 10 FROM people GROUP BY 1)"
    reply = LARGE.ask(sql, sigma=3)
    assert reply["rows"] == LARGE.truth(sql) == [[11]]
    assert reply["likely"][0][0][0] < 11
