"""Other weightings of the records, each a draw of what the releases leave unknown.

A replicate starts as a draw from the prior of how the true table differs from the model, with a
draw of each release's noise. What the fit would have put right is then taken out again.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from mechanism.estimates import REPLICATES, Reals
from mechanism.kernels.intrinsics import LANES
from mechanism.model import prior
from mechanism.model.calibration import Scales
from mechanism.model.walk import Lanes
from mechanism.model.weighting import Weighting

Deviations = NDArray[np.float32]
"""In rows, shaped (records, `REPLICATES`)."""

HALVES = REPLICATES // LANES

LUMP = 1e-5
"""Real rows come in lumps of like ones, of about this share of the table."""

# In sigmas. A larger draw from the prior would only be taken out again, and slowly.
_LARGEST_DRAW = 3
# The laws of noise and chance are known, so a calibration can make them little smaller.
_LEAST_SCALE = 0.95
# In rows.
_LEAST_LUMP = 3
# Releases overlap, so each is drawn with no more gain than this.
_MOST_GAIN = 100
# A weight near 0 can move by any factor, which says little of its error.
_MOST_RESCALING = 3


def draw(
    weighting: Weighting, scales: Scales, rows_sigma: float, rng: np.random.Generator
) -> Deviations:
    """`rows_sigma` is the noise on the number of rows."""
    rngs, weights, survey = rng.spawn(HALVES), weighting.weights, weighting.survey
    deviations = by_halves(lambda half: _conditioned(weighting, *scales, rngs[half]))
    deviations += np.outer(weights * (rows_sigma / survey.rows), rng.choice([-1, 1], REPLICATES))
    return deviations


def trial(weighting: Weighting, rng: np.random.Generator) -> Deviations:
    """For the calibration: half of them random errors, and half systematic ones."""
    random, systematic = np.repeat(np.eye(2, dtype=np.float32), LANES // 2, axis=1)
    return np.repeat(_conditioned(weighting, random, systematic, rng), HALVES, axis=1)


def signed(sizes: Reals, rng: np.random.Generator) -> Lanes:
    """Each size with a random sign in each lane: draws whose own spread is exact."""
    column = sizes.astype(np.float32)[:, None]
    return np.where(rng.integers(2, size=(len(sizes), LANES), dtype=np.bool_), column, -column)


def balanced(deviations: Lanes, weights: Reals) -> Lanes:
    """With each lane's total spread back over the weights, so that the rows stay as many."""
    totals = deviations.sum(axis=0, dtype=np.float64) / weights.sum()
    return np.asarray(deviations - np.outer(weights.astype(np.float32), totals.astype(np.float32)))


def rescaling(deviations: Lanes, before: Reals, after: Reals) -> Lanes:
    """What to add to the deviations when the weights move: a count's variance grows with it."""
    factors = np.clip(np.sqrt(after / before), 1 / _MOST_RESCALING, _MOST_RESCALING)
    return balanced(deviations * (factors - 1).astype(np.float32)[:, None], after)


def by_halves(solve: Callable[[int], Lanes]) -> Deviations:
    """Each half is solved on a core of its own."""
    with ThreadPoolExecutor(HALVES) as pool:
        return np.hstack(list(pool.map(solve, range(HALVES))))


def _conditioned(
    weighting: Weighting, random: Lanes | float, systematic: Lanes | float, rng: np.random.Generator
) -> Lanes:
    raking, weights = weighting.raking, weighting.weights
    known = np.where(random > 0, np.maximum(random, _LEAST_SCALE), 0).astype(np.float32)
    effects = random * raking.matrix.transposed_times_lanes(signed(_spreads(weighting), rng))
    effects += systematic * weighting.interactions.draw(rng)
    # Both the table's own rows and the records fall where they do by chance.
    lump = max(LUMP * weighting.survey.rows, _LEAST_LUMP)
    chance = signed(np.sqrt((lump + weighting.grain) * weights), rng)
    truth = balanced(weights.astype(np.float32)[:, None] * effects + known * chance, weights)
    misses = known * signed(raking.sigmas, rng) - raking.matrix.times_lanes(truth)
    return balanced(truth + raking.response(misses, weights, weighting.steps), weights)


def _spreads(weighting: Weighting) -> Reals:
    """The standard deviation of each value's coefficient in a draw.

    The response has one gain for all values, where the fit had one for each. So a draw is as large
    as it must be for the response to leave the error that the fit leaves.
    """
    survey, raking = weighting.survey, weighting.raking
    chance = raking.matrix.times(weighting.weights)
    if products := survey.products:
        spreads = np.append(products.constant**2, products.variances[1:])
        chance[raking.matrix.spans[0]] = survey.rows * products.of_pairs(spreads)
    # From here on, variances are multiples of the noise's.
    unit = (chance + weighting.grain / 2) / raking.sigmas**2
    gains = np.minimum(raking.matrix.each(survey.split(weighting.fit.gains)), _MOST_GAIN)
    fitting, responding = unit * np.maximum(gains, prior.LEAST_GAIN), unit * raking.gain
    error = (unit * gains + fitting**2) / (1 + fitting) ** 2
    drawn = np.clip(error * (1 + responding) ** 2 - responding**2, 0, _LARGEST_DRAW**2)
    return np.asarray(np.sqrt(drawn) / (unit * raking.sigmas))
