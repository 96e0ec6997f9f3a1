"""Chooses each column's scores for the release of moments.

The noise grows with the bound on a row's squared length, which is set at a typical row's. Moving
the scores toward their mean shortens that, since only rare values are then long. Rows with many
rare values are clipped, and the model is matched to them as clipped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mechanism.domain import Column, Domain
from mechanism.estimates import Reals
from mechanism.marginals import Axis
from mechanism.model.bins import Shares, coarsened, trend
from mechanism.sums import Moments, Scores

MOST_COLUMNS = 40
"""The fit's time grows with the square of this. Selections find the pairs of further columns."""

_MOST_SCORES = 360
_UNIT = 2**15
# Room in the bound for what rounding to whole numbers adds to a length.
_ROUNDING = 1.0002
# A column's length grows with this power of its number of scores.
_GROWTH = 0.17
# The constant's square, as a share of the squares of all the scores.
_CONSTANT = 0.2
_FOCUS = 2.3
_LEAST_RANGES = 16
_RANK = 0.4


class Detail(NamedTuple):
    """An ordered column has so many `waves`, of which wave f has amplitude f^−`decay`. A category
    has so many `categories` at most. A share below `faint` gets no coordinate of its own.
    Scores move by the share `centring` toward their mean; at 0, all rows are equally long."""

    waves: int
    decay: float
    categories: int
    faint: float
    centring: float


def choose_moments(domain: Domain, shares: Sequence[Shares], detail: Detail) -> Moments:
    varying = [column for column, size in enumerate(domain.shape) if size > 1]
    chosen = sorted(varying, key=lambda column: column not in domain.focus)[:MOST_COLUMNS]
    detail = detail._replace(categories=min(detail.categories, _MOST_SCORES // len(chosen)))
    scores, typical = [], 0.0
    for position in sorted(chosen):
        column = domain.columns[position]
        scoring = _waves if column.ordered and column.values > 2 else _corners
        axis, vectors = scoring(position, column, shares[position], detail)
        mass = np.bincount(axis.array, shares[position])
        length = _UNIT * vectors.shape[1] ** _GROWTH * (_FOCUS if position in domain.focus else 1)
        vectors /= (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9) ** (1 - detail.centring)
        vectors *= length / np.sqrt(mass @ np.square(vectors).sum(axis=1) + 1e-9)
        vectors -= detail.centring * mass @ vectors
        scores.append(Scores(axis, np.rint(vectors).astype(np.int64)))
        typical += mass @ np.square(scores[-1].vectors).sum(axis=1)
    bound = max(round(typical * _ROUNDING), _UNIT**2)
    constant = int(np.sqrt(_CONSTANT * bound))
    return Moments(constant, tuple(scores), bound + constant**2)


def _corners(position: int, column: Column, shares: Shares, detail: Detail) -> tuple[Axis, Reals]:
    """The corners of a simplex about 0, for the heaviest values and the rest."""
    kinds = int(np.clip(np.count_nonzero(shares > detail.faint) + 1, 2, detail.categories))
    axis = coarsened(position, Column(column.name, column.size), shares, kinds)
    return axis, np.linalg.eigh(np.eye(axis.size) - 1 / axis.size)[1][:, 1:]


def _waves(position: int, column: Column, shares: Shares, detail: Detail) -> tuple[Axis, Reals]:
    """Cosines of a place between value and rank, and one more coordinate if NULL is common.

    The first is straightened into the column's trend, of which means and slopes are made.
    """
    waves = min(detail.waves, detail.categories // 2)
    axis = coarsened(position, column, shares, max(_LEAST_RANGES, 3 * waves))
    mass = np.bincount(axis.array, shares)[: axis.size - column.nullable]
    widths = mass**_RANK
    places = (np.cumsum(widths) - widths / 2) / widths.sum()
    numbers = np.arange(1, max(min(waves, len(widths) - 1), 1) + 1)
    vectors = np.cos(np.pi * np.outer(places, numbers)) / numbers**detail.decay
    straight = np.bincount(axis.array, shares * trend(column, shares))[: len(mass)] / mass
    spread = np.sqrt(np.cov(vectors[:, 0], aweights=mass, ddof=0) * mass.sum())
    vectors[:, 0] = np.average(vectors[:, 0], weights=mass) - spread * straight
    if column.nullable:
        common = shares[-1] > detail.faint
        vectors = np.pad(vectors, ((0, 1), (0, int(common))))
        if common:
            vectors[:-1, -1], vectors[-1, -1] = -0.25, 1
    return axis, vectors
