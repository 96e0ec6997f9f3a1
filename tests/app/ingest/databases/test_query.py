"""What is refused on its face in the admin's query."""

import pytest

from app.ingest.databases.errors import UsageError
from app.ingest.databases.query import as_subquery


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
