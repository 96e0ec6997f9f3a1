"""Check, count by count: a verdict on each, stored under the count's key for anyone to repeat."""

import heapq
from collections.abc import Iterable, Sequence
from itertools import takewhile

import numpy as np

from app.language import Checked, Refused
from app.service.answering.core import Core, Outcome
from app.service.answering.purchases import keeps_no_model
from app.service.answering.work.base import Answering
from app.service.answering.work.stored import known_counts
from app.service.budget.transaction import Transaction
from app.service.budget.work import Snapshot
from app.storage.datasets import State
from mechanism import predicates
from mechanism.errors import RefusalError
from mechanism.predicates import Predicate
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.plan import Plan
from mechanism.records import Answer, Reservation, Tally


class CountCheck(Answering):
    def __init__(self, core: Core, state: State) -> None:
        super().__init__(core, state)
        self._keys = list(map(predicates.key, core.counts))
        self._certain = keeps_no_model(core.plan)
        """Every new count is hard."""
        self.priced = core.query.max_cost is not None or (self._certain and len(self._keys) > 1)
        self.stale = self._unrehearsed = core.may_fail
        self._outcomes: list[Outcome] = []
        self._window = self._looked_up = slice(0)
        self._known: dict[bytes, Answer] = {}
        self._fresh: dict[bytes, Predicate] = {}

    def keys(self, most: int) -> Iterable[bytes]:
        """The first step looks them all up, if they bear on a price."""
        start = len(self._outcomes)
        self._window = slice(start, start + most)
        self._looked_up = slice(None) if self.priced and not start else self._window
        return self._keys[self._looked_up]

    def answers(self) -> Sequence[Outcome]:
        return self._outcomes

    def checked(self) -> Sequence[Checked]:
        """A count with no answer is the model's guess, and may be anything."""
        outcomes, checked = iter(self._outcomes), []
        for counts in map(self._guesses, self.core.checklists):
            low, high = np.zeros_like(counts), np.full_like(counts, self.core.plan.ceiling)
            for position, outcome in zip(range(len(counts)), outcomes, strict=False):
                if isinstance(outcome, Answer) and outcome.interval:
                    counts[position] = outcome.count
                    low[position], high[position] = outcome.interval
            checked.append(Checked(counts, low, high))
        return checked

    def _prepare(self) -> None:
        if self._unrehearsed:
            self.core.rehearse(self.model)
            self._unrehearsed = False

    def _plan(self, snapshot: Snapshot) -> Reservation | None:
        looked_up = self._counts(self._looked_up)
        self._known = known_counts(snapshot, looked_up)
        self._fresh = {k: p for k, p in self._counts(self._window).items() if k not in self._known}
        if not (unknown := len(looked_up) - len(self._known)):
            return None
        try:
            snapshot.verdicts()  # a refusal waits for no model
            if not self._take_present_model(snapshot):
                return None
            reservation = snapshot.verdicts(len(self._fresh), self.model)
        except RefusalError as error:
            self.refusal = Refused(error.code, str(error))  # of its new counts: the others repeat
            return None
        if self.priced and not self._outcomes:
            self._price(snapshot, unknown, reservation.amount)
        return reservation if self._fresh else None

    def _counts(self, span: slice) -> dict[bytes, Predicate]:
        return dict(zip(self._keys[span], self.core.counts[span], strict=True))

    def _price(self, snapshot: Snapshot, counts: int, each: int) -> None:
        """Groups that would surely outrun a limit are refused before any of them is charged."""
        tally = snapshot.state.tally
        if self._certain:
            self.most = counts * each
            self._require_within_max_cost(certain=True)
            snapshot.afford(self.most)
        else:
            self.most = dearest(self.core.plan, tally, counts, snapshot.spendable)
            self._require_within_max_cost()

    def _read(self, transaction: Transaction) -> None:
        new: dict[bytes, Answer] = {}
        fresh = {k: p for k, p in self._fresh.items() if k not in transaction.decided}
        if fresh and transaction.may_flip:
            new = transaction.decide(self.model, fresh, lambda k: self._bill(self._keys.index(k)))
        for key in self._keys[self._window]:
            outcome: Outcome | None = self._known.get(key) or new.pop(key, None)
            if outcome is None and key in transaction.decided:
                outcome = transaction.decided[key].repeated()
            if (outcome := outcome or self.refusal) is None:
                return
            self._outcomes.append(outcome)
        if len(self._outcomes) == len(self._keys):
            kinds = {o.kind for o in self._outcomes if isinstance(o, Answer) and not o.exact}
            self.kind = "hard" if "hard" in kinds else "repeat" if kinds == {"repeat"} else "easy"
            self.refusal = next((o for o in self._outcomes if isinstance(o, Refused)), None)
            self._settle(partly_answered=bool(kinds) and self.core.shows_refusals)


def dearest(plan: Plan, tally: Tally, counts: int, spendable: int) -> int:
    """What `counts` verdicts cost if the dearest are hard. A price may change with `asked`."""
    hard, limit = (
        max(min(plan.max_hard - tally.hard, counts), 0),
        min(WHOLE - tally.spent, spendable),
    )

    def price(later: Tally) -> int:
        return sum(charge.amount for charge in plan.hard_charges(later))

    if plan.queries_left(tally) is None:
        return min(hard * price(tally), limit)
    steps = (tally._replace(asked=tally.asked + step) for step in range(counts))
    prices = map(price, takewhile(lambda later: (plan.queries_left(later) or 0) > 0, steps))
    return min(sum(heapq.nlargest(hard, prices)), limit)
