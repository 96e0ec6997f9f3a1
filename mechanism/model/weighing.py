"""From the support's equal records to the model: weights, replicates and the floor under them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes, Domain
from mechanism.estimates import REPLICATES, Reals, signs
from mechanism.kernels.bitsets import unpacked
from mechanism.kernels.intrinsics import LANES
from mechanism.marginals import Measurement
from mechanism.model import replicates
from mechanism.model.bins import Shares
from mechanism.model.chains import resample
from mechanism.model.estimator import Pause, no_pause
from mechanism.model.filling import fillers
from mechanism.model.floor import Floor
from mechanism.model.measured import Draws, Measured
from mechanism.model.panel import Lesson, Panel
from mechanism.model.raking import raked
from mechanism.model.replicates import Scales
from mechanism.model.slabs import Support
from mechanism.model.weighted import WeightedModel
from mechanism.records import Halfspace
from mechanism.tabulation import NoisyTable

# A fit's time grows with its tables, so it takes the most precise ones.
_MOST_FITTED, _MOST_RETAUGHT = 96, 24
# Purchases that overlap disturb each other, less with each pass.
_MOST_PASSES = 4
# Single precision cannot solve for a count that cuts a variance by more than this factor.
_SHARPEST = 1e8
# Records of fewer rows than this meet a count about as well as their weights could.
_LIGHT = 10
_RECORDS_TO_A_SIGMA = 10
# A fit settles the largest counts first. Heavy records leave it the small ones to settle too.
_STEPS, _HEAVY_STEPS = 20, 70
# The share of the doubt in a measured cell that one fit leaves to a second.
_LEFT_AFTER_RAKING = 0.01


class Releases(NamedTuple):
    """All that is known of a table of `rows` rows, a number with noise of `rows_sigma`."""

    domain: Domain
    rows: int
    rows_sigma: float
    shares: Sequence[Shares]
    survey: Sequence[Measurement]
    lessons: Sequence[Lesson]


def is_heavy(rows: int, records: int, survey: Sequence[Measurement]) -> bool:
    """Whether a record stands for many rows, even beside the survey's noise.

    If not, a closer fit of the weights would only fit more of that noise.
    """
    sigma = np.median([each.sigma for each in survey] or [math.inf])
    return bool(rows / records + 1 > max(_LIGHT, sigma / _RECORDS_TO_A_SIGMA))


class Weighing:
    """Weights for one support, fitted to its `halfspaces` and to the `releases` so far.

    The slow steps call `pause` often, so that their caller can attend to other things.
    """

    def __init__(
        self,
        releases: Releases,
        support: Support,
        halfspaces: Sequence[Halfspace],
        rng: np.random.Generator,
        pause: Pause = no_pause,
    ) -> None:
        self._pause = pause
        self._support, self._halfspaces, self._rng = support, tuple(halfspaces), rng
        self.lessons = len(releases.lessons)
        # A cell of k rows is off by about √(k · `_chance`) from the luck of the draw alone: the
        # support's, and the table's own.
        self._chance: float = releases.rows / support.records.shape[1] + 1
        self._heavy = is_heavy(releases.rows, support.records.shape[1], releases.survey)
        self._looseness = max(15 * self._chance, 30)
        self._sigma = float(np.median([each.sigma for each in releases.survey] or [0]))
        self._fitted = _most_precise(releases.lessons, _MOST_FITTED)
        distinct, self._copies = _distinct(support.records)
        self._centroid = self._by_record(support.centroid(halfspaces, rng))
        self._panel = Panel.of(releases.domain, distinct, self._centroid)
        survey = list(map(NoisyTable.of, releases.survey))
        narrow = list(filter(_is_narrow, survey))
        if self._heavy:
            light = fillers(distinct, self._centroid, narrow, releases.shares, rng)
            self._panel = self._panel.joined(*light)
        for lesson in self._fitted:
            self._panel = self._panel.settled(lesson, releases.shares, rng)
        self._whole = [each for each in survey if self._too_fine(each.sigma) and _is_whole(each)]
        tables = [*survey, *(each.table for each in self._fitted)]
        # Heavy records are fitted once more, to these alone. Each has its place among them all.
        self._second = {
            place: table
            for place, table in enumerate(tables)
            if self._heavy and narrow and (place >= len(survey) or _is_narrow(table))
        }
        self._least_sigma = math.sqrt(self._looseness * releases.rows / _SHARPEST)
        self._measured = self._matrix(tables)
        self._rake(releases)
        if self._second:
            self._true_up(releases.rows)

    def resampled(self) -> Codes:
        """As many equal records as the support has, each as often as its weight says."""
        panel, count = self._panel, self._support.records.shape[1]
        return resample(panel.records, panel.weights, count, self._rng)

    def trial(self) -> WeightedModel:
        """A model for the calibration: half of its replicates random, and half systematic."""
        panel, prior = self._panel, self._chance_draws()
        prior[:, LANES:] = self._interactions()
        noise = self._noise(1)
        noise[:, LANES:] = 0
        deviations = self._conditioned(prior, noise)
        return WeightedModel(panel.records, panel.index, panel.weights, deviations)

    def draw_replicates(self, scales: Scales) -> None:
        """The slow step, to be taken once before `model`."""
        # The calibration's sums hardly feel the small cells, where heavy records fall by chance.
        chance = max(scales.random, 1) if self._heavy else scales.random
        prior = chance * self._chance_draws() + self._surprises()
        prior += scales.systematic * np.hstack([self._interactions(), self._interactions()])
        noise = self._noise(scales.random)
        for lesson, (span, held) in zip(
            self._fitted[::-1], self._measured.tables[::-1], strict=False
        ):
            noise[span] = lesson.noise(held)
        self._panel = replace(self._panel, deviations=self._conditioned(prior, noise))
        del self._measured, self._pause  # the first is larger than the model

    def model(self, releases: Releases, halfspaces: Sequence[Halfspace]) -> WeightedModel:
        """The model, with any later lessons and halfspaces taken in quickly."""
        panel, rows = self._panel, releases.rows
        if len(halfspaces) > len(self._halfspaces):
            moved = self._by_record(self._support.centroid(halfspaces, self._rng))
            weights = panel.weights.copy()
            weights[: len(moved)] *= moved / self._centroid
            panel = replace(panel, weights=weights * (rows / weights.sum()))
        later = releases.lessons[self.lessons :]
        for lesson in later:
            panel = panel.settled(lesson, releases.shares, self._rng)
        # The walk and later lessons disturb what was bought, so that is taught last, and again.
        fine = [each for each in releases.lessons if each.table.sigma < self._sigma / 2]
        fine = _most_precise(fine, _MOST_RETAUGHT)
        passes = min(_MOST_RETAUGHT // len(fine), _MOST_PASSES) if len(fine) > 1 else 1
        for lesson in (*(each for each in later if each not in fine), *fine[::-1] * passes):
            panel = panel.taught(lesson, rows)
        deviations = panel.deviations
        if releases.rows_sigma:
            draws = signs(1, np.random.default_rng(0)) * releases.rows_sigma / rows
            deviations = deviations + panel.weights[:, None] * draws
        floor = Floor(self._chance, self._sigma, [*self._whole, *(each.table for each in fine)])
        return WeightedModel(panel.records, panel.index, panel.weights, deviations, floor)

    def _rake(self, releases: Releases) -> None:
        """Move the weights to the lessons, while holding on to what the support has of the survey.

        Fitting the survey's counts a second time would only fit more of their noise, unless one
        record stands for so many rows that the support could not come near them.
        """
        panel, measured, rows = self._panel, self._measured, releases.rows
        held = [
            span
            for each, (span, _) in zip(releases.survey, measured.tables, strict=False)
            if not self._too_fine(each.sigma)
        ]
        if len(held) == len(measured.tables):
            return
        equal = self._by_record(self._support.centroid((), self._rng), len(panel.weights))
        targets, supported = measured.counts.copy(), measured.sums(equal)
        # Rows that a lesson found where the support had none must fit into the survey's cells.
        settled = measured.sums(np.where(equal > 0, 0, panel.weights))
        for span in held:
            targets[span] = np.maximum(supported[span], settled[span])
        for lesson in self._fitted[::-1]:
            panel = panel.taught(lesson, rows)
        self._move(measured, targets, panel.weights, self._looseness, rows)

    def _true_up(self, rows: int) -> None:
        """Rake once more, to the survey's narrow tables and the lessons alone.

        A wide table has rows in cells where no record is. Its other cells add up to too few, and
        together such tables draw the totals of rare values off their own, better measurements.
        """
        measured = self._matrix([*self._second.values()])
        looseness = self._looseness * _LEFT_AFTER_RAKING
        self._move(measured, measured.counts, self._panel.weights, looseness, rows)

    def _move(
        self, measured: Measured, targets: Reals, start: Reals, looseness: float, rows: int
    ) -> None:
        """The panel's weights become `start`, raked to the `targets` and scaled to `rows`."""
        steps = _HEAVY_STEPS if self._heavy else _STEPS
        weights = raked(measured, targets, start, looseness, steps, self._pause)
        self._panel = replace(self._panel, weights=weights * (rows / weights.sum()))

    def _matrix(self, tables: Sequence[NoisyTable]) -> Measured:
        return Measured(self._panel.records, self._panel.index, tables, self._least_sigma)

    def _too_fine(self, sigma: float) -> bool:
        """Whether whole records cannot do justice to a count with this little noise."""
        return self._chance > sigma / (6 if self._chance > _LIGHT else 2)

    def _by_record(self, by_copy: Reals, records: int = 0) -> Reals:
        return np.asarray(np.bincount(self._copies, by_copy, records), np.float64)

    def _interactions(self) -> Draws:
        self._pause()
        panel = self._panel
        return replicates.interactions(panel.domain, panel.records, panel.weights, self._rng)

    def _chance_draws(self) -> Draws:
        sizes = np.sqrt(self._chance * self._panel.weights)[:, None]
        return np.asarray(signs(len(sizes), self._rng) * sizes, np.float32)

    def _noise(self, scale: float) -> Draws:
        """±`scale` for each released cell, of which there can be several for each record."""
        heads = self._rng.integers(2, size=(len(self._measured.counts), REPLICATES), dtype=np.bool_)
        return np.where(heads, np.float32(scale), np.float32(-scale))

    def _surprises(self) -> Draws:
        """The model was wrong about a hard query, and is now right only within its slab."""
        panel, halfspaces = self._panel, self._halfspaces[-_MOST_FITTED:]
        members = panel.index.run_all([panel.index.program(cut.predicate) for cut in halfspaces])
        inside = unpacked(members, len(panel.weights)).astype(np.float32)
        widths = np.array([cut.high - cut.low for cut in halfspaces])
        sizes = widths / np.maximum(inside @ panel.weights, widths + 1)
        draws = (signs(len(sizes), self._rng) * sizes[:, None]).astype(np.float32)
        return np.asarray(inside.T @ draws * panel.weights[:, None], np.float32)

    def _conditioned(self, prior: Draws, noise: Draws) -> Draws:
        """The replicates go through each fit that the weights did, with the same noise in both."""
        measured, weights = self._measured, self._panel.weights
        variances = self._looseness * weights
        left = replicates.conditioned(measured, prior, noise, variances, weights, self._pause)
        if not self._second:
            return left
        noise = np.concatenate([noise[measured.tables[place][0]] for place in self._second])
        measured, variances = self._matrix([*self._second.values()]), variances * _LEFT_AFTER_RAKING
        return replicates.conditioned(measured, left, noise, variances, weights, self._pause)


def _is_narrow(table: NoisyTable) -> bool:
    return len(table.tabulation.axes) <= 2


def _is_whole(table: NoisyTable) -> bool:
    return all(axis.size == len(axis.bins) for axis in table.tabulation.axes)


def _most_precise(lessons: Sequence[Lesson], most: int) -> list[Lesson]:
    """The most precise first, and of equals the latest."""
    return sorted(lessons, key=lambda each: (each.table.sigma, -each.number))[:most]


def _distinct(records: Codes) -> tuple[Codes, NDArray[np.intp]]:
    """The distinct records, and which of them each record is.

    They are sorted by the shortest columns first, so that conditions take them in long runs.
    """
    order = np.lexsort(records[np.argsort(records.max(axis=1), kind="stable")[::-1]])
    ranked = records[:, order]
    first = np.append(True, (ranked[:, 1:] != ranked[:, :-1]).any(axis=0))
    copies = np.empty(len(order), np.intp)
    copies[order] = np.cumsum(first) - 1
    return np.ascontiguousarray(ranked[:, first]), copies
