"""Weighted records with replicates, and how one more released table changes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mechanism.domain import Codes, Domain
from mechanism.estimates import REPLICATES, Estimates, Reals, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.bins import Shares
from mechanism.model.measured import Draws
from mechanism.model.planting import settlers
from mechanism.model.weighted import sums_by_cell
from mechanism.tabulation import Cells, NoisyTable

_MOST_SETTLERS = 2000
_LIGHTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Lesson:
    """A purchase, or the table of a hard answer. `number` is its place among them."""

    table: NoisyTable
    number: int

    @cached_property
    def counts(self) -> Reals:
        return np.array(self.table.counts, np.float64)

    def noise(self, cells: Cells) -> Draws:
        """Each replicate's draw of the noise in these cells: ±1, and the same whenever asked."""
        rng = np.random.default_rng(self.number)
        words = rng.integers(2**REPLICATES, size=len(self.counts) + 1, dtype=np.uint32)[cells]
        return np.unpackbits(words.view(np.uint8)).reshape(-1, REPLICATES) * np.float32(2) - 1


@dataclass(frozen=True)
class Panel:
    """`weights` and `deviations` are in rows, with a row for each of the `records`."""

    domain: Domain
    records: Codes
    index: BitIndex
    weights: Reals
    deviations: Draws

    @classmethod
    def of(cls, domain: Domain, records: Codes, weights: Reals) -> Self:
        """With no replicates yet."""
        deviations = np.zeros((len(weights), REPLICATES), np.float32)
        return cls(domain, records, BitIndex(domain, records), weights, deviations)

    def joined(self, records: Codes, weights: Reals, deviations: Draws | None = None) -> Self:
        """With more records after its own."""
        if not len(weights):
            return self
        if deviations is None:
            deviations = np.zeros((len(weights), REPLICATES), np.float32)
        every = np.ascontiguousarray(np.hstack([self.records, records]))
        both = np.append(self.weights, weights), np.vstack([self.deviations, deviations])
        return type(self)(self.domain, every, BitIndex(self.domain, every), *both)

    def settled(self, lesson: Lesson, shares: Sequence[Shares], rng: np.random.Generator) -> Self:
        """With a record in each cell that plainly holds rows and had none."""
        table, cells = lesson.table, self._cells(lesson)
        empty = np.bincount(cells, minlength=len(lesson.counts) + 1)[:-1] == 0
        plain = lesson.counts > table.surprise
        wanted = np.flatnonzero(empty & plain & table.tabulation.possible)
        wanted = wanted[np.argsort(-lesson.counts[wanted])[:_MOST_SETTLERS]].astype(np.int32)
        if not len(wanted):
            return self
        new = settlers(self.records, cells, table.tabulation, wanted.tolist(), shares, rng)
        arrived = table.tabulation.cells(new, BitIndex(self.domain, new)) == wanted
        new, filled = new[:, arrived], wanted[arrived]
        return self.joined(new, lesson.counts[filled], table.sigma * lesson.noise(filled))

    def taught(self, lesson: Lesson, rows: int) -> Self:
        """Each cell moved toward its count, as far as the two errors warrant, in every replicate.

        The records of a cell move in proportion, so this is quick, but it heeds no other release.
        """
        sigma, size = lesson.table.sigma, len(lesson.counts)
        # A table may have far more cells than there are records. The last is for those left out.
        held, places = np.unique(np.append(self._cells(lesson), size), return_inverse=True)
        cells, held = places[:-1].astype(np.int32), held[:-1]
        before = sums_by_cell(cells, len(held), self.weights, self.deviations)
        miss = lesson.counts[held] - before.values
        # A miss beyond the noise shows the model wrong, whatever it took its error to be.
        doubt = np.maximum(before.stderr**2, miss**2 - lesson.table.surprise**2)
        gain = doubt / (doubt + sigma**2)
        change = Estimates(
            np.maximum(gain * miss, -0.999 * before.values),
            gain[:, None] * (sigma * lesson.noise(held) - before.deviations),
        )
        # The number of rows is fixed. What the cells gain comes from the rows outside the table if
        # there are any, and else from each cell alike, as far as it can spare them.
        totals = np.append(before.values, self.weights[cells == len(held)].sum())
        spare = np.append(np.minimum(before.values, sigma), totals[-1]) ** 2
        spare, totals = spare / spare.sum(), np.maximum(totals, _LIGHTEST)
        excess = change.values.sum() + self.weights.sum() - rows
        factors = 1 + (np.append(change.values, 0) - spare * excess) / totals
        moves = np.vstack([change.deviations, np.zeros(REPLICATES)])
        moves -= np.outer(spare, moves.sum(axis=0) + self.deviations.sum(axis=0, dtype=np.float64))
        # A blend with a measurement is no worse than it, though 32 draws may make it look so.
        blended = before.deviations + moves[:-1]
        moves[:-1] -= blended * (1 - sigma / np.maximum(stderr_of(blended), sigma))[:, None]
        weights = self.weights * np.maximum(factors, 1e-4)[cells]
        weights = np.maximum(weights * (rows / weights.sum()), _LIGHTEST)
        deviations = (moves / totals[:, None]).astype(np.float32)[cells]
        deviations *= self.weights.astype(np.float32)[:, None]
        return replace(self, weights=weights, deviations=deviations + self.deviations)

    def _cells(self, lesson: Lesson) -> Cells:
        return lesson.table.tabulation.cells(self.records, self.index)
