"""Weights that come nearer to the released counts than whole records can."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from mechanism.estimates import Reals
from mechanism.model.estimator import Pause, no_pause
from mechanism.model.measured import Measured

_ROUNDS = 4


def raked(
    measured: Measured,
    targets: Reals,
    weights: Reals,
    looseness: float,
    steps: int = 20,
    pause: Pause = no_pause,
) -> Reals:
    """The w that minimises KL(w ‖ `weights`) / `looseness` + Σ (cell − target)² / 2σ².

    So a cell of k rows is trusted as if it had variance `looseness` · k. Gauss-Newton steps on
    ln w keep every weight positive, and each is solved for in so many `steps`.
    """
    precision, shape = looseness * measured.precision, (len(weights), len(weights))

    def fit(logs: Reals) -> tuple[float, Reals, Reals]:
        now = weights * np.exp(logs)
        misses = measured.sums(now) - targets
        return float(now @ logs - now.sum() + precision @ misses**2 / 2), now, misses

    logs = np.zeros(len(weights))
    energy, now, misses = fit(logs)
    for _ in range(_ROUNDS):
        roots = np.sqrt(now)
        hessian = LinearOperator(
            shape,
            lambda v, r=roots: v + r * measured.spread(precision * measured.sums(r * v)),
            dtype=np.float64,
        )
        gradient = roots * (logs + measured.spread(precision * misses))
        change = cg(hessian, -gradient, rtol=1e-6, maxiter=steps, callback=lambda _: pause())[0]
        change /= roots
        for _ in range(10):
            # The step is linear in w as far as it can be, since the counts are.
            factor = np.where(change > -0.5, 1 + change, -0.25 / np.minimum(change, -0.5))
            moved = logs + np.log(factor)
            if (tried := fit(moved))[0] < energy:
                logs, (energy, now, misses) = moved, tried
                break
            change /= 2
    return now
