"""Effective sample sizes, and the comparison of two samplers that rests on them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Values = NDArray[np.float64]
"""Draws, shaped (draws, chains, quantities)."""


def effective_size(values: Values) -> Values:
    """How many independent draws would give each quantity's mean as precisely.

    Sixteen copies of one chain are worth one chain, and chains that never meet a draw or so each.
    """
    return _size(values, _error(values))


def size_if_independent(values: Values) -> Values:
    """The usual estimate for several chains, which takes it on trust that they share nothing."""
    return _size(values, _error_if_independent(values))


def _size(values: Values, error: Values) -> Values:
    size = np.ones_like(error)
    np.divide(values.var(axis=(0, 1)), error, out=size, where=np.ptp(values, axis=(0, 1)) > 0)
    return size


def _error(values: Values) -> Values:
    """Averaging the chains draw by draw, into one, brings out any dependence between them."""
    averaged = values.mean(axis=1, keepdims=True)
    return np.maximum(_error_if_independent(values), _error_if_independent(averaged))


def _error_if_independent(values: Values) -> Values:
    """The variance of the mean of all draws, by Geyer's initial monotone sequence (1992)."""
    draws, chains, _ = values.shape
    mean, length = values.mean(axis=(0, 1)), fft.next_fast_len(2 * draws, real=True)
    power = sum(abs(fft.rfft(values[:, i] - mean, length, axis=0)) ** 2 for i in range(chains))
    covariances = fft.irfft(power, length, axis=0)[: draws // 2 * 2] / (draws * chains)
    pairs = np.minimum.accumulate(np.maximum(covariances[0::2] + covariances[1::2], 0), axis=0)
    # No sampler is credited with more than independent draws.
    total = np.maximum(2 * pairs.sum(axis=0) - covariances[0], covariances[0])
    return np.asarray(total / (draws * chains))


class Agreement(NamedTuple):
    """The largest differences over the quantities. A z is in Monte Carlo standard errors."""

    mean_z: float
    spread_z: float
    least_spread_ratio: float
    greatest_spread_ratio: float


def agreement(values: Values, reference: Values) -> Agreement:
    def largest_z(first: Values, second: Values) -> float:
        gap = first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))
        return float((np.abs(gap) / np.sqrt(_error(first) + _error(second))).max())

    centre = reference.mean(axis=(0, 1))
    ratios = values.std(axis=(0, 1)) / reference.std(axis=(0, 1))
    return Agreement(
        largest_z(values, reference),
        largest_z((values - centre) ** 2, (reference - centre) ** 2),
        float(ratios.min()),
        float(ratios.max()),
    )
