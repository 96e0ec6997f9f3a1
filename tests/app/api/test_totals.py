"""A reply tells a total from the group of missing values, though SQL makes both NULL."""

import pytest

COUNTS = "(SELECT town, sex, COUNT(*) AS n FROM people GROUP BY ALL)"


@pytest.mark.parametrize(
    "rest",
    [
        "COUNT(*) FROM people GROUP BY ROLLUP (town, sex)",
        "COUNT(*) AS n FROM people GROUP BY CUBE (town, sex) HAVING n > 9 ORDER BY n DESC LIMIT 12",
        f"SUM(n) FROM {COUNTS} GROUP BY GROUPING SETS ((town), (sex), ())",
    ],
)
def test_totals_are_where_grouping_says(server, rest):
    keys = "town, LOWER(sex), COALESCE(town, 'all')"
    reply = server.admin.run(f"SELECT {keys}, {rest}")
    told = server.admin.run(f"SELECT GROUPING(town), GROUPING(sex), {rest}")["rows"]
    assert reply["totals"] == [[town == 1, sex == 1, False, False] for town, sex, _ in told]
    assert len(reply["columns"]) == 4
    assert "totals" not in server.admin.run(f"SELECT * FROM {COUNTS}")


@pytest.mark.parametrize(
    "outer",
    [
        "SELECT {} FROM rolled ORDER BY n DESC LIMIT 3",
        "SELECT {} FROM (SELECT * FROM rolled WHERE n > 0) ORDER BY n",
        "SELECT {} FROM rolled GROUP BY town, summed ORDER BY MAX(n)",
        "SELECT {} FROM (VALUES (0), (1), (2)) v(k) LEFT JOIN rolled ON k = summed ORDER BY k, n",
        "SELECT {} FROM (SELECT NULL town, 1 n, 0 summed UNION ALL SELECT * FROM rolled)",
    ],
)
def test_a_subquery_s_totals_stay_totals(server, outer):
    inner = (
        "SELECT town, COUNT(*) AS n, GROUPING(town) AS summed FROM people GROUP BY ROLLUP (town)"
    )
    outer = outer.format("UPPER(town), summed")
    reply = server.admin.run(f"WITH rolled AS ({inner}) {outer}")
    assert reply["totals"] == [[summed == 1, False] for _, summed in reply["rows"]]
