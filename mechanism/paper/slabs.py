"""The polytope of section 5.1, with its slabs exactly as they were cut.

`Polytope.of` pulls a centre toward the slabs with a penalty and widens those that it misses. That
suits `median`, whose records already fit the table. Over the whole domain a table may fill a tiny
corner, and nearly every slab would be widened. So here the slabs are barriers, which never give.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve

from mechanism.kernels.bitsets import packed, transposed
from mechanism.model.polytope import Polytope, Vector

_MAX_STEPS = 400


def exact_polytope(
    members: NDArray[np.bool_], low: Vector, high: Vector, start: Vector | None = None
) -> Polytope | None:
    """None if the slabs have no volume in common.

    `members` is shaped (slabs, coordinates), and the bounds are shares of the total weight.
    `start` is the `duals` of a polytope with the first of these slabs.
    """
    size = members.shape[1]
    # A bound at 0 or 1 excludes nothing, and must not push the centre away from that face.
    low, high = np.where(low > 0, low, -high) * size, np.where(high < 1, high, 2 - low) * size
    duals = np.zeros(len(members) + 1)
    known = np.ones(1) if start is None else start
    duals[: len(known)] = known
    found = _centre(np.vstack([np.ones(size), members]), low, high, duals)
    return found and Polytope(transposed(packed(members), size), low, high, *found)


def _centre(
    sets: NDArray[np.float64], low: Vector, high: Vector, duals: Vector
) -> tuple[Vector, Vector] | None:
    """The weights that maximise the sum of the logarithms of all slacks, and their duals.

    Newton's method on the dual, where a weight is 1/z and z sums the duals of the `sets` that hold
    it. Set 0 is the total, which is a slab of no width.
    """
    size = sets.shape[1]
    middle, half = np.append(size, (low + high) / 2), np.append(0, (high - low) / 2)

    def objective(duals: Vector, z: Vector) -> float:
        root = np.hypot(1, duals * half)
        return float(duals @ middle + (root - np.log1p(root)).sum() - np.log(z).sum())

    z = duals @ sets
    for _ in range(_MAX_STEPS):
        # Every point of the polytope would make this at least z · weights, which is positive.
        if duals @ middle + np.abs(duals) @ half <= 0:
            return None
        root = np.hypot(1, duals * half)
        gradient = middle + duals * half**2 / (1 + root) - sets @ (1 / z)
        # Weights span many orders of magnitude: factor the Hessian's root, never the Hessian.
        factor = np.vstack([(sets / z).T, np.diag(half / np.sqrt(root * (1 + root)))])
        direction = -cho_solve((np.linalg.qr(factor, mode="r"), False), gradient)
        change, slope = direction @ sets, gradient @ direction
        if -slope < 0.01:
            weights = (1 - change / z) / z  # the step's own estimate meets every set's sum
            inside = sets[1:] @ weights
            if ((low < inside) & (inside < high)).all():
                return weights, duals
        length, before = min(1.0, 0.9 / max(float((-change / z).max()), 1e-9)), objective(duals, z)
        while length > 1e-9 and (
            objective(duals + length * direction, z + length * change)
            > before + length * slope / 10
        ):
            length /= 2
        duals, z = duals + length * direction, z + length * change
    return None
