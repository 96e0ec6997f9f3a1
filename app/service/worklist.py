"""The queries of one request, as counts to answer in order, and their replies."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from pydantic_core import to_json

from app.language import Question, Refused
from app.service.errors import ServiceError
from mechanism import predicates
from mechanism.privacy.budget import WHOLE, as_share
from mechanism.records import Answer

Outcome = Answer | Refused

# How many counts one turn looks at. The largest bounds how long a batch keeps others waiting.
_SMALLEST_WINDOW, _LARGEST_WINDOW = 8, 1024


@dataclass(frozen=True)
class Query:
    where: str | None = None
    sql: str | None = None
    group_by: Sequence[str] | None = None
    tolerance: int | None = None
    max_cost: float | None = None
    unchecked: bool = False

    def to_json(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if v is not None and v is not False}


@dataclass
class Item:
    """A query on its way to a reply."""

    query: Query
    question: Question
    outcomes: list[Outcome] = field(default_factory=list)
    reply: dict[str, Any] | ServiceError | None = None

    def __post_init__(self) -> None:
        self.keys = [predicates.key(predicate) for predicate in self.question.counts]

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


class Worklist:
    def __init__(self, items: Iterable[Item], rows: int) -> None:
        self._items, self._rows = deque(items), rows
        self._window = _LARGEST_WINDOW

    def __bool__(self) -> bool:
        return bool(self._items)

    def next_wants(self) -> list[Want]:
        """All the counts of a `tolerance` query, or else some of those before the next one."""
        if self._items[0].query.tolerance is not None:
            return list(self._items[0].wants())
        return list(islice(self._plain_wants(), self._window))

    def _plain_wants(self) -> Iterator[Want]:
        for item in self._items:
            if item.query.tolerance is not None:
                return
            yield from item.wants()

    def record(self, outcomes: Sequence[Outcome], spent: int) -> list[tuple[str, str]]:
        """Take in the outcomes of the first wants, given when `spent` was spent.

        Returns the query and reply, as JSON, of each item that now has its answer.
        """
        # Where hard queries come often, looking far ahead for repeats is wasted.
        self._window = min(max(4 * len(outcomes), _SMALLEST_WINDOW), _LARGEST_WINDOW)
        exchanges = []
        for outcome in outcomes:
            item = self._items[0]
            item.outcomes.append(outcome)
            if isinstance(outcome, Answer) and outcome.charges:
                spent += outcome.cost
            if len(item.outcomes) == len(item.keys):
                self._items.popleft()
                item.reply = self._reply(item, spent)
                if isinstance(item.reply, dict):
                    exchanges.append((_text(item.query.to_json()), _text(item.reply)))
        return exchanges

    def _reply(self, item: Item, spent: int) -> dict[str, Any] | ServiceError:
        refused = [outcome for outcome in item.outcomes if isinstance(outcome, Refused)]
        if refused and (not item.question.group_by or len(refused) == len(item.outcomes)):
            return ServiceError(*refused[0])
        cost = sum(outcome.cost for outcome in item.outcomes if isinstance(outcome, Answer))
        reply = item.question.assemble(item.outcomes, self._rows)
        return reply | {"cost": as_share(cost), "budget_remaining": as_share(WHOLE - spent)}


def _text(document: object) -> str:
    return to_json(document).decode()
