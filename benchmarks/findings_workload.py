"""The findings workload: the difference in an outcome between two groups, as studies report it.

An outcome is an ordered column, or a category's value that over 5% of the rows have. The groups
are the top 30% of another, ordered column against its lower half, or one value of a category
against the rest. A column of two values counts as a category. Every such pair is taken.
"""

from collections.abc import Callable, Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from app.language.conditions.catalog import catalog_of
from app.language.conditions.ordered import OrderedAxis
from app.schema import Schema
from mechanism import EVERYTHING, Column, Estimates, PrivateTable, Tabulation
from mechanism.estimates import Reals, likely_factor, stderr_of

CLASSES = {"strong": (0.4, np.inf), "middling": (0.15, 0.4), "faint": (0.0, 0.15)}
"""By the size of the true difference, in standard deviations of the outcome."""

_COMMON, _LEAST_ROWS, _LEAST_SHARE = 0.05, 500, 0.04
_STEP = 1e-4


class Findings(NamedTuple):
    """For each difference: the truth, the model's estimate, and its likely range's half-width."""

    truth: Reals
    estimate: Reals
    margin: Reals

    def scores(self, name: str) -> dict[str, float | None]:
        low, high = CLASSES[name]
        chosen = (np.abs(self.truth) >= low) & (np.abs(self.truth) < high)
        truth, estimate, margin = (each[chosen] for each in self)
        if not len(truth):
            return dict.fromkeys(f"{name}_{each}" for each in ("ratio", "rmse", "holds", "width"))
        return {
            f"{name}_ratio": float(np.median(estimate[truth != 0] / truth[truth != 0])),
            f"{name}_rmse": float(np.sqrt(np.mean((estimate - truth) ** 2))),
            f"{name}_holds": float(np.mean(np.abs(estimate - truth) <= margin)),
            f"{name}_width": float(np.median(margin)),
        }


def findings(
    schema: Schema, table: PrivateTable, estimate: Callable[[Tabulation], Estimates]
) -> Findings:
    domain, found = schema.domain, []
    least = max(_LEAST_ROWS, _LEAST_SHARE * table.rows)
    for grouped, measured in permutations(range(len(domain.columns)), 2):
        crossed = Tabulation.by_columns(domain, EVERYTHING, (grouped, measured))
        truth = table.tabulate(crossed).reshape(crossed.shape).astype(np.float64)
        values, deviations = estimate(crossed)
        # The estimate, and then each replicate, a small step from it.
        guesses = np.vstack([values, values + _STEP * deviations.T]).reshape(-1, *crossed.shape)
        for outcome, known in _outcomes(schema, measured, truth.sum(axis=0)):
            rows = truth.sum(axis=0) * known
            spread = np.sqrt(np.cov(outcome, aweights=rows, ddof=0))
            for groups in _groups(domain.columns[grouped], truth.sum(axis=1)):
                if spread and (groups @ truth @ known).min() >= least:
                    true, guessed = (
                        -np.diff(groups @ each @ (outcome * known) / (groups @ each @ known))
                        for each in (truth, guesses)
                    )
                    stderr = stderr_of(guessed[1:, 0] - guessed[0, 0]) / _STEP
                    margin = likely_factor(0.95) * stderr
                    found.append(np.array([true[0], guessed[0, 0], margin]) / spread)
    return Findings(*np.transpose(found))


def middles(schema: Schema, position: int) -> Reals:
    """The middle of each bin of an ordered column, or an ordered category's place."""
    axis = catalog_of(schema).axes[position]
    if not isinstance(axis, OrderedAxis):
        return np.arange(schema.domain.shape[position], dtype=np.float64)
    cuts = np.array(axis.cuts, np.float64)
    return np.resize((cuts[:-1] + cuts[1:]) / 2, schema.domain.shape[position])


def _outcomes(schema: Schema, position: int, counts: Reals) -> Iterator[tuple[Reals, Reals]]:
    """Each outcome's value in each cell, and 1 where it has one."""
    column = schema.domain.columns[position]
    known = _filled(column)
    if _is_scale(column):
        yield middles(schema, position), known
    else:
        for cell in _cells(column):
            if counts[cell] > _COMMON * counts.sum():
                yield np.eye(column.size)[cell], known


def _groups(column: Column, counts: Reals) -> Iterator[Reals]:
    """Two rows of flags, for the cells of the two groups."""
    known = _filled(column)
    if _is_scale(column):
        counts = counts * known
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        yield np.array([ranks >= 0.7, ranks <= 0.5]) * known
    else:
        for cell in _cells(column):
            own = np.eye(column.size)[cell]
            yield np.array([own, known - own])


def _is_scale(column: Column) -> bool:
    return column.ordered and column.values > 2


def _cells(column: Column) -> range:
    """Of two values, the first would only repeat the second's findings."""
    return range(column.values == 2, column.values)


def _filled(column: Column) -> Reals:
    return (np.arange(column.size) < column.values).astype(np.float64)
