"""Weighted sums of estimates. SciPy's sparse product would first copy float32 as float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mechanism.kernels.jit import kernel

_Reals = NDArray[np.float64]


@kernel
def weighted_sums(
    starts: NDArray[np.int64],
    cells: NDArray[np.int64],
    weights: _Reals,
    values: _Reals,
    deviations: NDArray[np.floating[Any]],
) -> tuple[_Reals, _Reals]:
    """Sum k is over the `cells` and `weights` from `starts[k]` to the next. No bound is checked."""
    totals, moves = np.zeros(len(starts) - 1), np.zeros((len(starts) - 1, deviations.shape[1]))
    for k in range(len(totals)):
        for entry in range(starts[k], starts[k + 1]):
            weight, cell = weights[entry], np.uint64(cells[entry])
            totals[k] += weight * values[cell]
            for replicate in range(deviations.shape[1]):
                moves[k, replicate] += weight * deviations[cell, replicate]
    return totals, moves
