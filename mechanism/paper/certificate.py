"""What the paper leaves asymptotic, as numbers: the privacy cost and the confidence.

docs/paper.md has both arguments.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from mechanism.paper.equations import Parameters, real
from mechanism.privacy.budget import RenyiBudget, precise, rounded

# A median that is off by more than the accuracy leaves r at most (1 + 1/e)/2, and the lowest
# threshold is 3/4. This is the distance between the two, rounded down.
_MARGIN = Fraction(66, 1000)


def verdict_cost(scale: float, order: float) -> Fraction | None:
    """The coin's cost u for any verdict that is (1/scale)-differentially private, rounded up.

    The left side of the coin's inequality is convex in the two neighbours' chances of "hard", so
    only the corners of their region matter: randomised response, both ways round. None if no
    charge covers it at this Rényi order.
    """
    eta, a = 1 / precise.mpf(scale), precise.mpf(order) - 1
    likely = 1 / (1 + precise.exp(-eta))
    up = likely * precise.exp(a * eta)
    if up >= 0.99:
        return None
    # The corners have the terms `up` and down = (1 − likely)·e^(−aη), in either role. The worse
    # needs e^κ = 1 + (up + down − 1) / (1 − up). As a product, that numerator does not cancel.
    excess = 2 * precise.sinh(order * eta / 2) * precise.sinh(a * eta / 2) / precise.cosh(eta / 2)
    return rounded(precise.log1p(excess / (1 - up)) / (order * a), up=True)


def count_cost(scale: float) -> Fraction:
    """An η-differentially private release costs η²/2 at every order (Bun and Steinke, 2016)."""
    return 1 / (2 * Fraction(scale) ** 2)


def delta_of(cost: Fraction, budget: RenyiBudget) -> float:
    """The delta, at the budget's epsilon, of releases that cost this much together."""
    order = precise.mpf(budget.order)
    exponent = (order - 1) * (order * real(cost) - budget.epsilon + precise.log(1 - 1 / order))
    return math.nextafter(float(precise.exp(exponent) / order), math.inf)


def rows_for_confidence(phases: Sequence[Parameters], confidence: float) -> int:
    """The rows from which all answers are within the bound with this probability.

    With x = accuracy · n, one answer misses with probability at most
    exp(−(0.066·x − 1) / the score's noise scale).
    """
    last = phases[-1]
    scale = 2 * max(phase.scale for phase in phases)
    odds = precise.log(last.k / (1 - precise.mpf(confidence)))
    return int(precise.ceil((scale * odds + 1) / real(_MARGIN * last.accuracy)))
