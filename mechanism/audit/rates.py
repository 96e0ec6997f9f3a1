"""Exact (Clopper–Pearson) one-sided bounds on a rate. Each is wrong with chance at most `risk`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from mechanism.audit.losses import Floats


def at_least(hits: ArrayLike, runs: int, risk: float) -> Floats:
    count = np.asarray(hits)
    return np.where(count > 0, betaincinv(np.maximum(count, 1), runs - count + 1, risk), 0.0)


def at_most(hits: ArrayLike, runs: int, risk: float) -> Floats:
    return 1 - at_least(runs - np.asarray(hits), runs, risk)
