"""The polytope of section 5.1, with its slabs exactly as they were cut.

`Polytope.of` widens a slab that its centre does not sit well inside. That suits `median`, whose
answers are noisy enough to contradict each other. Here only the starting point may give way.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from mechanism.bitsets import packed
from mechanism.polytope import Polytope, Vector


def exact_polytope(members: NDArray[np.bool_], low: Vector, high: Vector) -> Polytope | None:
    """None if the slabs have no volume in common.

    `members` is shaped (slabs, coordinates), and the bounds are shares of the total weight.
    """
    size = members.shape[1]
    loose = Polytope.of(size, packed(members), low, high)
    # A bound at 0 or 1 excludes nothing, and must not keep a point away from that face.
    low, high = np.where(low > 0, low, -high) * size, np.where(high < 1, high, 2 - low) * size
    slabs = sparse.csr_array(members, dtype=np.float64)

    def room(point: Vector) -> Vector:
        inside = slabs @ point
        return np.concatenate([inside - low, high - inside])

    centre, outer = loose.centre, room(loose.centre)
    if (outer <= 0).any():
        if (deepest := _deepest(slabs, low, high)) is None or ((inner := room(deepest)) <= 0).any():
            return None
        # The solver's point is lopsided, so go most of the way to the edge, toward the even one.
        edge = (inner / np.maximum(inner - outer, inner)).min()
        centre = deepest + 0.9 * edge * (centre - deepest)
    return replace(loose, low=low, high=high, centre=centre)


def _deepest(slabs: sparse.csr_array, low: Vector, high: Vector) -> Vector | None:
    """Weights with mean 1 that keep the largest share of every slab's width from its two sides."""
    size, width = slabs.shape[1], (high - low)[:, None]
    result = linprog(
        c=np.append(np.zeros(size), -1),
        A_ub=sparse.block_array([[slabs, width], [-slabs, width]]),
        b_ub=np.concatenate([high, -low]),
        A_eq=np.append(np.ones(size), 0)[None],
        b_eq=[size],
        bounds=[(0, None)] * size + [(None, None)],
    )
    if not result.success:
        raise ArithmeticError(f"no starting point was found for the walk: {result.message}")
    return np.maximum(result.x[:-1], 0) if result.x[-1] > 0 else None
