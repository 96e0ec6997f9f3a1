"""Steps 2(a) and 2(b): the score r, its noise, and the random threshold.

All three are in units of 1/(accuracy · n), in which a neighbour moves r by at most 1. A float64
cannot hold that: at 10^18 rows its rounding alone is dozens of units.
"""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from mechanism.paper.equations import Parameters, real
from mechanism.privacy.budget import precise
from mechanism.privacy.noise import Noise

_BITS = 160


class Spread(NamedTuple):
    """A query's answers across C: `weights[i]` databases say `values[i] / whole`. Values ascend."""

    values: Sequence[int]
    weights: Sequence[int]
    whole: int

    def median(self, rows: int) -> int:
        """Step 2(c), in rows. Of two middle values it is the lower."""
        left = sum(self.weights) / 2
        for value, weight in zip(self.values, self.weights, strict=True):
            if (left := left - weight) <= 0:
                return round(Fraction(value * rows, self.whole))
        raise ValueError("an empty set has no median")


def score(spread: Spread, count: int, rows: int, accuracy: Fraction) -> int:
    """Equation 4 as floor(r · accuracy · n), for a table on which the query counts `count`.

    The error before the floor is far below 1, so a neighbour moves the result by at most 2.
    """
    values, weights, whole = spread

    @cache
    def decay(distance: int) -> int:
        """exp(−distance / accuracy) in fixed point, for a distance in units of 1/(whole · rows)."""
        return int(precise.ldexp(precise.exp(-real(distance / (whole * rows * accuracy))), _BITS))

    distances = [abs(value * rows - count * whole) for value in values]
    split = bisect_right(values, count * whole // rows)
    total = _decayed(distances[:split], weights[:split], decay)
    total += _decayed(distances[split:][::-1], weights[split:][::-1], decay)
    return total * accuracy * rows // (sum(weights) << _BITS)


def _decayed(distances: Sequence[int], weights: Sequence[int], decay: Callable[[int], int]) -> int:
    """Σ weight · decay(distance), from the farthest in, so equal gaps share one exponential."""
    total = 0
    for distance, nearer, weight in zip(distances, [*distances[1:], 0], weights, strict=False):
        total = (total + (weight << _BITS)) * decay(distance - nearer) >> _BITS
    return total


def threshold(phase: Parameters, rows: int, noise: Noise) -> int:
    """Step 2(b): 3/4 + j·γ, with odds 2^−j on j from 0 to 3/(20γ). Rounded up."""
    unit = real(phase.accuracy * rows)
    j = 0
    while not (bits := noise.bits()):
        j += 64
    # Folding a geometric draw keeps its odds, and needs no second try.
    j = (j + 64 - bits.bit_length()) % (int(3 * unit / (20 * phase.gap)) + 1)
    return int(precise.ceil(3 * unit / 4 + j * phase.gap))


def is_hard(spread: Spread, count: int, rows: int, phase: Parameters, noise: Noise) -> bool:
    (noisy,) = noise.laplace([score(spread, count, rows, phase.accuracy)], 2 * phase.scale)
    return noisy < threshold(phase, rows, noise)
