"""Moving a work on: public steps on the caller's thread, and transactions between them."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

from app.service.answering.parts import Parts
from app.service.answering.work.base import Answering
from app.service.budget import group_commit, queue
from app.service.budget.work import MOST_COUNTS, QueuedRequest
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.people.access import Caller
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, allowance

# A transaction ends at its first charge. Where charges come often, looking far ahead is wasted.
_COUNTS_AFTER_A_CHARGE = 8


async def run(service: Service, request: QueuedRequest, works: Sequence[Answering]) -> None:
    """If this raises or is cancelled, it takes no further step, and what was committed stays."""
    pending = deque(works)
    while pending:
        if pending[0].stale:
            await _refresh(service, request.caller, pending[0])  # guess, or finish
        if not pending[0].done:
            request.works, allowed = _sharing(pending, request.counts), request.allowed
            await queue.submit(service, pending[0].core.dataset, request)  # reserve, read, commit
            charged = request.allowed < allowed
            request.counts = _COUNTS_AFTER_A_CHARGE if charged else MOST_COUNTS
        while pending and pending[0].done:
            pending.popleft()


async def prepare(service: Service, caller: Caller, parts: Parts) -> None:
    works = [work for work in parts.works if work.stale or len(parts.works) > 1]
    if models := {work: await model_for(service, work) for work in works}:
        await service.engine(caller, parts.prepare, models)


async def plan_only(
    service: Service, caller: Caller, requests: Mapping[Answering, QueuedRequest]
) -> None:
    """Check the grants, the shares and the budgets, with no lock and no read."""
    works = list(requests)
    while works:
        for work in works:
            if work.stale and work.reply is None:
                await _refresh(service, caller, work)
        works = [work for work in works if work.reply is None]
        asked = [(work.core.dataset, replace(requests[work], works=[work])) for work in works]
        await service.engine(caller, group_commit.plan_only, service, asked)
        works = [work for work in works if work.stale]


def refusal_of(work: Answering) -> ServiceError | None:
    if isinstance(work.reply, ServiceError):
        return work.reply
    return None if work.refusal is None else work.core.refused(work)


def request_for(caller: Caller, stop_at: float | None) -> QueuedRequest:
    return QueuedRequest(caller, WHOLE if stop_at is None else allowance(stop_at))


async def _refresh(service: Service, caller: Caller, work: Answering) -> None:
    """The public half of a work, outside the lock."""
    model = await model_for(service, work)
    if work.core.light:
        work.refresh(model)
    else:
        await service.engine(caller, work.refresh, model)


async def model_for(service: Service, work: Answering) -> Model | None:
    """One who has paid is never refused for waiting: they do without the model, or wait on."""
    if work.releases is None:
        return None
    patient = work.needs_model and work.receipt.cost > 0
    try:
        return await service.model(work.core.dataset, *work.releases, patient=patient)
    except ServiceError:
        if work.needs_model:
            raise
        return None


def _sharing(pending: deque[Answering], most: int) -> list[Answering]:
    """The first, and those after it that could have their replies in the same transaction."""
    works = [pending[0]]
    for work in islice(pending, 1, most):
        if work.stale or work.buys or works[-1].buys or not works[-1].core.light:
            break
        works.append(work)
    return works
