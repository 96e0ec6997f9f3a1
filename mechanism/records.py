"""What a mechanism releases, and the public counters that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from mechanism.estimates import is_weak
from mechanism.predicates import Predicate

if TYPE_CHECKING:
    from mechanism.tabulation import NoisyTable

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


class _AnswerTuple(NamedTuple):
    kind: Kind
    count: int  # type: ignore[assignment]  # hides tuple.count
    interval: tuple[int, int] | None
    charges: tuple[Charge, ...] = ()
    halfspace: Halfspace | None = None


class Answer(_AnswerTuple):
    """A tuple of five, which unpacks and compares as such, with more attributes by name alone.

    `interval` is guaranteed. `likely` lies inside it and holds `count`, and is not guaranteed.
    """

    stderr: float | None = None
    likely: tuple[int, int] | None = None
    unclipped: int | None = None
    """The noisy count as it was drawn. It may be negative, and sums of it have no bias."""
    table: "NoisyTable | None" = None
    """What was measured, for `Estimator.add_release`. Of a purchase's answers, the first has it."""
    exact = False
    """The schema proves the count, and nothing was read."""

    def __new__(
        cls,
        kind: Kind,
        count: int,
        interval: tuple[int, int] | None,
        charges: tuple[Charge, ...] = (),
        halfspace: Halfspace | None = None,
        *,
        stderr: float | None = None,
        likely: tuple[int, int] | None = None,
        unclipped: int | None = None,
        table: "NoisyTable | None" = None,
        exact: bool = False,
    ) -> Self:
        self = tuple.__new__(cls, (kind, count, interval, charges, halfspace))
        self.stderr, self.likely, self.unclipped = stderr, likely, unclipped
        self.table, self.exact = table, exact
        return self

    def _replace(self, /, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)

    __replace__ = _replace

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, stderr={self.stderr}, likely={self.likely})"

    @property
    def cost(self) -> int:
        return sum(charge.amount for charge in self.charges)

    @property
    def weak(self) -> bool:
        """Whether the count is too uncertain to use."""
        return self.stderr is not None and is_weak(self.count, self.stderr)

    def repeated(self) -> "Answer":
        return self._replace(kind="repeat", charges=(), halfspace=None, table=None)


@dataclass(frozen=True)
class Round:
    """One released round of the opening survey. `content` is JSON."""

    charge: int
    content: dict[str, Any]


class Reservation(NamedTuple):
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
            asked += answer.kind in ("easy", "hard") and not answer.exact
        return Tally(spent, hard, asked)

    def forfeiting(self, reservation: Reservation) -> "Tally":
        """The tally if the run's outcome is lost: the worst that could have happened."""
        return Tally(
            self.spent + reservation.amount, self.hard + 1, self.asked + reservation.queries
        )
