"""What a transaction asks of a request, and the public state that the request may plan from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from sqlalchemy import Connection

from app.service.budget.receipts import Receipt
from app.service.budget.transaction import Prepaid, Transaction
from app.service.cache import Dataset
from app.service.errors import RevisedError
from app.service.people.access import Caller
from app.storage import memos, replies
from app.storage.answers import Found, Stored
from app.storage.datasets import State
from mechanism.errors import TooCostlyError, in_percent
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.records import Reservation

MOST_COUNTS = 256
"""In one transaction, for its requests to share. It bounds how long others wait for the next."""


class Snapshot(NamedTuple):
    """`found` has the stored answers to everyone's `keys`.

    The asker's share has `quota` left, and their request may spend `allowed` more.
    """

    connection: Connection
    dataset: Dataset
    state: State
    found: Found
    quota: int
    allowed: int

    @property
    def spendable(self) -> int:
        return min(WHOLE - self.state.spent, self.quota, self.allowed)

    def verdicts(self, flips: int = 1, model: Model | None = None) -> Reservation:
        """The reservation for so many flips, up to the first hard one. Raises RefusalError."""
        needed = loop.reservation(self.dataset.plan, self.state.tally, flips, self.quota, model)
        self.afford(needed.amount)
        return needed

    def afford(self, amount: int) -> None:
        """Raises RefusalError unless the dataset, the share and the request can each pay it."""
        self.require_present()
        loop.afford(amount, self.state.tally, self.quota)
        if amount > self.allowed:
            raise TooCostlyError(
                f"the next step may cost {in_percent(as_share(amount))} of the budget, "
                "more than you allowed; allow more to go on"
            )

    def require_present(self) -> None:
        """Rows that a revision has replaced are read no more, at any price."""
        if self.state.revision != self.dataset.revision:
            raise RevisedError

    def stored(self, key: bytes) -> Sequence[Stored]:
        """The answers to a count that was among the `keys`."""
        return self.found.get(self.dataset.stored_key(key), ())

    def memo(self, key: bytes) -> Any:
        return memos.find(self.connection, self.state.id, self.dataset.stored_key(key))

    def bookmarked(self, key: bytes) -> dict[str, Any] | None:
        """The reply in the history that `Transaction.bookmark` put under this key."""
        line = self.memo(key)
        return None if line is None else replies.at(self.connection, self.state.id, line)


class Work(Protocol):
    """One query's part in a transaction: `keys`, then `plan`, then `read`."""

    receipt: Receipt
    stale: bool
    """It can do nothing until it has been outside the lock."""

    @property
    def done(self) -> bool: ...

    @property
    def buys(self) -> bool:
        """Its next step may be a purchase, which takes a transaction alone."""

    def keys(self, most: int) -> Iterable[bytes]:
        """Those of the counts that it wants next, of which it will flip at most so many."""

    def plan(self, snapshot: Snapshot) -> Reservation | Prepaid | None:
        """What must be reserved for its next step."""

    def read(self, transaction: Transaction) -> None: ...


@dataclass(eq=False)
class QueuedRequest:
    """Its `works` go in order, up to the first that pays or is left unfinished."""

    caller: Caller
    allowed: int
    """What it may still spend, in units."""
    works: Sequence[Work] = ()
    counts: int = MOST_COUNTS
    """The most that its next transaction should look at."""
    begun: bool = False
    has_paid: bool = False
    error: Exception | None = None
    """With one, nothing that its works hold may be shown."""
