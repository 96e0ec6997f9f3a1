"""Made-up values lie evenly inside their bins, and replicates are in doubt about that."""

import datetime as dt
from bisect import bisect_right

import numpy as np
import pytest

from app.schema import read_clock
from app.service.datasets.bin_values import Mirrored, Speller, spread
from mechanism.estimates import Estimates, fay_weights, signs, stderr_of
from tests.app.language.support import bins, dates, integers, schema_of

SCHEMA = schema_of(
    whole=bins(-(2**53), -3, 0, 1, 3, 3000, 2**53),
    number=bins(-1e300, -0.1, 0, 0.3, 1, 1 + 2**-50, 1e21, type="number", exact=[0, 0.5]),
    day=dates("2020-02-10", "2020-04-01", "month"),
    time={"type": "time", "edges": ["06:00", "06:01", "22:00"]},
    plain=integers(0, 3),
)
READERS = [int, float, dt.date.fromisoformat, lambda text: read_clock(text) // 60, int]


@pytest.mark.parametrize(("column", "read"), [*zip(SCHEMA.columns, READERS, strict=True)])
def test_each_value_is_in_its_own_cell(column, read):
    speller, cells = Speller(column), np.arange(len(column.labels)).repeat(50)
    (drawn,) = spread(cells[None], [speller], np.random.default_rng(0))
    for places in (drawn, 0 * drawn, speller.sizes[cells] - 1):
        found = [bisect_right(column.cuts, read(text)) - 1 for text in speller.texts(cells, places)]
        assert found == cells.tolist()


def test_replicates_lean_the_values_and_keep_the_counts():
    speller, rng = Speller(schema_of(x=bins(0, 5, 1001)).columns[0]), np.random.default_rng(0)
    codes = rng.integers(2, size=(1, 20_000))
    weights = Estimates(rng.exponential(size=20_000), 0.01 * signs(20_000, rng))
    cells, places, halves = Mirrored([speller]).rows(codes, weights)
    x = np.array(speller.texts(cells[0], places[0]), np.int64)
    for cell, middle, half in ((0, 2, 2), (1, 502.5, 497.5)):
        before, inside = codes[0] == cell, cells[0] == cell
        rows = weights.values[before].sum()
        assert halves.deviations[inside].sum(0) == pytest.approx(weights.deviations[before].sum(0))
        assert halves.values[inside] @ x[inside] == pytest.approx(rows * middle)
        lean = stderr_of((x[inside] - middle) @ halves.deviations[inside]) / rows / half
        assert lean == pytest.approx(0.6, rel=0.15)
        for cut in (middle - half, middle):
            assert stderr_of(halves.deviations[inside & (x <= cut)].sum(0)) > 0.2 * rows
    assert np.mean(fay_weights(halves) == 0) < 0.001
