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
from app.service.errors import RevisedError, ServiceError, refusal
from app.service.people.access import Caller
from mechanism.model.estimator import Model
from mechanism.privacy.budget import WHOLE, allowance, as_share

# A transaction ends at its first charge. Where charges come often, looking far ahead is wasted.
_COUNTS_AFTER_A_CHARGE = 8
_QUOTED_REFUSALS = "budget_exhausted", "quota_exhausted", "cost_too_high", RevisedError.code


async def answer(
    service: Service, caller: Caller, query: Query, dataset: str | None = None
) -> Reply:
    """Without a `dataset` it is a statement, which names its own."""
    if dataset is not None:
        return (await answer_all(service, caller, [query], dataset, query.stop_at))[0]
    request = _request(caller, query.stop_at)
    while True:
        reply = await _statement(service, request, query)
        if request.has_paid or not _was_revised(reply):
            return reply


async def _statement(service: Service, request: QueuedRequest, query: Query) -> Reply:
    """A subquery that its rows depend on is released first, from the same revision."""
    caller, revisions = request.caller, dict[int, int]()
    stages = await compiling.parse(service, caller, query)
    # Nothing is paid for a subquery unless the whole statement looks answerable.
    if not stages.is_last and (refused := (await quote(service, caller, query))["refusal"]):
        return ServiceError(**refused)
    while True:
        work = await compiling.statement(service, caller, stages)
        if isinstance(work, Answering):
            dataset = work.core.dataset
            if revisions.setdefault(dataset.id, dataset.revision) != dataset.revision:
                return refusal(RevisedError())
        (reply,) = await _replies(service, request, [work])
        if isinstance(reply, ServiceError):
            return reply
        if stages.is_last:
            return stages.whole(reply)
        await service.engine(caller, stages.bind, reply)


async def answer_all(
    service: Service, caller: Caller, queries: Sequence[Query], dataset: str, stop_at: float | None
) -> list[Reply]:
    """A reply or a refusal for each, in order, at a cost of `stop_at` or less for them all."""
    request, replies = _request(caller, stop_at), dict[int, Reply]()
    wanted: Sequence[int] = range(len(queries))
    while True:
        planned = await compiling.plan(service, caller, [queries[k] for k in wanted], dataset)
        replies.update(zip(wanted, await _replies(service, request, planned), strict=True))
        if not (wanted := [k for k in wanted if _was_revised(replies[k])]):
            return list(replies.values())


def _was_revised(reply: Reply) -> bool:
    """It was planned for rows that have since been replaced, and has paid nothing."""
    return isinstance(reply, ServiceError) and reply.code == RevisedError.code


async def _replies(
    service: Service, request: QueuedRequest, planned: Sequence[compiling.Planned]
) -> list[Reply]:
    """If this raises or is cancelled, it takes no further step, and what was committed stays."""
    pending = deque(work for work in planned if isinstance(work, Answering))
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
    return [work.result() if isinstance(work, Answering) else work for work in planned]


async def quote(service: Service, caller: Caller, query: Query, dataset: str | None = None) -> Body:
    """The steps of `answer` up to its first reservation. It takes no lock and reads no row."""
    if dataset is not None:
        (work,) = await compiling.plan(service, caller, [query], dataset)
        return await _quote(service, caller, work)
    stages, quotes = await compiling.parse(service, caller, query), []
    while True:
        work = await compiling.statement(service, caller, stages)
        quotes.append(await _quote(service, caller, work))
        if stages.is_last:
            return stages.quoted(quotes)
        if isinstance(work, Answering):
            work = await service.engine(caller, work.foreseen, await _model(service, work))
        await service.engine(caller, stages.bind, _body(work))


async def _quote(service: Service, caller: Caller, work: compiling.Planned) -> Body:
    if isinstance(work, ServiceError):
        raise work
    if not isinstance(work, Answering):
        return {"min_cost": 0.0, "max_cost": 0.0, "refusal": None}
    work.priced = True
    request = _request(caller, work.core.query.stop_at)
    request.works, request.begun = [work], True  # it stores nothing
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
    if not isinstance(work.core, StatementCore):
        offer = None if work.core.buys else purchases.offer(work.core.plan, work.most)
        return quoted if offer is None else quoted | {"offer": offer}
    if work.core.buys and (model := await _model(service, work)) is not None:
        quoted |= await service.engine(caller, work.outlook, model)
    return {"min_cost": as_share(work.least), **quoted}


async def describe(service: Service, caller: Caller, query: Query) -> list[Body]:
    """The columns of a statement's reply, from the schema alone."""
    stages = await compiling.parse(service, caller, query)
    while True:
        work = await compiling.statement(service, caller, stages)
        if isinstance(work, Answering):
            work = await service.engine(caller, work.core.foresee, None)
        if stages.is_last:
            return list(_body(work)["columns"])
        await service.engine(caller, stages.bind, _body(work))


def _request(caller: Caller, stop_at: float | None) -> QueuedRequest:
    return QueuedRequest(caller, WHOLE if stop_at is None else allowance(stop_at))


def _body(reply: Reply) -> Body:
    if isinstance(reply, ServiceError):
        raise reply
    return reply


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
