"""Takes purchases and hard answers into a model, with no new fit of its records.

Each new value's target lies between the model's estimate and the release, as far along as their
two errors warrant, in every replicate. The weights are then raked to those targets while all
earlier releases are held where they are. So a release adds to what was known, however noisy it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mechanism.domain import Codes
from mechanism.estimates import REPLICATES, Reals, stderr_of
from mechanism.kernels.bitsets import BitIndex
from mechanism.kernels.intrinsics import LANES
from mechanism.model import planting
from mechanism.model.design import DesignMatrix
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.raking import Raking
from mechanism.model.releases import Survey
from mechanism.model.walk import Lanes
from mechanism.model.weighting import (
    balanced,
    by_halves,
    signed,
    solvable_sigmas,
    weights_gain,
)

# A solve's time grows with its releases, so of the later ones it takes the most precise.
_MOST_RELEASES = 64
_STEPS = 20
_LIGHTEST = 1e-6


class WeightedRecords(NamedTuple):
    """`weights` and `deviations` are in rows, with a row for each of the `records`."""

    records: Codes
    weights: Reals
    deviations: NDArray[np.float32]


def updated(
    model: WeightedRecords,
    walked: Reals,
    survey: Survey,
    grain: float,
    earlier: Sequence[LinearMeasurement],
    new: Sequence[LinearMeasurement],
    rng: np.random.Generator,
) -> WeightedRecords:
    """`walked` is the factor by which the walk has moved each weight. New records come last."""
    new = _most_precise(new)
    known = survey.domain, survey.shares, model.records, model.weights
    added, counts = planting.planted(*known, new, rng)
    records = np.ascontiguousarray(np.hstack([model.records, added]))
    weights = np.append(model.weights, np.full(len(counts), _LIGHTEST))
    deviations = np.pad(model.deviations, ((0, len(counts)), (0, 0)))
    start = np.append(model.weights * walked, counts)
    held = [*survey.measurements, *_most_precise(earlier)]
    matrix = DesignMatrix(records, BitIndex(survey.domain, records), [*held, *new])
    fresh = slice(matrix.spans[len(held)].start, None)
    gain = weights_gain(grain)
    sigmas = solvable_sigmas(matrix, [*held, *new], gain * survey.rows)
    raking = Raking(matrix, gain / sigmas**2)

    targets = matrix.times(weights)
    halves = [np.ascontiguousarray(half) for half in np.hsplit(deviations, REPLICATES // LANES)]
    before = [matrix.times_lanes(half)[fresh] for half in halves]
    misses = (matrix.each([each.values for each in (*held, *new)]) - targets)[fresh]
    surprises = matrix.each([each.surprise for each in (*held, *new)])[fresh]
    # A miss beyond the noise shows the model wrong, whatever it took its error to be.
    doubt = np.maximum(
        stderr_of(np.hstack(before, dtype=np.float64)) ** 2, misses**2 - surprises**2
    )
    trust = doubt / (doubt + sigmas[fresh] ** 2)
    targets[fresh] += trust * misses

    # The solver is slow to reach small cells, so each starts where its own table would put it.
    tables = [
        span
        for each, span in zip(new, matrix.spans[len(held) :], strict=True)
        if each.matrix is None
    ]
    guess = start
    for span in tables:
        ratios = np.zeros(len(targets))
        ratios[span] = np.maximum(targets[span] / matrix.times(guess)[span], 0.05) - 1
        guess = guess * (1 + matrix.transposed_times(ratios))
    weights = raking.weights(targets, guess, guess, 2 * _STEPS)
    weights *= survey.rows / weights.sum()
    totals, rngs = matrix.times(weights), rng.spawn(len(halves))

    def moved(half: int) -> Lanes:
        wanted = np.zeros((len(targets), LANES), np.float32)
        wanted[fresh] = trust[:, None] * (signed(sigmas[fresh], rngs[half]) - before[half])
        change = np.zeros_like(halves[half])
        for span in tables:
            ratios = np.zeros_like(wanted)
            ratios[span] = (wanted - matrix.times_lanes(change))[span] / totals[span, None]
            change += weights.astype(np.float32)[:, None] * matrix.transposed_times_lanes(ratios)
        change += raking.response(wanted - matrix.times_lanes(change), weights, _STEPS)
        return np.asarray(halves[half] + balanced(change, weights))

    return WeightedRecords(records, weights, by_halves(moved))


def _most_precise(releases: Sequence[LinearMeasurement]) -> list[LinearMeasurement]:
    """Of equals, the latest. The most precise come last."""
    return sorted(releases, key=lambda each: -each.sigma)[-_MOST_RELEASES:]
