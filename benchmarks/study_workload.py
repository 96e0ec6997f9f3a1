"""The study workload: cross-tabs as people ask them, group means and medians, and regressions.

A table groups by 1, 2 or 3 columns and filters on 0, 1 or 2 others. An ordered column of more than
12 values is grouped into bands at 2 to 7 random cuts. A filter is one side of a random threshold,
or one random category. A table of over 500 cells is drawn again.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.marginals import Axis
from mechanism.predicates import Predicate, all_of, between, one_of
from mechanism.tabulation import Tabulation

MOST_CELLS = 500
LEAST_GROUP = 500
"""Shares, means and medians are judged on groups of this many rows or more."""

_UNBANDED = 12
_SHORT = 20


def cross_tabs(domain: Domain, seed: int) -> Iterator[Tabulation]:
    rng = np.random.default_rng(seed)
    while True:
        groups = rng.choice([1, 2, 3], p=[0.35, 0.5, 0.15])
        filters = rng.choice([0, 1, 2], p=[0.35, 0.4, 0.25])
        columns = rng.permutation(len(domain.columns))[: groups + filters].tolist()
        where = all_of(_filter(domain, column, rng) for column in columns[groups:])
        table = Tabulation(where, tuple(_bands(domain, column, rng) for column in columns[:groups]))
        if table.size <= MOST_CELLS:
            yield table


def group_means(domain: Domain) -> list[tuple[int, int]]:
    """Each short column to group by, with each ordered column to average."""
    columns = domain.columns
    return [
        (group, averaged)
        for group, averaged in permutations(range(len(columns)), 2)
        if columns[group].size <= _SHORT and columns[averaged].ordered
    ]


class Regression(NamedTuple):
    """A logistic regression. Each variable is a value for each cell of a column."""

    outcome: tuple[int, NDArray[np.float64]]
    predictors: list[tuple[int, NDArray[np.float64]]]


def regressions(domain: Domain, codes: Codes, seed: int) -> Iterator[Regression]:
    """A yes or no on 2 to 4 other columns: a slope for an ordered one, else a common category."""
    rng = np.random.default_rng(seed)
    variables = [list(_indicators(domain, codes, column)) for column in range(len(codes))]
    usable = [column for column, found in enumerate(variables) if found]
    while True:
        first, *others = rng.permutation(usable)[: rng.integers(3, 6)].tolist()
        picked = {c: variables[c][rng.integers(len(variables[c]))] for c in (first, *others)}
        for column in others:
            if domain.columns[column].ordered and not domain.columns[column].nullable:
                picked[column] = np.linspace(-1, 1, domain.shape[column])
        yield Regression((first, picked[first]), [(column, picked[column]) for column in others])


def _indicators(domain: Domain, codes: Codes, position: int) -> Iterator[NDArray[np.float64]]:
    """Thresholds or single categories that hold for 5% to 95% of the rows."""
    column = domain.columns[position]
    shares = np.bincount(codes[position], minlength=column.size) / codes.shape[1]
    cells = np.arange(column.size)
    for cell in range(column.values):
        holds = cells <= cell if column.ordered else cells == cell
        if 0.05 <= shares @ holds <= 0.95:
            yield holds.astype(np.float64)


def _bands(domain: Domain, position: int, rng: np.random.Generator) -> Axis:
    column = domain.columns[position]
    if not column.ordered or column.values <= _UNBANDED:
        return Axis.whole(position, column.size)
    cuts = np.sort(rng.choice(np.arange(1, column.values), rng.integers(2, 8), replace=False))
    bands = np.searchsorted(cuts, np.arange(column.values), side="right").tolist()
    return Axis(position, (*bands, *[len(cuts) + 1] * column.nullable))


def _filter(domain: Domain, position: int, rng: np.random.Generator) -> Predicate:
    column = domain.columns[position]
    if not column.ordered or column.values < 2:
        return one_of(domain, position, [int(rng.integers(column.values))])
    cut = int(rng.integers(1, column.values))
    first, last = (0, cut - 1) if rng.random() < 0.5 else (cut, column.values - 1)
    return between(domain, position, first, last)
