"""A purchase has one cell for all that its statement cannot tell apart."""

import numpy as np
import pytest

from app.language import Checked
from app.language.execute import merging
from mechanism.estimates import REPLICATES, Estimates
from tests.app.language.answering import TABLE, as_purchase

CASES = [
    ("sex, AVG(kids < debt) FROM people GROUP BY 1", 8),
    ("grade, AVG(kids > 2 OR ill OR debt < 0), COUNT(*) FROM people GROUP BY 1", 12),
    ("kids + debt, COUNT(*) FROM people WHERE sex = 'Male' GROUP BY 1", 16),
    ("town, SUM(kids * debt > 2), MAX(kids > debt) FROM people GROUP BY ROLLUP (1)", 40),
    ("AVG(kids > debt AND age >= 30) FROM people", 32),
]


def exact_reply(statement):
    (table,) = statement.tabulations
    counts = TABLE.counts(table)
    sums = [checklist.sums(counts) for checklist in statement.checklists]
    cells = Estimates(counts.astype(float), np.zeros((table.size, REPLICATES)))
    reply = statement.finish([cells], [Checked(n, np.maximum(n - 3, 0), n + 3) for n in sums])
    parts = (*reply["rows"], *(ends or () for row in reply["intervals"] for ends in row))
    return [value for part in parts for value in part]


@pytest.mark.parametrize(("select", "most_cells"), CASES)
def test_fewer_cells_give_the_same_figures_and_intervals(select, most_cells):
    finest = as_purchase(TABLE.compile(f"SELECT {select}"))
    merged = finest.among([finest.part.merged()], 0)
    assert merged.tabulations[0].size <= most_cells < finest.tabulations[0].size
    assert exact_reply(merged) == pytest.approx(exact_reply(finest))


def test_merging_cells_of_different_values_would_show(monkeypatch):
    finest, roles = as_purchase(TABLE.compile(f"SELECT {CASES[0][0]}")), merging.roles
    monkeypatch.setattr(merging, "roles", lambda *given: np.minimum(roles(*given), 1))
    merged = finest.among([finest.part.merged()], 0)
    assert exact_reply(merged) != pytest.approx(exact_reply(finest))


@pytest.mark.parametrize(
    ("select", "cells"),
    [("AVG(age < 20)", 2 * 3), ("AVG(kids), AVG(debt)", 2 * 5 * 8), ("COUNT(*)", 2)],
)
def test_a_table_that_is_as_coarse_as_it_can_be_is_left_alone(select, cells):
    finest = as_purchase(TABLE.compile(f"SELECT sex, {select} FROM people GROUP BY 1"))
    assert (finest.tabulations[0].size, finest.part.merged()) == (cells, None)
