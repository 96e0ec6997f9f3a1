"""Runs one read of the real code on two neighbouring tables, and sees how far it moves.

Nothing here takes a sensitivity on trust: the exact and ledger methods price what is found.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mechanism.audit.target import Target, neighbours
from mechanism.privacy.budget import as_share, spent_before
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.table import PrivateTable

Read = Callable[[Target], object]


class Move(NamedTuple):
    """A value that gets Gaussian noise of this `sigma` lies `shift` apart on the two tables."""

    sigma: float
    shift: int


class Spy:
    """Keeps what it is asked to add noise to, and releases nothing. Its bits are fixed."""

    def __init__(self, bits: int = 0) -> None:
        self._bits = bits
        self.values: list[tuple[float, int]] = []

    def gaussian(self, counts: Sequence[int], sigma: float) -> list[int]:
        self.values += [(sigma, count) for count in counts]
        return [0] * len(counts)

    def laplace(self, counts: Sequence[int], scale: float) -> list[int]:
        raise ValueError("the median mechanism has no charge for Laplace noise")

    def select(self, scores: Sequence[int], scale: float, picks: int) -> list[int]:
        raise ValueError("a selection is for the meter")

    def bits(self) -> int:
        return self._bits


def moves(plan: MedianPlan, read: Read, kind: type[Target] = Target) -> tuple[list[Move], float]:
    """What `read` hands to the noise, with every verdict hard; and the cost that it is charged."""
    spies = Spy(), Spy()
    for spy, table in zip(spies, neighbours(plan), strict=True):
        read(target := kind(plan, table, spy))
    found = [
        Move(sigma, abs(ours - theirs))
        for (sigma, ours), (_, theirs) in zip(spies[0].values, spies[1].values, strict=True)
    ]
    charged = as_share(target.tally.spent - spent_before(plan.policy)) * float(plan.budget.total)
    return [move for move in found if move.shift], charged


def hard_answer(target: Target) -> object:
    return target.ask(0, 1)


def calibration(target: Target) -> object:
    return target.calibrate(target.plan.design.charge)


def purchase(target: Target) -> object:
    return target.ask_within(target.plan.bound)


def moments(target: Target) -> object:
    return target.moments()


def bought_sum(target: Target) -> object:
    return target.buy_sum()


def flips(plan: MedianPlan, kind: type[Target] = Target) -> list[tuple[int, int]]:
    """The chances over 2^64 of a hard verdict on the two tables, at every error, in both orders."""
    (ours, theirs), flagged = neighbours(plan), plan.rows // 2
    found = {
        (_chance(kind, plan, ours, guess), _chance(kind, plan, theirs, guess))
        for guess in range(max(flagged - plan.bound - 1, 0), flagged + 1)
    }
    return sorted(found | {(y, x) for x, y in found})


def _chance(kind: type[Target], plan: MedianPlan, table: PrivateTable, guess: int) -> int:
    """The least bits for which the running code says "easy", found among the coin's entries."""

    def is_easy(bits: int) -> bool:
        return kind(plan, table, Spy(bits)).run(guess, 1)[0].kind == "easy"

    entries = sorted(plan.coin.entries)
    least = entries[bisect_left(entries, True, hi=len(entries) - 1, key=is_easy)]
    if not is_easy(least) or is_easy(least - 1):
        raise ArithmeticError("a verdict does not follow any entry of the coin")
    return least
