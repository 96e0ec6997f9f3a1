"""A statement that looks beyond a clamped range is unsure of the rows in the end cell."""

import datetime as dt

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from tests.app.language.answering import Table
from tests.app.language.support import bins, dates, integers, schema_of


class Clamped(Table):
    """About a fifth of each column's raw values lie beyond each of its ends."""

    dialect = None

    def __init__(self):
        self.schema = schema_of(
            age=integers(18, 90, clamp=True, nullable=True),
            pay=bins(0, 10, 20, 50, type="number", clamp=True),
            day=dates("2020-01-01", "2020-12-31", "month", clamp=True),
        )
        self.rows, rng = 2000, np.random.default_rng(0)
        age, pay = rng.integers(0, 115, self.rows), rng.uniform(-15, 70, self.rows)
        day = rng.integers(-120, 490, self.rows) + dt.date(2020, 1, 1).toordinal()
        lines = [*(column.cuts for column in self.schema.columns[:2])]
        lines.append([cut.toordinal() for cut in self.schema.columns[2].cuts])
        cells = [np.digitize(x, cuts[1:-1]) for x, cuts in zip((age, pay, day), lines, strict=True)]
        self.codes = np.array(cells, np.uint16)
        raw = {"age": age, "pay": pay, "day": list(map(dt.date.fromordinal, day.tolist()))}
        self.db = duckdb.connect(config={"threads": 1})
        self.db.from_arrow(pa.table(raw)).create("people")


TABLE = Clamped()
COUNT = "SELECT COUNT(*) FROM people WHERE "


@pytest.mark.parametrize(
    ("condition", "surely", "possibly"),
    [
        ("age > 90", "FALSE", "age >= 90"),
        ("age = 100", "FALSE", "age >= 90"),
        ("age < 18", "FALSE", "age <= 18"),
        ("NOT age >= 5", "FALSE", "age <= 18"),
        ("age BETWEEN 65 AND 95", "age BETWEEN 65 AND 89", "age >= 65"),
        ("age IN (3, 40, 1e30)", "age = 40", "age <= 18 OR age = 40 OR age >= 90"),
        ("age > 95 OR pay < 10", "pay < 10", "age >= 90 OR pay < 10"),
        ("pay < 0", "FALSE", "pay < 10"),
        ("pay < 60", "pay < 20", "TRUE"),
        ("day >= '2021-02-01'", "FALSE", "day >= '2020-12-01'"),
        ("age * 12 > 1200", "FALSE", "age >= 90"),
        ("age // 10 = 10", "FALSE", "age >= 90"),
        ("YEAR(day) = 2019", "FALSE", "day < '2020-02-01'"),
        ("YEAR(day) < 2021", "day < '2020-12-01'", "TRUE"),
        ("pay / 2 > 30", "FALSE", "pay >= 20"),
    ],
)
def test_both_ranges_allow_for_the_end_cell(condition, surely, possibly):
    [[low]], [[truth]], [[high]] = (TABLE.truth(COUNT + c) for c in (surely, condition, possibly))
    assert low < truth < high
    for sql in (COUNT + condition, f"SELECT COUNT_IF({condition}) FROM people"):
        reply = TABLE.ask(sql)
        assert reply["intervals"] == [[[low, high]]]
        ((least, most),) = reply["likely"][0]
        assert low <= least <= truth <= most <= high
        assert "looks beyond" in " ".join(reply["warnings"])


@pytest.mark.parametrize("condition", ["age >= 90", "age < 40", "age + 1 > 40", "pay >= 20"])
def test_what_stays_inside_the_range_is_exact(condition):
    reply, [[truth]] = TABLE.ask(COUNT + condition), TABLE.truth(COUNT + condition)
    assert (reply["likely"], reply["warnings"]) == ([[[truth, truth]]], [])


def test_groups_and_rates_allow_for_it_too():
    for sql in (
        "SELECT COUNT(*) FROM people GROUP BY pay >= 60 ORDER BY pay >= 60",
        "SELECT AVG((age >= 100)::int), 100 * COUNT_IF(age < 10) / COUNT(*) FROM people",
    ):
        for ranges, truths in zip(TABLE.ask(sql)["likely"], TABLE.truth(sql), strict=True):
            assert all(low < x < high for (low, high), x in zip(ranges, truths, strict=True))
    groups = TABLE.ask("SELECT age, COUNT(*) FROM people WHERE age BETWEEN 89 AND 99 GROUP BY 1")
    assert [age for age, _ in groups["rows"]] == [89, 90]
