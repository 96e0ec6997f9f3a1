"""Other weightings of the records, each a draw of what the releases leave unknown."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mechanism.estimates import Reals, signs
from mechanism.kernels.intrinsics import LANES
from mechanism.model.measured import Measured
from mechanism.model.walk import Lanes

_STEPS = 100


def draw(measured: Measured, weights: Reals, rng: np.random.Generator) -> Reals:
    variances = 30 * weights
    prior = signs(len(weights), rng) * np.sqrt(variances)[:, None]
    noise = signs(len(measured.counts), rng)

    def half(start: int) -> Lanes:
        part = slice(start, start + LANES)
        return measured.conditioned(prior[:, part], noise[:, part], variances, _STEPS)

    with ThreadPoolExecutor(2) as pool:
        deviations = np.hstack(list(pool.map(half, (0, LANES))), dtype=np.float64)
    return np.asarray(deviations - np.outer(weights / weights.sum(), deviations.sum(axis=0)))
