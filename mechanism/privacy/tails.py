"""How much noise fits inside an error bound."""

import math
from statistics import NormalDist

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
