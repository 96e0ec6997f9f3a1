"""The objective as a problem in the weights of fixed records, and its linear response.

    Σ (w · ln(w / start) − w) + Σ precision · (M·w − target)² / 2

Both are solved on the records' side of the system, not the values'. That weighs overlapping
releases rightly at every step, and settles the largest counts first.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from mechanism.estimates import Reals
from mechanism.model.design import DesignMatrix
from mechanism.model.walk import Lanes

_LIGHTEST = 1e-6


@dataclass(frozen=True)
class Raking:
    matrix: DesignMatrix
    precision: Reals

    def weights(self, targets: Reals, start: Reals, guess: Reals, steps: int) -> Reals:
        """The minimum, from a `guess` at it. Working on their roots keeps the weights positive."""
        matrix, precision = self.matrix, self.precision

        def objective(roots: Reals) -> tuple[float, Reals]:
            weights = roots**2 + _LIGHTEST
            logs, misses = np.log(weights / start), matrix.times(weights) - targets
            value = weights @ (logs - 1) + start.sum() + precision @ misses**2 / 2
            return value, 2 * roots * (logs + matrix.transposed_times(precision * misses))

        options = {"maxiter": steps, "maxcor": 3, "ftol": 1e-9}
        found = minimize(objective, np.sqrt(guess), jac=True, method="L-BFGS-B", options=options)
        return np.asarray(found.x**2 + _LIGHTEST)

    def response(self, misses: Lanes, variances: Reals, steps: int) -> Lanes:
        """In each lane, how weights of these `variances` move if the targets move by `misses`.

        It takes conjugate gradients on the lanes side by side.
        """
        # In these units, single precision holds the squares at any size of table.
        total, unit = variances.sum(), np.float32(np.abs(misses).max(initial=1))
        matrix, roots = self.matrix, np.sqrt(variances / total).astype(np.float32)[:, None]
        precision = (total * self.precision).astype(np.float32)[:, None]
        residual = roots * matrix.transposed_times_lanes(precision * (misses / unit))
        found, direction = np.zeros_like(residual), residual.copy()
        square = first = _dots(residual, residual)
        for _ in range(steps):
            if (square <= 1e-12 * first).all():
                break
            moved = precision * matrix.times_lanes(roots * direction)
            product = matrix.transposed_times_lanes(moved)
            product *= roots
            product += direction
            length = square / _dots(direction, product)
            found += length * direction
            residual -= length * product
            before, square = square, _dots(residual, residual)
            direction *= square / before
            direction += residual
        return np.asarray(unit * roots * found)


def _dots(first: Lanes, second: Lanes) -> Lanes:
    return np.asarray(np.einsum("rl,rl->l", first, second) + np.float32(1e-30))
