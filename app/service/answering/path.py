"""The one way from a query or a statement to its reply, and to its price."""

from collections import defaultdict, deque
from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import islice

from app.service.answering import compiling, purchases
from app.service.answering.parts import Parts
from app.service.answering.request import Body, Query, Reply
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

_Requests = dict[int, QueuedRequest]
"""By dataset: a statement's limits hold in each of its datasets apart."""


async def answer(
    service: Service, caller: Caller, query: Query, dataset: str | None = None
) -> Reply:
    """Without a `dataset` it is a statement, which names its own."""
    if dataset is not None:
        return (await answer_all(service, caller, [query], dataset, query.stop_at))[0]
    requests: _Requests = defaultdict(partial(_request, caller, query.stop_at))
    while True:
        reply = await _statement(service, caller, query, requests)
        if not _was_revised(reply) or any(request.has_paid for request in requests.values()):
            return reply


async def _statement(service: Service, caller: Caller, query: Query, requests: _Requests) -> Reply:
    """A subquery that its rows depend on is released first, from the same revision."""
    stages, revisions = await compiling.parse(service, caller, query), dict[int, int]()
    # Nothing is paid for a subquery unless the whole statement looks answerable.
    if not stages.is_last and (refused := (await quote(service, caller, query))["refusal"]):
        return ServiceError(**refused)
    while True:
        reply = await compiling.statement(service, caller, stages)
        if isinstance(reply, Parts):
            for dataset in (work.core.dataset for work in reply.works):
                if revisions.setdefault(dataset.id, dataset.revision) != dataset.revision:
                    return refusal(RevisedError())
            reply = await _part_by_part(service, caller, reply, requests)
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
        await _run(service, request, [work for work in planned if isinstance(work, Answering)])
        for number, work in zip(wanted, planned, strict=True):
            replies[number] = work.result() if isinstance(work, Answering) else work
        if not (wanted := [k for k in wanted if _was_revised(replies[k])]):
            return list(replies.values())


def _was_revised(reply: Reply) -> bool:
    """It was planned for rows that have since been replaced, and has paid nothing."""
    return isinstance(reply, ServiceError) and reply.code == RevisedError.code


async def _part_by_part(
    service: Service, caller: Caller, parts: Parts, requests: _Requests
) -> Reply:
    """One dataset after another, once all look answerable. A later refusal refunds nothing."""
    *others, last = works = parts.works
    await _prepare(service, caller, parts)
    for work in works[1:]:  # the first one's transaction does as much
        await _plan_only(service, copy(requests[work.core.dataset.id]), work)
    for work in works:
        if error := _refusal(work):
            return parts.refused(work, error)
    for work in works:
        request = requests[work.core.dataset.id]
        request.has_paid |= parts.has_paid
        parts.begin(work)
        await _run(service, request, [work])
        if isinstance(work.reply, ServiceError):
            return parts.refused(work, work.reply)
        parts.end(work)
    for work in others:  # their lines in the history, which nothing may refuse
        work.draft, work.waits = last.draft, False
        await _run(service, QueuedRequest(caller, 0, begun=True, has_paid=True), [work])
    return parts.reply([_body(work.result()) for work in works])


async def _run(service: Service, request: QueuedRequest, works: Sequence[Answering]) -> None:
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


async def quote(service: Service, caller: Caller, query: Query, dataset: str | None = None) -> Body:
    """The steps of `answer` up to its first reservation. It takes no lock and reads no row."""
    if dataset is not None:
        (work,) = await compiling.plan(service, caller, [query], dataset)
        if not isinstance(work, Answering):
            return _body(work)
        refused = _quoted(await _price(service, caller, work))
        offer = None if work.core.buys else purchases.offer(work.core.plan, work.most)
        quoted = {"max_cost": as_share(work.most), "refusal": refused}
        return quoted if offer is None else quoted | {"offer": offer}
    stages, quotes = await compiling.parse(service, caller, query), []
    while True:
        found = await compiling.statement(service, caller, stages)
        quotes.append(await _quote(service, caller, found))
        if stages.is_last:
            return stages.quoted(quotes)
        if isinstance(found, Parts):
            models = [await _model(service, work) for work in found.works]
            found = await service.engine(caller, found.foreseen, models)
        await service.engine(caller, stages.bind, _body(found))


async def _quote(service: Service, caller: Caller, parts: Parts | Reply) -> Body:
    if not isinstance(parts, Parts):
        _body(parts)
        return {"refusal": None, "parts": []}
    await _prepare(service, caller, parts)
    errors = [(work, await _price(service, caller, work)) for work in parts.works]
    refusals = [_quoted(parts.refused(work, error)) for work, error in errors if error]
    quoted = {"refusal": next(iter(refusals), None), "parts": parts.prices()}
    if any(work.core.buys for work in parts.works):
        models = [model for work in parts.works if (model := await _model(service, work))]
        if len(models) == len(parts.works):
            quoted |= await service.engine(caller, parts.outlook, models)
    return quoted


async def describe(service: Service, caller: Caller, query: Query) -> list[Body]:
    """The columns of a statement's reply, from the schema alone."""
    stages = await compiling.parse(service, caller, query)
    while True:
        found = await compiling.statement(service, caller, stages)
        if isinstance(found, Parts):
            found = await service.engine(caller, found.rehearsed)
        if stages.is_last:
            return list(_body(found)["columns"])
        await service.engine(caller, stages.bind, _body(found))


async def _prepare(service: Service, caller: Caller, parts: Parts) -> None:
    works = [work for work in parts.works if work.stale or len(parts.works) > 1]
    if models := {work: await _model(service, work) for work in works}:
        await service.engine(caller, parts.prepare, models)


async def _price(service: Service, caller: Caller, work: Answering) -> ServiceError | None:
    work.priced, request = True, _request(caller, work.core.query.stop_at)
    request.begun = True  # it stores nothing
    await _plan_only(service, request, work)
    return _refusal(work)


async def _plan_only(service: Service, request: QueuedRequest, work: Answering) -> None:
    """Check the grant, the share and the budget, with no lock and no read."""
    request.works, caller = [work], request.caller
    while work.reply is None:
        if work.stale:
            await _refresh(service, caller, work)
            continue
        await service.engine(caller, group_commit.plan_only, service, work.core.dataset, request)
        if not work.stale:
            return


def _refusal(work: Answering) -> ServiceError | None:
    if isinstance(work.reply, ServiceError):
        return work.reply
    return None if work.refusal is None else work.core.refused(work)


def _quoted(error: ServiceError | None) -> Body | None:
    """A quote tells of a want of budget, and raises any other refusal."""
    if error is not None and error.code not in _QUOTED_REFUSALS:
        raise error
    return None if error is None else {"code": error.code, "detail": error.detail}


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
