"""Confidence intervals and p-values that hold both privacy noise and sampling error.

The noise is the spread of the replicates. The sampling variance is that of the draws in
`sampling`, worked out exactly from the influence function: the sandwich estimator.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import pinvh
from scipy.special import fdtrc, stdtr, stdtrit

from mechanism.estimates import FREEDOM, REPLICATES, Reals, stderr_of
from mechanism.statistics.statistic import Contrasts, FitError

# An eigenvalue below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-10


class Errors(NamedTuple):
    """Of a statistic's values."""

    deviations: Reals
    """How far each replicate moves each value."""
    influence: Reals
    """Of the rows that were fitted."""
    weights: Reals
    variances: Reals
    """The variance of each row's weight from one sample to the next."""


class Intervals(NamedTuple):
    low: Reals
    high: Reals
    p_values: Reals
    """Two-sided, for a value of 0."""


class Test(NamedTuple):
    statistic: float
    freedom: int
    p_value: float


def wald_intervals(values: Reals, errors: Errors, confidence: float) -> Intervals:
    noise = stderr_of(errors.deviations) ** 2
    variance = noise + errors.variances @ errors.influence**2
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom, stderr = _freedom(noise / variance), np.sqrt(variance)
        margin = stdtrit(freedom, (1 + confidence) / 2) * stderr
        p_values = 2 * stdtr(freedom, -np.abs(values) / stderr)
    return Intervals(values - margin, values + margin, p_values)


def survival_band(survival: Reals, margin: Reals) -> tuple[Reals, Reals]:
    """The margins, made symmetric in log(−log S). The ends are NaN where the curve is 0 or 1."""
    with np.errstate(all="ignore"):
        inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
        power = np.exp(margin / (-inside * np.log(inside)))
        return inside**power, inside ** (1 / power)


def likely_band(survival: Reals, margin: Reals) -> tuple[Reals, Reals]:
    """The margins, stretched toward a half as on the arcsine scale. NaN where the curve is 0 or 1.

    Unlike a band in log(−log S) it can reach 0 and 1, where a table's own curve often is.
    """
    inside = np.where((survival > 0) & (survival < 1), survival, np.nan)
    angle, turn = np.arcsin(np.sqrt(inside)), margin / (2 * np.sqrt(inside * (1 - inside)))
    low, high = np.sin(np.clip([angle - turn, angle + turn], 0, np.pi / 2)) ** 2
    return np.clip(inside - margin, 0, low), np.clip(inside + margin, high, 1)


def wald_test(contrasts: Contrasts, errors: Errors) -> Test:
    """That all the contrasts are 0. With no noise and equal weights it is the classical test.

    So few replicates give a covariance that is too rough to invert. So the statistic is weighted by
    the sampling covariance and each contrast's own noise, and the whole covariance sets its
    distribution (Rao and Scott's second-order correction).
    """
    precision, freedom = pinvh(contrasts.covariance, rtol=_NEGLIGIBLE, return_rank=True)
    if not freedom or np.trace(contrasts.covariance) < _NEGLIGIBLE * errors.weights.sum():
        raise FitError("there is nothing to compare: a test needs rows in two groups or more")
    leverage = np.sum(errors.influence @ precision * errors.influence, axis=1)
    design_effect = errors.variances @ leverage / (errors.weights @ leverage or 1)
    sampling = max(design_effect, 1) * contrasts.covariance
    metric = pinvh(sampling + np.diag(stderr_of(errors.deviations) ** 2), rtol=_NEGLIGIBLE)

    # The mean and half the variance of the quadratic form, under the null hypothesis.
    chance, scaled = metric @ sampling, metric @ errors.deviations
    products = errors.deviations.T @ scaled
    noise = np.trace(products) / REPLICATES
    mean = np.trace(chance) + noise
    half_variance = (
        np.sum(chance * chance.T)
        + 2 * np.sum(scaled * (sampling @ scaled)) / REPLICATES
        + np.mean(products[~np.eye(REPLICATES, dtype=np.bool_)] ** 2)
    )
    ratio = contrasts.values @ metric @ contrasts.values / mean
    effective = np.clip(mean**2 / half_variance, 1, freedom)
    p_value = fdtrc(effective, _freedom(noise / mean), ratio)
    return Test(float(freedom * ratio), freedom, float(p_value))


def _freedom(noise_share: Reals) -> Reals:
    """Welch and Satterthwaite's: the noise has the tails of a likely range, the rest is normal."""
    return np.asarray(FREEDOM / np.fmax(noise_share, 1e-4) ** 2)
