"""How much noise fits inside an error bound."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

LAPLACE_SIGMA = math.sqrt(2)
"""The standard deviation of Laplace noise of scale 1. The discrete law's is a little less."""

_NORMAL = NormalDist()


def gaussian_miss(sigma: float, radius: int) -> float:
    """An upper bound on P(|noise| > radius) for the discrete Gaussian.

    Its tail from radius + 1 on is at most the continuous Gaussian's from radius on (Canonne,
    Kamath and Steinke, 2020, proposition 25).
    """
    return math.erfc(radius / sigma / math.sqrt(2))


def gaussian_sigma(radius: int, miss: float) -> float:
    """The largest sigma for which `gaussian_miss` is at most `miss`."""
    return radius / -_NORMAL.inv_cdf(miss / 2) * (1 - 1e-9)


def gaussian_radii(sigma: float, cells: NDArray[np.int64], miss: float) -> NDArray[np.int64]:
    """A sum of so many discrete Gaussians is within this, except with chance `miss`.

    By Poisson summation, for sigma ≥ 1/2 each further term leaves the sum's law within a factor
    exp(5·e^(−π²σ²)) of one discrete Gaussian's, to which `gaussian_miss` applies. For a smaller
    sigma, or where it is tighter, this uses that each term is subgaussian.
    """
    sigmas = np.full(cells.shape, math.sqrt(2 * math.log(2 / miss)))
    departure = 5 * math.exp(-((math.pi * sigma) ** 2)) if sigma >= 0.5 else 1e3
    near = -ndtri(miss / 2 * np.exp(-departure * np.maximum(cells - 1, 0)))
    return _whole(np.minimum(sigmas, near) * sigma * np.sqrt(cells))


def laplace_radii(scale: float, cells: NDArray[np.int64], miss: float) -> NDArray[np.int64]:
    """The same for discrete Laplace noise. Beyond one term it is Chernoff's bound, which is loose.

    It uses the continuous law's moments, which are the larger. The bound's exponent is convex, so
    every step of Newton's method ends on the safe side.
    """
    wanted, terms = math.log(2 / miss), np.maximum(cells, 1).astype(np.float64)
    scales = 2 * np.sqrt(terms * wanted) + wanted
    for _ in range(4):
        slope = scales / (np.hypot(terms, scales) + terms)
        scales -= (slope * scales + terms * np.log1p(-(slope**2)) - wanted) / slope
    single = max(-scale * math.log(miss) - 0.5, 0)
    return _whole(np.where(cells > 1, scale * scales, single * cells))


def _whole(radii: NDArray[np.float64]) -> NDArray[np.int64]:
    """No table has 2^62 rows, and a count plus this still fits 64 bits."""
    return np.ceil(np.minimum(radii, 2.0**62)).astype(np.int64)
