"""How wide the likely ranges are on the study workload, and how often they hold."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from app.language import compile_statement, parse_statement
from app.language.conditions.catalog import catalog_of
from app.schema import Schema
from benchmarks import study_workload
from benchmarks.findings_workload import middles
from benchmarks.study_workload import LEAST_GROUP, Regression
from mechanism import EVERYTHING, Axis, Estimates, PrivateTable, Session, Tabulation, between
from mechanism.domain import Codes
from mechanism.estimates import FAY_SCALE, REPLICATES, Reals, fay_weights, likely_factor, stderr_of

LEAST_CELL = 100

Flags = NDArray[np.bool_]

_FACTOR = likely_factor(0.95)
_MOST_MEANS = 100
# Beyond this a predictor all but decides the outcome, and no software fits it.
_LARGEST_COEFFICIENT = 8


class Cells(NamedTuple):
    """For each cell of some cross-tabs: its true count, the guess's error, and the half-width."""

    truth: Reals
    error: Reals
    margin: Reals

    @classmethod
    def of(cls, found: Estimates, truth: Reals) -> "Cells":
        return cls(truth, np.abs(np.rint(found.values) - truth), np.rint(_FACTOR * found.stderr))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def holding(self, least: float = 0, below: float = np.inf) -> float | None:
        chosen = (self.truth >= least) & (self.truth < below)
        return float(np.mean((self.error <= self.margin)[chosen])) if chosen.any() else None

    def by_decade(self) -> dict[str, float | None]:
        found = {f"from_{10**k}": self.holding(10**k * bool(k), 10 ** (k + 1)) for k in range(4)}
        return found | {"from_10000": self.holding(10_000)}

    def half_width(self) -> float:
        return float(np.median(self.margin[self.truth >= LEAST_CELL]))


