"""Adds records in the cells where a release finds rows and the model has none."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex, allowed
from mechanism.model.bins import Shares
from mechanism.model.measurements import LinearMeasurement
from mechanism.predicates import And, In, Predicate
from mechanism.rules import breaches
from mechanism.tabulation import Cells, Tabulation

_MOST_PLANTED = 2000
# Weights can stretch a cell's records this far.
_MOST_STRETCH = 10


def permitted(domain: Domain, records: Codes) -> NDArray[np.bool_]:
    """Whether each record is clear of the domain's impossible rows."""
    clear = np.ones(records.shape[1], np.bool_)
    for breached in breaches(domain, records):
        clear &= ~breached
    return clear


def planted(
    domain: Domain,
    shares: Sequence[Shares],
    records: Codes,
    weights: Reals,
    measurements: Sequence[LinearMeasurement],
    rng: np.random.Generator,
) -> tuple[Codes, Reals]:
    """A record for each cell that plainly holds rows and has next to no weight, and those rows."""
    index, found, rows = BitIndex(domain, records), [records[:, :0]], [np.empty(0)]
    for table in (each for each in measurements if each.matrix is None):
        (tabulation,), counts = table.tabulations, table.values
        cells = tabulation.cells(records, index)
        held = np.bincount(cells, weights, len(counts) + 1)[:-1]
        lacking = (counts > table.surprise + _MOST_STRETCH * held) & tabulation.possible
        wanted = np.flatnonzero(lacking)[np.argsort(-counts[lacking])[:_MOST_PLANTED]]
        if len(wanted):
            new = _moved(records, cells, tabulation, wanted.tolist(), shares, rng)
            arrived = tabulation.cells(new, BitIndex(domain, new)) == wanted
            arrived &= permitted(domain, new)
            found.append(new[:, arrived])
            rows.append(counts[wanted[arrived]])
    return np.hstack(found), np.concatenate(rows)


def _moved(
    records: Codes,
    cells: Cells,
    tabulation: Tabulation,
    empty: Sequence[int],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> Codes:
    """A new record for each of the `empty` cells, copied from one in a cell as like it as any.

    `cells` are those of `records`. A cell whose condition is hard to satisfy may be missed.
    """
    order = rng.permutation(len(cells))
    held, first = np.unique(cells[order], return_index=True)
    shape = 2, *tabulation.shape  # the first place is 1 outside the table's condition
    places = np.array(np.unravel_index(held, shape))
    new = np.empty((len(records), len(empty)), np.uint16)
    for number, cell in enumerate(empty):
        shared = (places == np.array(np.unravel_index(cell, shape))[:, None]).sum(axis=0)
        new[:, number] = records[:, order[first[np.argmax(shared + rng.random(len(held)))]]]
        _impose(tabulation.predicate([cell]), new, np.array([number]), shares, rng)
    return new


def _impose(
    predicate: Predicate,
    records: Codes,
    which: NDArray[np.int64],
    shares: Sequence[Shares],
    rng: np.random.Generator,
) -> None:
    """Make each term of an AND true, and a random term of an OR. Later terms may undo earlier."""
    if isinstance(predicate, In):
        fitting = allowed(predicate)
        wrong = which[~fitting[records[predicate.column, which]]]
        odds = shares[predicate.column] * fitting
        records[predicate.column, wrong] = rng.choice(len(odds), len(wrong), p=odds / odds.sum())
    elif isinstance(predicate, And):
        # The terms on one column come first and must hold in the end, so they go last.
        for term in reversed(predicate.terms):
            _impose(term, records, which, shares, rng)
    elif predicate.terms:
        choices = rng.integers(len(predicate.terms), size=len(which))
        for choice in np.unique(choices):
            _impose(predicate.terms[choice], records, which[choices == choice], shares, rng)
