"""Light records for the rare kinds of row that a support of heavy ones lacks.

Weights cannot fill a cell that has no record, and can hardly fill one whose few records are wrong
in their other columns, since the other tables then hold those records down.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.marginals import Axis, Marginal
from mechanism.model.bins import LONG, Shares
from mechanism.model.planting import impose
from mechanism.tabulation import NoisyTable

# With this many records in a cell, weights alone can meet its count.
_ENOUGH = 30
_MOST_CELLS, _TO_A_CELL, _SWEEPS = 2000, 8, 3

_Links = dict[int, tuple[Axis, Axis, Reals]]
"""Of one column, by each other column: its own axis, the other's, and their `_log_lift`."""


def fillers(
    records: Codes,
    weights: Reals,
    narrow: Sequence[NoisyTable],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> tuple[Codes, Reals]:
    """New records for the cells that plainly lack rows, and weights for a fit to start from.

    `narrow` are the survey's tables of one and two columns. Their counts choose the other values.
    """
    short = [(*cell, table) for table in narrow for cell in _short_cells(records, weights, table)]
    short = sorted(short, key=lambda each: -each[0])[:_MOST_CELLS]
    new = records[:, rng.integers(records.shape[1], size=len(short) * _TO_A_CELL)]
    given = np.zeros(new.shape, np.bool_)
    for number, (_, cell, table) in enumerate(short):
        which = np.arange(number * _TO_A_CELL, (number + 1) * _TO_A_CELL)
        impose(table.tabulation.predicate([cell]), new, which, shares, rng)
        for column in table.tabulation.columns:
            given[column, which] = True
    if short:
        _complete(new, given, _links(narrow, shares, weights.sum()), shares, rng)
    # One missing kind of row shows in many tables, so none of them gets all that it lacks.
    lacking = np.minimum([rows for rows, _, _ in short], np.median(weights)) / 2
    return new, np.repeat(lacking / _TO_A_CELL, _TO_A_CELL)


def _short_cells(records: Codes, weights: Reals, table: NoisyTable) -> list[tuple[float, int]]:
    """Each with the rows that it lacks, before its number."""
    cells, size = Marginal(table.tabulation.axes).cells(records), table.tabulation.size
    lacking = np.array(table.counts) - np.bincount(cells, weights, size)
    short = (lacking > table.surprise) & (np.bincount(cells, minlength=size) < _ENOUGH)
    return list(zip(lacking[short].tolist(), np.flatnonzero(short).tolist(), strict=True))


def _links(narrow: Sequence[NoisyTable], shares: Sequence[Shares], rows: float) -> list[_Links]:
    """From the finest table of each pair of columns."""
    links: list[_Links] = [{} for _ in shares]
    for table in sorted(narrow, key=lambda each: (each.tabulation.size, -each.sigma)):
        if len(table.tabulation.axes) == 2:
            (first, second), lift = table.tabulation.axes, _log_lift(table, shares, rows)
            links[first.column][second.column] = first, second, lift
            links[second.column][first.column] = second, first, lift.T
    return links


def _log_lift(pair: NoisyTable, shares: Sequence[Shares], rows: float) -> Reals:
    """Each cell's count over what independence would give it, and near 1 where noise hides that."""
    totals = (np.bincount(axis.array, shares[axis.column]) for axis in pair.tabulation.axes)
    expected = rows * np.outer(*totals)
    counts = np.reshape(pair.counts, expected.shape)
    trust = expected**2 / (expected**2 + pair.sigma**2)
    likely = np.maximum(expected + trust * (counts - expected), counts - pair.surprise)
    least = np.minimum(expected, pair.sigma) / 10
    return np.asarray(np.log((np.maximum(likely, 0) + least) / expected))


def _complete(
    new: Codes,
    given: NDArray[np.bool_],
    links: Sequence[_Links],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> None:
    """Gibbs sweeps over the values that are not `given`. The first heeds none that it has yet to
    draw, since single redraws could not lead far from those."""
    drawn = given.copy()
    for column in np.concatenate([rng.permutation(len(new)) for _ in range(_SWEEPS)]):
        values, odds = np.arange(len(shares[column])), shares[column]
        if len(values) > LONG:
            values, odds = rng.choice(values, LONG, p=odds), np.ones(LONG)
        scores = np.log(odds) + rng.gumbel(size=(new.shape[1], len(values)))
        for other, (own, theirs, lift) in links[column].items():
            heeded = np.flatnonzero(drawn[other])
            scores[heeded] += lift[own.array[values]].T[theirs.array[new[other, heeded]]]
        new[column] = np.where(given[column], new[column], values[scores.argmax(axis=1)])
        drawn[column] = True
