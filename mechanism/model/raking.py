"""The objective as a problem in the weights of fixed records, and its linear response.

    Σ (w · ln(w / start) − w) + Σ gain · (M·w − target)² / 2σ²

Both are solved on the records' side of the system, not the values'. That weighs overlapping
releases rightly at every step, and settles the largest counts first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from mechanism.domain import Codes
from mechanism.estimates import Reals
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.design import DesignMatrix
from mechanism.model.measurements import LinearMeasurement
from mechanism.model.releases import Survey
from mechanism.model.walk import Lanes

# One gain for all values: enough to take most of the records' sampling error out of them.
_GAIN = 10
# Single precision cannot solve for a count that cuts a variance by more than this factor.
_SHARPEST = 1e8
LIGHTEST = 1e-6


@dataclass(frozen=True)
class Raking:
    matrix: DesignMatrix
    sigmas: Reals
    gain: float

    @classmethod
    def of(
        cls, survey: Survey, records: Codes, grain: float, later: Sequence[LinearMeasurement] = ()
    ) -> Self:
        """For the survey and then the `later` releases, on records of about `grain` rows each."""
        every, gain = [*survey.measurements, *later], _GAIN * (1 + max(grain, 1))
        matrix = DesignMatrix(records, BitIndex(survey.domain, records), every)
        least = (gain * survey.rows / _SHARPEST) ** 0.5
        return cls(matrix, np.maximum(matrix.each([each.sigma for each in every]), least), gain)

    @property
    def precision(self) -> Reals:
        return self.gain / self.sigmas**2

    def weights(self, targets: Reals, start: Reals, steps: int) -> Reals:
        """The minimum. Working on their roots keeps the weights positive."""
        matrix, precision = self.matrix, self.precision

        def objective(roots: Reals) -> tuple[float, Reals]:
            weights = roots**2 + LIGHTEST
            logs, misses = np.log(weights / start), matrix.times(weights) - targets
            value = weights @ (logs - 1) + start.sum() + precision @ misses**2 / 2
            return value, 2 * roots * (logs + matrix.transposed_times(precision * misses))

        options = {"maxiter": steps, "maxcor": 3, "ftol": 1e-9}
        found = minimize(objective, np.sqrt(start), jac=True, method="L-BFGS-B", options=options)
        return np.asarray(found.x**2 + LIGHTEST)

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
