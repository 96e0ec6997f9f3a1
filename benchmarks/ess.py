"""Effective sample sizes, and the comparison of two samplers that rests on them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
"""Draws, shaped (draws, chains, quantities)."""


def variance_of_mean(series: Values) -> Values:
    """For each column of (draws, quantities), by Geyer's initial monotone sequence (1992)."""
    draws = len(series) // 2 * 2
    centred = series[:draws] - series[:draws].mean(axis=0)
    power = np.abs(np.fft.rfft(centred, 2 * draws, axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[:draws] / draws
    pairs = np.minimum.accumulate(np.maximum(covariances[0::2] + covariances[1::2], 0), axis=0)
    # No sampler is credited with more than independent draws.
    return np.asarray(np.maximum(2 * pairs.sum(axis=0) - covariances[0], covariances[0]) / draws)


def effective_size(values: Values) -> Values:
    """How many independent draws would give each quantity's mean as precisely.

    The chains are averaged first, draw by draw, so any dependence between them counts against the
    result: sixteen copies of one chain are worth one. A quantity that never moved is worth 1.
    """
    error = variance_of_mean(values.mean(axis=1))
    moved = np.ptp(values, axis=0).max(axis=0) > 0
    return np.divide(values.var(axis=(0, 1)), error, out=np.ones_like(error), where=moved)


def size_if_independent(values: Values) -> Values:
    """The same, for chains that share nothing: a check on `effective_size`."""
    chains = values.shape[1]
    errors = [variance_of_mean(values[:, chain]) for chain in range(chains)]
    return np.asarray(values.var(axis=(0, 1)) * chains / np.mean(errors, axis=0))


class Agreement(NamedTuple):
    """The largest differences over the quantities. A z is in Monte Carlo standard errors."""

    mean_z: float
    spread_z: float
    least_spread_ratio: float
    greatest_spread_ratio: float


def agreement(values: Values, reference: Values) -> Agreement:
    def largest_z(first: Values, second: Values) -> float:
        gap = first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))
        error = variance_of_mean(first.mean(axis=1)) + variance_of_mean(second.mean(axis=1))
        return float((np.abs(gap) / np.sqrt(error)).max())

    centre = reference.mean(axis=(0, 1))
    ratios = values.std(axis=(0, 1)) / reference.std(axis=(0, 1))
    return Agreement(
        largest_z(values, reference),
        largest_z((values - centre) ** 2, (reference - centre) ** 2),
        float(ratios.min()),
        float(ratios.max()),
    )
