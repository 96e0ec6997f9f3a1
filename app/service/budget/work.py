"""What a request asks of a dataset's transactions, and what a transaction lets it plan from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection

from app.service.budget import receipts
from app.service.budget.receipts import Receipt
from app.service.budget.transaction import Transaction
from app.service.cache import Dataset
from app.service.people.access import Caller
from app.storage.answers import Found
from app.storage.datasets import State
from mechanism.records import Reservation


class Snapshot(NamedTuple):
    """Public state, read under the lock. `found` has the stored answers to everyone's `keys`."""

    connection: Connection
    dataset: Dataset
    state: State
    found: Found


class Work(ABC):
    """In each transaction: `keys`, then `plan`, then `take`. It is true until it is done."""

    begun = False
    """It has had a transaction."""

    @abstractmethod
    def __bool__(self) -> bool: ...

    @property
    def buys(self) -> bool:
        """Its next step may be a purchase, which takes a transaction alone."""
        return False

    @property
    @abstractmethod
    def receipt(self) -> Receipt:
        """Of the query in hand."""

    def keys(self, most: int) -> Iterable[bytes]:
        """Those of the counts, at most so many unless it buys, that it wants next."""
        return ()

    def plan(self, snapshot: Snapshot, quota: int) -> Reservation | None:
        """What must be reserved for its next step. If this raises, the work is as it was."""
        return None

    def do_without_model(self) -> bool:
        """The model that `plan` waited for is slow or has failed. False unless it can go on."""
        return False

    @abstractmethod
    def take(self, transaction: Transaction) -> None:
        """Do as much of what was planned as the transaction allows."""


@dataclass(eq=False)
class QueuedRequest:
    """With an `error`, the transaction has done nothing for it."""

    caller: Caller
    work: Work
    error: Exception | None = None
    dismissed: bool = False


class Reporting(Work):
    """Ends a query that needs nothing more of the table: its reply goes into the history."""

    def __init__(self, receipt: Receipt, body: dict[str, Any]) -> None:
        self._receipt, self._body, self.begun = receipt, body, receipt.cost > 0
        self.reply: dict[str, Any] = {}

    def __bool__(self) -> bool:
        return not self.reply

    @property
    def receipt(self) -> Receipt:
        return self._receipt

    def take(self, transaction: Transaction) -> None:
        self.reply = report(transaction, self._receipt, self._body)


def report(transaction: Transaction, receipt: Receipt, body: dict[str, Any]) -> dict[str, Any]:
    reply = body | receipts.charged(receipt.cost, transaction.tally.spent)
    transaction.write(receipt, receipts.as_text(reply))
    if reply["kind"] != "unchecked":
        transaction.bookmark(receipt)
    return reply
