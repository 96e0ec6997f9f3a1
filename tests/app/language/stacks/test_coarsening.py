"""Statements over several numeric columns, each in as many bins as a draft gives it."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from app.language.aggregates import sample
from tests.app.language.answering import Table
from tests.app.language.support import bins, integers, schema_of


def cohort(rows=20_000):
    rng = np.random.default_rng(0)
    age = rng.integers(15, 106, rows)
    raw = {
        "age": age,
        "male": rng.integers(2, size=rows),
        "bmi": rng.triangular(5, 28, 66, rows) + age / 12,
        "hdl": rng.triangular(10, 45, 150, rows),
    }
    table = Table(1)
    table.schema = schema_of(
        age=integers(15, 105),
        male=integers(0, 1),
        bmi=bins(*np.arange(5.0, 76), type="number"),
        hdl=bins(*np.arange(10.0, 152, 2), type="number"),
    )
    cells = [np.digitize(raw[column.name], column.cuts) - 1 for column in table.schema.columns]
    table.codes, table.rows, table.db = np.array(cells, np.uint16), rows, duckdb.connect()
    table.db.from_arrow(pa.table(raw)).create("people")
    return table


COHORT = cohort()


@pytest.mark.parametrize(
    ("select", "widest"),
    [
        ("male, AVG(age) FROM people WHERE bmi > hdl GROUP BY 1 ORDER BY 1", 4),
        ("male, AVG(age) FROM people WHERE age >= 18 AND bmi > hdl GROUP BY 1 ORDER BY 1", 4),
        ("age, AVG(bmi / hdl) FROM people GROUP BY 1 ORDER BY 1", 0.1),
        ("0, COUNT(*) FROM people WHERE bmi + age > 2 * hdl", 1_500),
    ],
)
def test_too_many_combinations_are_counted_in_wider_bins(select, widest):
    reply, truths = COHORT.ask(f"SELECT {select}"), COHORT.truth(f"SELECT {select}")
    assert "wider bins" in reply["warnings"][0]
    assert [row[0] for row in reply["rows"]] == [key for key, _ in truths]
    for (_, (low, high)), (_, truth) in zip(reply["likely"], truths, strict=True):
        assert low <= truth <= high < low + widest


def test_an_edge_that_a_test_needs_is_kept_and_cuts_nothing():
    sql = "SELECT age // 7, AVG(bmi / hdl), AVG(age) FROM people WHERE age > 17 GROUP BY 1, male"
    warnings = COHORT.ask(sql)["warnings"]
    assert not any("cuts" in warning for warning in warnings)
    assert sum("age, bmi and hdl are counted in bins" in warning for warning in warnings) == 1


def test_what_no_wider_bins_can_fit_is_refused_in_the_declared_ones_words():
    sql = "SELECT age, bmi, hdl, COUNT(*) FROM people GROUP BY ALL"
    assert "age × bmi × hdl is too fine" in str(COHORT.refusal(sql))


def test_a_cut_bin_adds_little_to_the_range_of_another_column_s_mean(monkeypatch):
    sql = "SELECT AVG(age) FROM people WHERE bmi > 50"
    ((truth,),) = COHORT.truth(sql)

    def width(sigma):
        ((low, high),) = COHORT.ask(sql, sigma=sigma)["likely"][0]
        assert sigma or low <= truth <= high
        return high - low

    ((low, high),) = COHORT.ask(sql.replace(">", ">="), sigma=5)["likely"][0]
    alone = width(0)
    assert width(5) < 2 * (alone + high - low)  # not the sum of 91 cells' standard errors
    monkeypatch.setattr(sample, "SORTING", 1)
    assert alone < 0.7 * width(0)
