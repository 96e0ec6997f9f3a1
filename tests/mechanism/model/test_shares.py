"""A column's shares from its own noisy tables. Seeded; each bound holds for 200 seeds of 200."""

import numpy as np
import pytest
from scipy.stats import norm

from mechanism.domain import Column
from mechanism.marginals import Axis, Marginal, Measurement
from mechanism.model import shares

SIGMA = 100
BELL = np.rint(20_000 * norm.pdf(np.arange(80), 35, 14))


def estimated(column, truth, ranges, seed=0):
    """The counts as estimated from noisy cells and so many ranges, and the noisy cells."""
    rng, tables = np.random.default_rng(seed), []
    for count in (len(truth), ranges):
        axis = Axis(0, tuple(k * count // len(truth) for k in range(len(truth))))
        counts = np.rint(np.bincount(axis.array, truth) + rng.normal(0, SIGMA, count))
        tables.append(Measurement(Marginal((axis,)), SIGMA, counts.astype(int).tolist()))
    rows = int(truth.sum())
    return rows * shares.of_column(column, tables, rows), np.array(tables[0].counts)


def error(counts, truth):
    return np.abs(counts - truth).mean()


def test_a_smooth_column_is_smoothed():
    found, raw = estimated(Column("age", 80, True), BELL, 16)
    assert error(found, BELL) < error(raw, BELL) / 2


def test_a_spike_and_the_missing_values_are_kept():
    truth = np.append(BELL, 3000)
    truth[40] = 5000
    found, _ = estimated(Column("hours", 81, True, True), truth, 16)
    assert found[[40, 80]] == pytest.approx(truth[[40, 80]], abs=4 * SIGMA)
    assert found[[39, 41]].max() < 1000


def test_a_heaped_column_is_not_smoothed():
    truth = BELL * np.resize([4, 0], 80)
    found, raw = estimated(Column("height", 80, True), truth, 16)
    assert error(found, truth) < 1.5 * error(raw, truth) < error(2 * BELL, truth)


def mean_of_last_cells(truth):
    """Over 12 surveys, which brings its standard error to about a tenth of SIGMA."""
    column = Column("weight", len(truth), True)
    return np.mean([estimated(column, truth, 10, seed)[0][-2:] for seed in range(12)])


def test_a_long_tail_dies_away(monkeypatch):
    truth = np.append(np.geomspace(2500, 300, 16), [250, 150, 40, 5]).round()
    assert mean_of_last_cells(truth) < 0.67 * SIGMA
    monkeypatch.setattr(shares, "_DYING_ODDS", 1e-99)
    assert mean_of_last_cells(truth) > 0.67 * SIGMA


def test_a_level_column_keeps_its_ends():
    assert mean_of_last_cells(np.full(20, 2 * SIGMA)) > 1.5 * SIGMA


def test_rare_categories_are_neither_emptied_nor_inflated():
    truth = np.array([9000] + [60] * 39)
    found, raw = estimated(Column("country", 40), truth, 40)
    assert error(found, truth) < 0.7 * error(np.maximum(raw, 0), truth)
    assert found.min() > 0


@pytest.mark.parametrize("ordered", [True, False])
def test_the_empty_cells_of_a_long_column_take_few_rows(ordered):
    truth = np.pad(np.full(20, 2000), (0, 980))
    found, raw = estimated(Column("code", 1000, ordered), truth, 20)
    assert found[20:].sum() < np.maximum(raw[20:], 0).sum() / 10
