"""A statement's works, one for each dataset that it must read, and their replies as one."""

from collections.abc import Mapping, Sequence

from app.language import kind_of
from app.service.answering import margins
from app.service.answering.request import Body
from app.service.answering.shared import OF_A_PART, Shared, of_parts
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.budget.work import QueuedRequest
from app.service.errors import ServiceError
from mechanism.model.estimator import Model
from mechanism.privacy.budget import as_share


class Parts:
    """All but the last work wait, once they are settled, for the reply that the last drafts.

    `unread` has what a reply says of each dataset if it has no work.
    """

    def __init__(
        self, shared: Shared, works: Sequence[Answering], unread: Mapping[str, Body]
    ) -> None:
        self._shared, self.works, self._unread = shared, works, unread
        for work in works[:-1]:
            work.waits = True

    def prepare(self, models: Mapping[Answering, Model | None]) -> None:
        """Each part gives its guesses, so the last can rehearse before anything is read."""
        for work, model in models.items():
            if work.stale:
                work.refresh(model)
            elif model is not None:
                _core(work).guess(model)

    def begin(self, work: Answering, request: QueuedRequest) -> QueuedRequest:
        """Before its first transaction. An earlier reply that any part has found serves all."""
        if earlier := next(filter(None, (each.earlier for each in self.works)), None):
            work.repeat(earlier)
        elif work is self.works[-1] and self._shared.outdated:
            work.stale = True
        request.has_paid |= self._shared.has_paid
        return request

    def end(self, work: Answering) -> ServiceError | None:
        """After its last transaction: the statement's refusal, if this part had one."""
        if isinstance(work.reply, ServiceError):
            return self.refused(work, work.reply)
        self._shared.note(work.core.dataset.name, work)
        return None

    def share_reply(self) -> Sequence[Answering]:
        """Give the last work's draft to those that wait for it, and return them."""
        *others, last = self.works
        for work in others:
            work.draft, work.waits = last.draft, False
        return others

    def refused(self, work: Answering, error: ServiceError) -> ServiceError:
        """With what was paid for other parts. A fault in the statement itself is of no part."""
        if work.refusal is None:
            return error
        detail = self._shared.about(work.core.dataset.name, error.detail)
        if paid := [each.core.dataset.name for each in self.works if each.receipt.cost]:
            detail += f". What it paid in {', '.join(paid)} stays paid, and is not charged twice"
        return ServiceError(error.code, detail, **error.extra)

    def reply(self, replies: Sequence[Body]) -> Body:
        """From that of each work, or from the one that needed none."""
        if list(self._unread) == [self._shared.name]:
            return replies[-1]
        said = {w.core.dataset.name: reply for w, reply in zip(self.works, replies, strict=False)}
        parts = [
            {field: (reply | {"dataset": name})[field] for field in OF_A_PART}
            for name, reply in {**self._unread, **said}.items()
        ]
        misses = sum(1 - work.core.plan.policy.confidence for work in self.works)
        whole = {
            "kind": kind_of([reply["kind"] for reply in replies]),
            "interval_confidence": round(max(1 - misses, 0), 12),
        }
        return replies[-1] | whole | of_parts(parts)

    def prices(self) -> list[Body]:
        """After `plan`: a quote's `parts`."""
        prices = dict.fromkeys(self._unread, (0, 0))
        prices |= {work.core.dataset.name: (work.least, work.most) for work in self.works}
        return [
            {"dataset": name, "min_cost": as_share(least), "max_cost": as_share(most)}
            for name, (least, most) in prices.items()
        ]

    def outlook(self, models: Sequence[Model]) -> Body:
        """After `plan`: a quote's `margins` and `offer`."""
        pairs = list(zip(self.works, models, strict=True))
        for work, model in pairs:
            _core(work).guess(model)
        statement = self._shared.statement.among(self._shared.parts, 0)
        forecasts = {_core(w).number: each for w, m in pairs if (each := w.forecasts(m))}
        return margins.outlook(statement, forecasts)

    def foreseen(self, models: Sequence[Model | None]) -> Body:
        """After `plan`: the reply that it will probably have."""
        return [work.foreseen(model) for work, model in zip(self.works, models, strict=True)][-1]

    def rehearsed(self) -> Body:
        """From the schemas alone."""
        return self.works[-1].core.foresee(None)


def _core(work: Answering) -> StatementCore:
    assert isinstance(work.core, StatementCore)
    return work.core
