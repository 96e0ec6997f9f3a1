"""How far each released value may truly lie from the model, learnt from the values themselves.

A value's *gain* is its prior variance, as a multiple of its variance by chance. Gains are drawn
from a grid, whose weights are fitted to the release by EM. Each value then gets the gain that
shrinks it as its own posterior does. So a strong association is left whole, and an absent one is
shrunk.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from mechanism.estimates import Reals
from mechanism.model.products import ScoreProducts

LEAST_GAIN, MOST_GAIN = 10.0, 150.0
"""The fit weighs releases by their gains as well as their noise. Where they overlap, as all do on
single columns, gains that lay further apart would let a noisy release overrule a precise one."""

# Findings are made of the products of leading scores, so those are shrunk least. On a small table
# a middling one would pass for noise, and as two columns near lockstep their coefficient soars.
_LEAST_LEADING, _MOST_LEADING = 100, 1000

_GRID = np.geomspace(1, 3e4, 14)
_USUAL_GAIN = 150
# The grid's weights start as if so many gains had been seen, spread evenly over it.
_SEEN = 4
_EM_STEPS = 30
# A posterior mean falls short of a large truth on average, and findings are about large truths.
_LENIENCE = 1.5
# Some associations lie mostly in the leading scores, and others in all of them.
_DECAYS = (0.5, 1.5)


def posterior(log_likelihoods: Reals) -> Reals:
    """For each column, the chance of each row, under weights of the rows that are fitted by EM."""
    likelihoods, weights = softmax(log_likelihoods, axis=0), np.ones((len(log_likelihoods), 1))
    for _ in range(_EM_STEPS):
        chances = weights * likelihoods
        chances /= chances.sum(axis=0)
        weights = chances.sum(axis=1, keepdims=True) + _SEEN / len(weights)
    return np.asarray(chances)


def table_gain(expected: Reals, counts: Reals, sigma: float, grain: float) -> float:
    """`expected` is from records that have not seen the table, of `grain` rows each.

    It is halfway to the usual gain, since much of a miss may be another table's to mend.
    """
    sizes = (expected + np.maximum(counts - 2 * sigma, expected)) / 2 + grain
    totals = np.outer(_GRID, sizes) + sigma**2 + grain * expected
    chances = softmax(_log_likelihoods(counts - expected, totals).sum(axis=1))
    return min(float(np.sqrt(_USUAL_GAIN * np.exp(chances @ np.log(_GRID)))), MOST_GAIN)


def product_gains(products: ScoreProducts, departures: Reals, chance: Reals) -> Reals:
    """The products of one pair of columns share a scale. A column's own scores are not shrunk.

    `departures` are from what the other pairs imply, and `chance` is their variance by chance.
    """
    # A pair's products lean on its columns' means, which are noisy too.
    leaning = products.means**2 / (products.constant**2 + 1)
    noise = products.sigma**2 * (1 + leaning[products.first] + leaning[products.second])
    leading = np.ones(len(leaning))
    for each in products.columns:
        own = slice(each.start + 1, each.start + each.scores.shape[1])
        ratios = products.variances[own] / (products.variances[each.start] + 1e-9)
        leading[own] = np.minimum(ratios, 1) / (1 + each.ordered)
    shapes = [products.of_pairs(leading) ** decay for decay in _DECAYS]
    variances = (np.kron(_GRID[:, None], shapes) + 1) * chance
    paired, gains = products.first > 0, np.full(len(departures), MOST_GAIN)
    names = products.owners[products.first] * len(leading) + products.owners[products.second]
    pairs = np.unique(names[paired], return_inverse=True)[1]
    variance = _shrunk(departures[paired], variances[:, paired], noise[paired], pairs)
    gains[paired] = variance / chance[paired]
    first = np.isin(np.arange(len(leading)), [each.start for each in products.columns])
    most = np.where(first[products.first] & first[products.second], _MOST_LEADING, MOST_GAIN)
    return np.asarray(np.clip(gains, _LEAST_LEADING * products.of_pairs(leading), most))


def _shrunk(
    departures: Reals, variances: Reals, noise: Reals | float, groups: NDArray[np.intp]
) -> Reals:
    """One variance for each value. Each of the `groups` takes one row of `variances`."""
    totals = variances + noise
    by_group = [np.bincount(groups, row) for row in _log_likelihoods(departures, totals)]
    chances = posterior(np.array(by_group))
    kept, lost = ((chances[:, groups] * part / totals).sum(axis=0) for part in (variances, noise))
    return np.asarray(_LENIENCE * noise * kept / lost)


def _log_likelihoods(departures: Reals, variances: Reals) -> Reals:
    return np.asarray(-(departures**2 / variances + np.log(variances)) / 2)
