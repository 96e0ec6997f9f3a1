"""Records that each stand for thousands of rows, beside a survey whose noise is a hundred.

The noise is seeded, so each test has one outcome. Each says what a fresh draw would risk.
"""

from itertools import combinations

import numpy as np
import pytest

from mechanism import EVERYTHING, PrivateTable, Tabulation, all_of, one_of
from mechanism.marginals import Marginal, Measurement
from mechanism.model import filling, weighing
from mechanism.model.replicates import Scales
from mechanism.model.slabs import Support
from mechanism.model.weighing import Releases, Weighing
from mechanism.tabulation import NoisyTable
from tests.noise import SeededNoise
from tests.tables import domain_of

SIGMA, RARE_ROWS = 100, 3000


def surveyed(sizes, widths):
    """`RARE_ROWS` have the last value in every column. No other row or record has it in any."""
    domain, rng, noise = domain_of(*sizes), np.random.default_rng(0), SeededNoise()
    last = np.array(sizes)[:, None] - 1
    records = rng.integers(last, size=(len(sizes), 4000)).astype(np.uint16)
    counts = np.append(rng.integers(3000, 7000, 4000), RARE_ROWS)
    table = PrivateTable(domain, np.hstack([records, last]), counts)
    columns = (c for width in widths for c in combinations(range(len(sizes)), width))
    marginals = [Marginal(Tabulation.by_columns(domain, EVERYTHING, c).axes) for c in columns]
    survey = [Measurement(m, SIGMA, noise.gaussian(table.marginal(m), SIGMA)) for m in marginals]
    shares = [table.marginal(each) / table.rows for each in marginals[: len(sizes)]]
    return table, records, Releases(domain, table.rows, 0, shares, survey, ())


def fitted(records, releases, change=lambda _: None):
    support = Support(releases.domain, releases.rows, records, 0)
    weighed = Weighing(releases, support, (), np.random.default_rng(0))
    change(weighed)
    weighed.draw_replicates(Scales(1, 1))
    return weighed.model(releases, ())


@pytest.mark.parametrize("sizes", [(4, 5, 6, 7), (4, 5, 300)])
def test_a_kind_of_row_that_no_record_has_is_counted_with_all_its_values(sizes, monkeypatch):
    """Six counts or more measure it, so a miss of 3 sigmas is rarer than one in a million."""
    table, records, releases = surveyed(sizes, (1, 2))
    rare = all_of(one_of(table.domain, column, [size - 1]) for column, size in enumerate(sizes))
    assert abs(fitted(records, releases).guess(rare) - RARE_ROWS) < 3 * SIGMA
    monkeypatch.setattr(weighing, "fillers", lambda *_: (records[:, :0], np.empty(0)))
    assert fitted(records, releases).guess(rare) == 0


def test_noise_alone_fills_few_of_the_cells_that_are_empty(monkeypatch):
    """Each of 2,500 is taken once in 50,000 draws, so over two are taken once in 50,000 too."""
    domain = domain_of(50, 50)
    pair = Tabulation.by_columns(domain, EVERYTHING, [0, 1])
    counts = np.array(SeededNoise().gaussian([10**6] + [0] * 2499, SIGMA))
    known = np.zeros((2, 100), np.uint16), np.full(100, 1e4), [NoisyTable(pair, SIGMA, counts)]

    def filled():
        new, _ = filling.fillers(*known, [np.full(50, 0.02)] * 2, np.random.default_rng(0))
        return np.unique(new, axis=1).shape[1]

    assert filled() <= 2
    monkeypatch.setattr(NoisyTable, "surprise", 2 * SIGMA)
    assert filled() > 20


def test_the_standard_error_of_a_counted_column_is_that_of_its_count():
    """It is at most sigma. 32 replicates put one of 43 above twice that once in 10^10 draws."""
    table, records, releases = surveyed((12, 12, 8, 8, 4, 3, 3), (1, 2, 3, 4))
    singles = [Tabulation.by_columns(table.domain, EVERYTHING, [column]) for column in range(7)]

    def widest(model):
        return max(model.estimate(each).stderr[:-1].max() for each in singles)

    assert widest(fitted(records, releases)) < 2 * SIGMA
    assert widest(fitted(records, releases, lambda each: each._second.clear())) > 2 * SIGMA
