"""A point deep inside the polytope, by Newton's method on the dual of the analytic centre.

The centre maximises Σ ln w − Σ (slab's weight − target)² / (2·softness). The penalty gives it a
solution whatever the targets. There w = 1/z, with z a record's sum of dual variables: one for the
total, and one for each slab that holds the record.

With ln w alone, a record that lies in several heavy slabs takes much of their weight. So beyond
`_HEAVY` the dual's logarithm goes on as a parabola, and further weight is spread out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from mechanism.kernels.bitsets import Bits
from mechanism.kernels.intrinsics import popcount
from mechanism.kernels.jit import kernel

Vector = NDArray[np.float64]

_BITS_OF_OCTET = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.float64)
_MAX_STEPS = 40
_HEAVY = 2.0


@dataclass(frozen=True)
class Incidence:
    """Which records are in which slabs, both ways round. Entry 0 of a dual vector is the total."""

    members: Bits
    rows: Bits

    @property
    def _octets(self) -> NDArray[np.uint8]:
        return self.rows.view(np.uint8)

    def sums(self, weights: Vector) -> Vector:
        """The total weight, then each slab's."""
        by_slab = _sum_by_octet(self._octets, weights) @ _BITS_OF_OCTET
        return np.concatenate([[weights.sum()], by_slab.ravel()[: len(self.members)]])

    def spread(self, duals: Vector) -> Vector:
        """For each record, the sum of the duals that apply to it."""
        padded = np.zeros(self.rows.shape[1] * 64)
        padded[: len(self.members)] = duals[1:]
        return _look_up(self._octets, padded.reshape(-1, 8) @ _BITS_OF_OCTET.T, duals[0])


def analytic_centre(
    incidence: Incidence, targets: Vector, tolerance: Vector, start: Vector | None = None
) -> tuple[Vector, Vector]:
    """Positive weights with mean 1, and their duals. Slabs that agree come within `tolerance`."""
    records = len(incidence.rows)
    goal = np.concatenate([[records], targets])
    softness = np.concatenate([[0], tolerance * np.minimum(tolerance, 1) / 8])
    enough = np.concatenate([[records], tolerance]).min() / 8
    duals = np.zeros(len(goal))
    known = np.ones(1) if start is None else start
    duals[: len(known)] = known

    def objective(duals: Vector, z: Vector) -> float:
        beyond = np.maximum(1 - _HEAVY * z, 0)
        barrier = beyond + beyond**2 / 2 - np.log(np.maximum(z, 1 / _HEAVY))
        return float(goal @ duals + softness @ duals**2 / 2 + barrier.sum())

    # The Hessian at equal weights is cheap to count, and preconditions every step.
    overlaps = cho_factor(_overlaps(incidence.members, records) + np.diag(softness + 1e-6))
    shape = (len(goal), len(goal))
    preconditioner = LinearOperator(shape, lambda v: cho_solve(overlaps, v, check_finite=False))
    z = incidence.spread(duals)
    for _ in range(_MAX_STEPS):
        gradient = goal + softness * duals - incidence.sums(_weights(z))
        if np.abs(gradient).max() < enough:
            break
        curvature = np.maximum(z, 1 / _HEAVY) ** -2
        hessian = LinearOperator(
            shape, lambda v, c=curvature: incidence.sums(incidence.spread(v) * c) + softness * v
        )
        direction, _ = cg(hessian, -gradient, rtol=0.03, maxiter=40, M=preconditioner)
        change = incidence.spread(direction)
        length, before = 1.0, objective(duals, z)
        while length > 1e-9 and not objective(duals + length * direction, z + length * change) < (
            before + 0.1 * length * gradient @ direction
        ):
            length /= 2
        if length <= 1e-9:
            break
        duals, z = duals + length * direction, z + length * change
    weights = _weights(z)
    return weights * (records / weights.sum()), duals


def _weights(z: Vector) -> Vector:
    return 1 / np.maximum(z, 1 / _HEAVY) + _HEAVY * np.maximum(1 - _HEAVY * z, 0)


@kernel
def _sum_by_octet(octets: NDArray[np.uint8], weights: Vector) -> Vector:
    sums = np.zeros((octets.shape[1], 256))
    for record in range(len(octets)):
        for place in range(octets.shape[1]):
            sums[place, octets[record, place]] += weights[record]
    return sums


@kernel
def _look_up(octets: NDArray[np.uint8], tables: Vector, base: float) -> Vector:
    result = np.empty(len(octets))
    for record in range(len(octets)):
        total = base
        for place in range(octets.shape[1]):
            total += tables[place, octets[record, place]]
        result[record] = total
    return result


@kernel
def _overlaps(members: Bits, records: int) -> Vector:
    result = np.empty((len(members) + 1, len(members) + 1))
    result[0, 0] = records
    for first in range(len(members)):
        for second in range(first + 1):
            shared = 0
            for word in range(members.shape[1]):
                shared += popcount(members[first, word] & members[second, word])
            result[first + 1, second + 1] = result[second + 1, first + 1] = shared
        result[0, first + 1] = result[first + 1, 0] = result[first + 1, first + 1]
    return result