class Scorer:
    """`table` holds the same rows as `session`, and `codes` a sample of them."""

    def __init__(self, schema: Schema, codes: Codes, table: PrivateTable, session: Session) -> None:
        self._schema, self._codes, self._table, self._session = schema, codes, table, session

    def cells(self, tabulation: Tabulation) -> Cells:
        return Cells.of(self._session.estimate(tabulation), self._truth(tabulation))

    def scores(self, seed: int, tables: int) -> dict[str, float | None]:
        asked = list(islice(study_workload.cross_tabs(self._schema.domain, seed), tables))
        cells = Cells.joined(list(map(self.cells, asked)))
        pairs = study_workload.group_means(self._schema.domain)
        pairs = [pairs[i] for i in np.random.default_rng(seed).permutation(len(pairs))]
        pairs = pairs[: min(_MOST_MEANS, tables)]
        fits = study_workload.regressions(self._schema.domain, self._codes, seed)
        ranges = {
            "shares": map(self._shares, asked),
            "means": (self._means(*pair) for pair in pairs),
            "medians": (self._medians(*pair) for pair in pairs),
            "coefficients": self._coefficients(islice(fits, tables // 4)),
        }
        large = cells.truth >= LEAST_CELL
        return {
            "half_width": cells.half_width(),
            "mean_error": float(cells.error[large].mean()),
            "pairs_95": self._error_in_pairs(),
            "cells": cells.holding(LEAST_CELL),
            **cells.by_decade(),
            **{name: float(np.concatenate(list(each)).mean()) for name, each in ranges.items()},
        }

    def _error_in_pairs(self) -> float:
        """The 95th percentile over the larger cells of every two columns, with no bands."""
        domain = self._schema.domain
        pairs = combinations(range(len(domain.shape)), 2)
        cells = Cells.joined(
            [self.cells(Tabulation.by_columns(domain, EVERYTHING, p)) for p in pairs]
        )
        return float(np.quantile(cells.error[cells.truth >= LEAST_CELL], 0.95))

    def _truth(self, tabulation: Tabulation) -> Reals:
        return self._table.tabulate(tabulation).astype(np.float64)

    def _shares(self, tabulation: Tabulation) -> Flags:
        return self._averages(tabulation, np.eye(tabulation.shape[-1]))

    def _means(self, group: int, averaged: int) -> Flags:
        """A bin counts as its middle, so that no range gets credit for its doubt within bins."""
        domain = self._schema.domain
        filled = between(domain, averaged, 0, domain.columns[averaged].values - 1)
        tabulation = Tabulation.by_columns(domain, filled, (group, averaged))
        return self._averages(tabulation, middles(self._schema, averaged)[:, None])

    def _averages(self, tabulation: Tabulation, values: Reals) -> Flags:
        """In each large row of the table, the mean of each column of `values`."""
        found, width = self._session.estimate(tabulation), tabulation.shape[-1]
        truth = self._truth(tabulation).reshape(-1, width)
        large = truth.sum(axis=1) >= LEAST_GROUP
        guess = found.values.reshape(-1, width)[large]
        moves = found.deviations.reshape(-1, width, REPLICATES)[large]
        sizes = np.maximum(guess.sum(axis=1, keepdims=True), 1)
        means = guess @ values / sizes
        moved = np.einsum("gcr,cv->gvr", moves, values) - means[..., None] * moves.sum(1)[:, None]
        errors = means - truth[large] @ values / truth[large].sum(axis=1, keepdims=True)
        return np.ravel(np.abs(errors) <= _FACTOR * stderr_of(moved) / sizes + 1e-9)

    def _medians(self, group: int, averaged: int) -> Flags:
        """Asked as SQL. The truth is the same statement on exact counts."""
        axes = catalog_of(self._schema).axes
        key, column = axes[group].sql, axes[averaged].sql
        sql = f"SELECT {key}, COUNT({column}), MEDIAN({column}) FROM t GROUP BY 1 ORDER BY 1"
        statement = compile_statement(
            parse_statement(sql), {"t": self._schema}, self._session.plan.rows
        )
        reply = statement.finish(list(map(self._session.estimate, statement.tabulations)), None)
        truths = list(map(self._truth, statement.tabulations))
        exact = statement.finish(
            [Estimates(t, np.zeros((len(t), REPLICATES))) for t in truths], None
        )
        return np.array(
            [
                ranges[2] is not None and ranges[2][0] <= median <= ranges[2][1]
                for (_, size, median), ranges in zip(exact["rows"], reply["likely"], strict=True)
                if size >= LEAST_GROUP
            ],
            np.bool_,
        )

    def _coefficients(self, fits: Iterator[Regression]) -> Iterator[Flags]:
        """Fitted again on each replicate of the download, as an analyst would."""
        records, weights = self._session.replicates()
        columns = np.column_stack([weights.values, fay_weights(weights)])
        for outcome, predictors in fits:
            levelled = ((c, np.unique_inverse(x)) for c, x in (outcome, *predictors))
            variables = [(c, each.values, each.inverse_indices) for c, each in levelled]
            table = Tabulation(
                EVERYTHING, tuple(Axis(c, tuple(i.tolist())) for c, _, i in variables)
            )
            grid = np.meshgrid(*(levels for _, levels, _ in variables[1:]), indexing="ij")
            design = np.column_stack([np.ones(grid[0].size), *(each.ravel() for each in grid)])
            truth = logistic(design, self._truth(table), np.zeros(design.shape[1]))
            if np.abs(truth).max() < _LARGEST_COEFFICIENT:
                cells = np.ravel_multi_index([i[records[c]] for c, _, i in variables], table.shape)
                counts = [np.bincount(cells, each, table.size) for each in columns.T]
                found = logistic(design, counts[0], np.zeros(len(truth)))
                others = np.array([logistic(design, each, found) for each in counts[1:]])
                margins = _FACTOR * stderr_of((others - found).T) / FAY_SCALE
                yield (np.abs(found - truth) <= margins)[1:]


def logistic(design: Reals, counts: NDArray[np.number], start: Reals) -> Reals:
    """`counts` has the noes for each row of `design`, and then the yeses."""
    noes, yeses = counts.reshape(2, -1)
    found = start.copy()
    for _ in range(30):
        chances = expit(design @ found)
        curvature = (design.T * ((noes + yeses) * chances * (1 - chances))) @ design
        slope = design.T @ (yeses - (noes + yeses) * chances)
        step = np.linalg.solve(curvature + 1e-9 * np.eye(len(found)), slope)
        found += step
        if np.abs(step).max() < 1e-9:
            break
    return found
