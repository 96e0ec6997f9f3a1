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
