"""The compiled form of queries and statements alike: the counts needed, and the way to a reply."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol, Self

from app.language import Checked, Refused
from app.service.answering.request import Body, Query
from app.service.budget.receipts import Receipt
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.service.cache import Dataset
from app.service.errors import ServiceError
from mechanism.estimates import Estimates
from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.records import Answer, Kind
from mechanism.tabulation import Checklist, Tabulation

Outcome = Answer | Refused


class Released(Protocol):
    """What a work has obtained for a core. All of it is public."""

    kind: Kind
    model: Model
    receipt: Receipt
    refusal: Refused | None
    """Why not every count was checked."""
    most: int
    """The most that it could cost, in units, where that was worked out."""
    provisional: bool
    """The model has yet to take in its purchase."""

    @property
    def changes(self) -> int:
        """The most rows that have changed since its cells were measured."""

    def cells(self, tabulation: Tabulation) -> Estimates: ...

    def checked(self) -> Sequence[Checked] | None:
        """For each checklist, unless nothing is guaranteed."""

    def answers(self) -> Sequence[Outcome]:
        """For each count."""


class Core(ABC):
    """One query or statement on one dataset. Making one may raise `QueryError`."""

    buys = False
    """Its counts come from one purchase, and not from verdicts."""
    light = False
    """Its reply takes so little work that it is made under the lock, and shares the commit."""
    may_fail = False
    """Its reply may prove impossible to work out, so it is rehearsed before anything is paid."""
    uses_records = False
    """Its reply needs the model's weighted records, and not only estimates of cells."""
    lists_counts = False
    """Its reply gives its counts as they were released, and each can be repeated on its own."""
    shows_refusals = False
    """Its reply can have some groups and refuse others."""
    keeps_first_figures = False
    """A repeat has the figures that it first had, and not the best present ones."""

    def __init__(self, dataset: Dataset, query: Query) -> None:
        query.require_coherent()
        self.dataset, self.plan, self.query = dataset, dataset.plan, query

    @property
    @abstractmethod
    def tabulations(self) -> Sequence[Tabulation]:
        """The tables whose cells must be estimated. One that `buys` has a single one."""

    @property
    @abstractmethod
    def checklists(self) -> Sequence[Checklist]:
        """The counts on which its guaranteed intervals rest."""

    @property
    @abstractmethod
    def counts(self) -> Sequence[Predicate]:
        """The same counts one by one, as conditions."""

    @property
    @abstractmethod
    def together(self) -> int:
        """The most counts on which one guaranteed interval rests."""

    @property
    def is_checked(self) -> bool:
        """Whether it has any count to check."""
        return True

    @abstractmethod
    def label(self, position: int | None = None) -> str:
        """What the ledger calls one of its counts, or the whole."""

    def as_purchases(self) -> Sequence[Self]:
        """Forms on a single table. The first is bought, unless an earlier purchase holds one."""
        return [self]

    def rehearse(self, model: Model) -> None:  # noqa: B027
        """Raise now whatever `finish` would raise after a charge."""

    def foresee(self, model: Model | None) -> Body:
        """Roughly its reply, from the model's guesses or else from made-up counts."""
        raise NotImplementedError

    @abstractmethod
    def finish(self, released: Released) -> Body:
        """The draft of its reply."""

    def recall(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Look up what `seal` needs."""

    @abstractmethod
    def seal(self, draft: Body, released: Released, transaction: Transaction) -> Body:
        """Its reply but for the cost, in the transaction that records it."""

    def earlier(self, snapshot: Snapshot, *, refused: bool) -> Body | None:
        """A whole earlier reply, if the asker cannot pay for a new one."""
        return None

    @abstractmethod
    def refused(self, released: Released) -> ServiceError:
        """The `refusal`, with what to do about it."""


def warned(body: Body, warning: str) -> Body:
    return body | {"warnings": [*body.get("warnings", ()), warning]}


def unchecked_because(cause: str) -> str:
    return f"not every count could be checked, so some are bare guesses: {cause}"


def digest(*parts: bytes) -> bytes:
    """The key of a memo."""
    return hashlib.blake2b(b"".join(parts), digest_size=16).digest()


def octets(numbers: Counts) -> bytes:
    return len(numbers).to_bytes(8) + numbers.astype("<i8", copy=False).tobytes()
