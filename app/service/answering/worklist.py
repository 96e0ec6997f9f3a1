"""The queries of one request, as counts to answer in order, and their replies."""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from app.language import Question, Refused
from app.service.budget.receipts import Receipt, as_text, charged
from app.service.errors import ServiceError
from mechanism import predicates
from mechanism.records import Answer

Outcome = Answer | Refused

# How many of a request's counts one transaction looks at.
_SMALLEST_WINDOW, _LARGEST_WINDOW = 8, 1024


@dataclass(frozen=True)
class Query:
    where: str | None = None
    sql: str | None = None
    group_by: Sequence[str] | None = None
    tolerance: int | None = None
    max_cost: float | None = None
    unchecked: bool = False
    params: Sequence[Any] | dict[str, Any] | None = None
    """For a statement."""
    stop_at: float | None = None
    sampling: bool = False

    def require_coherent(self) -> None:
        if self.tolerance is not None and self.unchecked:
            detail = "an unchecked answer has no interval; leave out either tolerance or unchecked"
            raise ServiceError("invalid_query", detail)

    def to_json(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None and v is not False}


@dataclass
class Item:
    """A query on its way to a reply."""

    query: Query
    question: Question
    outcomes: list[Outcome] = field(default_factory=list)
    reply: dict[str, Any] | ServiceError | None = None
    buys: bool = False
    """Its counts come from one purchase, and not from verdicts."""

    def __post_init__(self) -> None:
        self.keys = [predicates.key(predicate) for predicate in self.question.counts]
        self.buys |= self.query.tolerance is not None
        self.receipt = Receipt(as_text(self.query.to_json()))

    @property
    def cost(self) -> int:
        return self.receipt.cost or sum(o.cost for o in self.outcomes if isinstance(o, Answer))

    @cached_property
    def ranges_key(self) -> bytes:
        return hashlib.blake2b(b"".join([b"ranges", *self.keys]), digest_size=16).digest()

    def refusal(self) -> ServiceError | None:
        """Why it has nothing to show. A query that has paid for anything is never refused."""
        refused = [outcome for outcome in self.outcomes if isinstance(outcome, Refused)]
        if not refused or self.cost:
            return None
        shown = any(isinstance(o, Answer) and not o.exact for o in self.outcomes)
        return None if shown and self.question.group_by else ServiceError(*refused[0])

    def wants(self) -> Iterator["Want"]:
        for position in range(len(self.outcomes), len(self.keys)):
            yield Want(self, position, self.keys[position], self.question.counts[position])


class Want(NamedTuple):
    """One count of an item."""

    item: Item
    position: int
    key: bytes
    predicate: predicates.Predicate

    def label(self) -> str:
        return self.item.question.label(self.position)


Assemble = Callable[[Item], dict[str, Any] | ServiceError]


class Worklist:
    def __init__(self, items: Iterable[Item], rows: int) -> None:
        self._items, self._rows = deque(items), rows
        self._window = _LARGEST_WINDOW

    def __bool__(self) -> bool:
        return bool(self._items)

    @property
    def head(self) -> Item:
        return self._items[0]

    def next_wants(self, most: int = _LARGEST_WINDOW) -> list[Want]:
        """All the counts of a query that buys, or else some of those before the next one."""
        if self.head.buys:
            return list(self.head.wants())
        return list(islice(self._plain_wants(), min(self._window, most)))

    def _plain_wants(self) -> Iterator[Want]:
        for item in self._items:
            if item.buys:
                return
            yield from item.wants()

    def finish(self, outcomes: Sequence[Outcome], spent: int, assemble: Assemble) -> list[Item]:
        """Take in the outcomes of the first wants, given when `spent` was spent.

        Returns the items that now have their answer.
        """
        # Where hard queries come often, looking far ahead for repeats is wasted.
        self._window = min(max(4 * len(outcomes), _SMALLEST_WINDOW), _LARGEST_WINDOW)
        answered = []
        for outcome in outcomes:
            item = self.head
            item.outcomes.append(outcome)
            if isinstance(outcome, Answer) and outcome.charges:
                spent += outcome.cost
            if len(item.outcomes) == len(item.keys):
                self._items.popleft()
                item.reply = item.refusal() or assemble(item)
                if isinstance(item.reply, dict):
                    item.reply |= charged(item.cost, spent)
                    answered.append(item)
        return answered
