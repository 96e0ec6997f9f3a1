"""The one way from a query or a statement to its reply, and to its price."""

from collections import deque
from collections.abc import Sequence
from itertools import islice

from app.service.answering import compiling, purchases
from app.service.answering.request import Body, Query, Reply
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.budget import group_commit, queue
from app.service.budget.work import MOST_COUNTS, QueuedRequest
from app.service.core import Service
from app.service.errors import ServiceError
from app.service.people.access import Caller
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, allowance, as_share

# A transaction ends at its first charge. Where charges come often, looking far ahead is wasted.
_COUNTS_AFTER_A_CHARGE = 8
_QUOTED_REFUSALS = "budget_exhausted", "quota_exhausted", "cost_too_high"


async def answer_all(
    service: Service,
    caller: Caller,
    queries: Sequence[Query],
    dataset: str | None,
    stop_at: float | None,
) -> list[Reply]:
    """A reply or a refusal for each, in order, at a cost of `stop_at` or less for them all.

    Without a `dataset` they are statements, which name their own. If this raises or is cancelled,
    it takes no further step, and what was committed stays.
    """
    planned = await compiling.plan(service, caller, queries, dataset)  # parse and plan
    pending = deque(work for work in planned if isinstance(work, Answering))
    request = QueuedRequest(caller, WHOLE if stop_at is None else allowance(stop_at))
    while pending:
        if pending[0].stale:
            await _refresh(service, caller, pending[0])  # guess, or finish
        if not pending[0].done:
            request.works, allowed = _sharing(pending, request.counts), request.allowed
            await queue.submit(service, pending[0].core.dataset, request)  # reserve, read, commit
            charged = request.allowed < allowed
            request.counts = _COUNTS_AFTER_A_CHARGE if charged else MOST_COUNTS
        while pending and pending[0].done:
            pending.popleft()
    return [work.result() if isinstance(work, Answering) else work for work in planned]


async def answer(
    service: Service, caller: Caller, query: Query, dataset: str | None = None
) -> Reply:
    (reply,) = await answer_all(service, caller, [query], dataset, query.stop_at)
    return reply


async def quote(service: Service, caller: Caller, query: Query, dataset: str | None = None) -> Body:
    """The steps of `answer` up to its first reservation. It takes no lock and reads no row."""
    (work,) = await compiling.plan(service, caller, [query], dataset)
    if isinstance(work, ServiceError):
        raise work
    if not isinstance(work, Answering):
        return {"min_cost": 0.0, "max_cost": 0.0, "refusal": None}
    work.priced = True
    allowed = WHOLE if query.stop_at is None else allowance(query.stop_at)
    request = QueuedRequest(caller, allowed, [work], begun=True)  # it stores nothing
    while not work.done:
        if work.stale:
            await _refresh(service, caller, work)
            continue
        await service.engine(caller, group_commit.plan_only, service, work.core.dataset, request)
        if not work.stale:
            break
    quoted: Body = {"max_cost": as_share(work.most), "refusal": None}
    if work.refusal is not None or work.done:
        error = work.reply if isinstance(work.reply, ServiceError) else work.core.refused(work)
        if error.code not in _QUOTED_REFUSALS:
            raise error
        quoted["refusal"] = {"code": error.code, "detail": error.detail}
    if dataset is not None:
        offer = None if work.core.buys else purchases.offer(work.core.plan, work.most)
        return quoted if offer is None else quoted | {"offer": offer}
    if work.core.buys and (model := await _model(service, work)) is not None:
        quoted |= await service.engine(caller, work.outlook, model)
    return {"min_cost": as_share(work.least), **quoted}


async def describe(service: Service, caller: Caller, query: Query) -> list[Body]:
    """The columns of a statement's reply, from the schema alone."""
    (work,) = await compiling.plan(service, caller, [query], None)
    if isinstance(work, ServiceError):
        raise work
    if isinstance(work, Answering):
        assert isinstance(work.core, StatementCore)
        work = await service.engine(caller, work.core.statement.rehearse)
    return list(work["columns"])


async def _refresh(service: Service, caller: Caller, work: Answering) -> None:
    """The public half of a work, outside the lock."""
    model = await _model(service, work)
    if work.core.light:
        work.refresh(model)
    else:
        await service.engine(caller, work.refresh, model)


async def _model(service: Service, work: Answering) -> Model | None:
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
