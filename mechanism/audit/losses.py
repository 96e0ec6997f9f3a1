"""Laws of the privacy loss, on a grid.

The loss of an outcome is ln(P / Q), for its chances on two neighbouring tables. A loss between two
grid points is split between them so that both P and Q keep their mass. Merging the two parts again
gives the true outcome back, so the split one tells an analyst at least as much: every delta that is
computed on the grid errs upward.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Floats = NDArray[np.float64]
Cells = NDArray[np.int64]

# Less than 1e-32 of a Gaussian lies further out, and is dropped.
_SIGMAS = 12


class Law(NamedTuple):
    """Under P, the loss is `first + i` grid steps with chance `chances[i]`."""

    first: int
    chances: Floats


def split(losses: Floats, spacing: float) -> tuple[Cells, Floats, Floats]:
    """The grid point below each loss, the share that goes to it, and the share for the next."""
    cells = np.floor(losses / spacing).astype(np.int64)
    # Each share has its own formula: a rare verdict's is too small to survive 1 − other.
    above = np.maximum(losses - cells * spacing, 0)
    below = np.maximum((cells + 1) * spacing - losses, 0)
    return cells, np.expm1(below) / math.expm1(spacing), np.expm1(-above) / math.expm1(-spacing)


def discrete_gaussian(sigma: float) -> tuple[Cells, Floats]:
    """The values of the noise, and their chances."""
    reach = math.ceil(_SIGMAS * sigma) + 1
    values = np.arange(-reach, reach + 1)
    weights = np.exp(-0.5 * (values / sigma) ** 2)
    return values, weights / weights.sum()


def count_law(sigma: float, spacing: float, shift: int = 1) -> Law:
    """One count with discrete Gaussian noise, which a neighbour moves by `shift`."""
    values, chances = discrete_gaussian(sigma)
    return _gathered(shift * (values + shift / 2) / sigma**2, chances, spacing)


def gaussian_law(cost: float, spacing: float) -> Law:
    """Any number of continuous Gaussian counts whose costs, 1 / (2σ²) each, add up to `cost`."""
    if cost <= 0:
        return Law(0, np.ones(1))
    spread = math.sqrt(2 * cost)
    first, last = (math.floor((cost + side * spread) / spacing) for side in (-_SIGMAS, _SIGMAS))
    edges = np.arange(first, last + 2) * spacing
    under_p, under_q = (_between((edges - mean) / spread) for mean in (cost, -cost))
    return _gathered(np.log(under_p / under_q), under_p, spacing)


def expected(values: Floats, law: Law) -> Floats:
    """For each loss so far, the mean of `values` after one more draw from `law`."""
    reach = np.arange(law.first, law.first + len(values) + len(law.chances) - 1)
    return np.correlate(np.append(values, 1.0)[np.clip(reach, 0, len(values))], law.chances)


def _between(edges: Floats) -> Floats:
    """The standard normal's mass between adjacent edges, with full precision in both tails."""
    mass: Floats = np.where(edges[:-1] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges)))
    return mass


def _gathered(losses: Floats, chances: Floats, spacing: float) -> Law:
    cells, lower, upper = split(losses, spacing)
    first = int(cells.min())
    places = np.concatenate([cells, cells + 1]) - first
    sums = np.bincount(places, np.concatenate([chances * lower, chances * upper]))
    return Law(first, sums.astype(np.float64))
