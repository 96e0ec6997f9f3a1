"""The tables that agree with the hard answers: weights on records, held between slabs.

Weights are at least 0 and add up to the number of records, so the average weight is 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from mechanism.kernels.bitsets import Bits, transposed
from mechanism.model.centre import Incidence, analytic_centre

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Polytope:
    """low ≤ (weight of the records in a slab) ≤ high. `centre` is strictly inside.

    `rows` has, for each record, the bitset of the slabs that it is in. `duals` can start the search
    for the centre of a polytope with the same records and more slabs.
    """

    rows: Bits
    low: Vector
    high: Vector
    centre: Vector
    duals: Vector

    @classmethod
    def of(
        cls, records: int, members: Bits, low: Vector, high: Vector, duals: Vector | None = None
    ) -> Self:
        """The polytope for slabs with these bitsets of records and bounds, as shares of the total.

        Noisy answers can contradict each other. A slab that does not hold the centre with a margin
        of an eighth of its width is widened until it does, so the polytope is never empty.
        """
        low, high = low * records, high * records
        margin = np.maximum((high - low) / 8, 1e-6)
        incidence = Incidence(members, transposed(members, records))
        # A slab's middle is a noisy answer. Aim instead at its nearest point to equal weights.
        targets = np.clip(incidence.sums(np.ones(records))[1:], low + 2 * margin, high - 2 * margin)
        centre, duals = analytic_centre(incidence, targets, margin, duals)
        inside = incidence.sums(centre)[1:]
        low, high = np.minimum(low, inside - margin), np.maximum(high, inside + margin)
        return cls(incidence.rows, low, high, centre, duals)
