"""What a mechanism releases, and the public counters that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from mechanism.predicates import Predicate

Kind = Literal["easy", "hard", "direct", "unchecked", "repeat"]


class Charge(NamedTuple):
    """A line of the ledger, in the units of `budget.WHOLE`."""

    kind: Literal["survey", "verdict", "count", "direct", "forfeit"]
    amount: int


@dataclass(frozen=True)
class Halfspace:
    """The two halfspaces of a hard query: low ≤ rows that match ≤ high."""

    predicate: Predicate
    answer: int
    low: int
    high: int


class Answer(NamedTuple):
    kind: Kind
    count: int  # type: ignore[assignment]  # hides tuple.count
    interval: tuple[int, int] | None
    charges: tuple[Charge, ...] = ()
    halfspace: Halfspace | None = None

    @property
    def cost(self) -> int:
        return sum(charge.amount for charge in self.charges)

    def repeated(self) -> "Answer":
        return Answer("repeat", self.count, self.interval)


@dataclass(frozen=True)
class Round:
    """One released round of the opening survey. `content` is JSON."""

    charge: int
    content: dict[str, Any]


class Stake(NamedTuple):
    """The most that a run of up to `queries` verdicts can cost: one hard verdict and its count."""

    amount: int
    queries: int


class Tally(NamedTuple):
    """Units spent, hard verdicts given, and verdicts given in all."""

    spent: int = 0
    hard: int = 0
    asked: int = 0

    def after(self, answers: Sequence[Answer]) -> "Tally":
        spent, hard, asked = self
        for answer in answers:
            if answer.charges:
                spent += answer.cost
            hard += answer.kind == "hard"
            asked += answer.kind in ("easy", "hard")
        return Tally(spent, hard, asked)

    def forfeiting(self, stake: Stake) -> "Tally":
        """The tally if the run's outcome is lost: the worst that could have happened."""
        return Tally(self.spent + stake.amount, self.hard + 1, self.asked + stake.queries)
