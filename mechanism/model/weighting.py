"""From equal records to weights that meet the survey, and to replicates of those weights.

A replicate starts as a draw from the prior of how the true table differs from the model, with a
draw of each release's noise. What the fit would have put right is then taken out again.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES
from mechanism.model import planting
from mechanism.model.calibration import Scales
from mechanism.model.design import DesignMatrix
from mechanism.model.interactions import Interactions
from mechanism.model.loglinear import LogLinear
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.raking import Raking
from mechanism.model.releases import Survey
from mechanism.model.walk import Lanes

_GAIN = 15
_RAKING_TO_REPLICATES = 3
_LEAST_STEPS, _MOST_STEPS = 25, 150
# Single precision cannot solve for a count that cuts a variance by more than this factor.
_SHARPEST = 1e8
# In sigmas. A larger draw from the prior would only be taken out again, and slowly.
_LARGEST_DRAW = 3
_LEAST_SCALE = 0.95
_DOUBT = 0.6


class Weighting:
    """`records` are distinct. The fit's records, less any impossible ones, are `copies` of them."""

    def __init__(
        self, survey: Survey, fit: LogLinear, centroid: Reals, rng: np.random.Generator
    ) -> None:
        domain, shares, measurements = survey.domain, survey.shares, survey.measurements
        self._survey, self._rng, self._grain = survey, rng, (grain := fit.grain(survey))
        kept = planting.permitted(domain, fit.records)
        equal, centroid = fit.records.compress(kept, axis=1), centroid[kept]
        new, counts = planting.planted(domain, shares, equal, centroid, measurements, rng)
        start = np.concatenate([centroid, counts / 2])
        self.records, copies = _distinct(np.hstack([equal, new]))
        self.copies, self.centroid = copies[: len(centroid)], centroid
        start = np.asarray(np.bincount(copies, start), np.float64)
        self._interactions = Interactions(domain, shares, self.records, start, rng)
        start = _with_margins_of(start, start * np.exp(self._interactions.leaning()), self.records)
        matrix = DesignMatrix(self.records, BitIndex(domain, self.records), measurements)
        gain = weights_gain(grain)
        self._sigmas = solvable_sigmas(matrix, measurements, gain * survey.rows)
        self._raking = Raking(matrix, gain / self._sigmas**2)
        self._steps = solver_steps(survey, gain)
        targets = matrix.each(survey.split(fit.fitted(survey, gain)))
        weights = self._raking.weights(targets, start, start, _RAKING_TO_REPLICATES * self._steps)
        self.weights: Reals = weights * (survey.rows / weights.sum())
        chance = matrix.times(self.weights)
        if products := survey.products:
            spreads = np.append(products.constant**2, products.variances[1:])
            chance[matrix.spans[0]] = survey.rows * products.of_pairs(spreads)
        gains = np.minimum(matrix.each(survey.split(fit.gains)), gain)
        largest = _LARGEST_DRAW * self._sigmas / (chance + 1e-9)
        self._spreads = np.minimum(np.sqrt(gains / (chance + grain / 2)), largest)

    def trial(self) -> NDArray[np.float32]:
        """Deviations for the calibration: half of them random errors, and half systematic."""
        random, systematic = np.repeat(np.eye(2, dtype=np.float32), LANES // 2, axis=1)
        deviations = self._deviations(random, systematic, self._rng)
        return np.repeat(deviations, REPLICATES // LANES, axis=1)

    def replicates(self, scales: Scales, rows_sigma: float) -> NDArray[np.float32]:
        """Each record's deviations. `rows_sigma` is the noise on the number of rows."""
        rngs = self._rng.spawn(REPLICATES // LANES)
        deviations = by_halves(lambda half: self._deviations(*scales, rngs[half]))
        # Two errors that no linear response shows. Each moves many records the same way.
        weights, survey = self.weights, self._survey
        doubt = _DOUBT * self._interactions.doubtful(weights, survey.sigma)
        emptied = _with_margins_of(weights, weights * (1 - doubt), self.records) - weights
        for shift in (emptied, weights * (rows_sigma / survey.rows)):
            deviations += np.outer(shift, self._rng.choice([-1, 1], REPLICATES))
        return deviations

    def _deviations(
        self,
        random: Lanes | float,
        systematic: Lanes | float,
        rng: np.random.Generator,
    ) -> Lanes:
        matrix, weights = self._raking.matrix, self.weights.astype(np.float32)[:, None]
        # The laws of noise and chance are known, so a calibration can make them little smaller.
        known = np.where(random > 0, np.maximum(random, _LEAST_SCALE), 0).astype(np.float32)
        effects = random * matrix.transposed_times_lanes(signed(self._spreads, rng))
        effects += systematic * self._interactions.draw(rng)
        # Both the table's own rows and the records fall where they do by chance.
        chance = signed(np.sqrt((1 + self._grain) * self.weights), rng)
        truth = balanced(weights * effects + known * chance, self.weights)
        misses = known * signed(self._sigmas, rng) - matrix.times_lanes(truth)
        truth += self._raking.response(misses, self.weights, self._steps)
        return balanced(truth, self.weights)


def weights_gain(grain: float) -> float:
    """One gain for all values: enough to take most of the records' sampling error out of them."""
    return _GAIN * (1 + max(grain, 1))


def solver_steps(survey: Survey, gain: float) -> int:
    """The further the rows stand above the noise, the worse the system is conditioned."""
    condition = gain * survey.rows / survey.sigma**2
    return int(np.clip(11 * condition**0.2, _LEAST_STEPS, _MOST_STEPS))


def solvable_sigmas(
    matrix: DesignMatrix, measurements: Sequence[LinearMeasurement], variance: float
) -> Reals:
    """Each row's noise, for a prior of this `variance` in all."""
    sigmas = matrix.each([each.sigma for each in measurements])
    return np.asarray(np.maximum(sigmas, (variance / _SHARPEST) ** 0.5))


def signed(sizes: Reals, rng: np.random.Generator) -> Lanes:
    """Each size with a random sign in each lane: draws whose own spread is exact."""
    column = sizes.astype(np.float32)[:, None]
    return np.where(rng.integers(2, size=(len(sizes), LANES), dtype=np.bool_), column, -column)


def balanced(deviations: Lanes, weights: Reals) -> Lanes:
    """With each lane's total spread back over the weights, so that the rows stay as many."""
    totals = deviations.sum(axis=0, dtype=np.float64) / weights.sum()
    return np.asarray(deviations - np.outer(weights.astype(np.float32), totals.astype(np.float32)))


def by_halves(solve: Callable[[int], Lanes]) -> NDArray[np.float32]:
    """All the replicates, each lanes' worth solved on a core of its own."""
    with ThreadPoolExecutor(REPLICATES // LANES) as pool:
        return np.hstack(list(pool.map(solve, range(REPLICATES // LANES))))


def _with_margins_of(before: Reals, after: Reals, records: Codes) -> Reals:
    """`after`, scaled in turn to the totals that `before` has in each column's cells."""
    for values in (*records, *records):
        wanted, found = (np.bincount(values, each) for each in (before, after))
        after = after * (wanted / np.maximum(found, 1e-300))[values]
    return after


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
