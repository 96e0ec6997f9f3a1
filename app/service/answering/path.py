"""The one way from a statement or a query to its reply."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from app.service.answering import compiling, quotes, steps
from app.service.answering.parts import Parts
from app.service.answering.request import Query, Reply, body_of
from app.service.answering.work.base import Answering
from app.service.budget.work import QueuedRequest
from app.service.core import Service
from app.service.errors import RevisedError, ServiceError, refusal
from app.service.people.access import Caller

_Requests = dict[int, QueuedRequest]
"""By dataset: a statement's limits hold in each of its datasets apart."""


async def answer(
    service: Service, caller: Caller, query: Query, dataset: str | None = None
) -> Reply:
    """Without a `dataset` it is a statement, which names its own."""
    if dataset is not None:
        return (await answer_all(service, caller, [query], dataset, query.stop_at))[0]
    requests: _Requests = defaultdict(partial(steps.request_for, caller, query.stop_at))
    while True:
        reply = await _statement(service, caller, query, requests)
        if not _was_revised(reply) or any(request.has_paid for request in requests.values()):
            return reply


async def _statement(service: Service, caller: Caller, query: Query, requests: _Requests) -> Reply:
    """A statement's whole way. Most have one stage, and one part.

    Each subquery that its rows depend on is a stage, and is released first. A stage has a part for
    each dataset. Nothing is paid until all look answerable, and a later refusal refunds nothing.
    """
    stages = await compiling.parse(service, caller, query)  # parse
    if not stages.is_last and (refused := (await quotes.quote(service, caller, query))["refusal"]):
        return ServiceError(**refused)
    while True:
        parts = await compiling.statement(service, caller, stages)  # plan
        if isinstance(parts, Parts):
            if stages.meets_a_revision(work.core.dataset for work in parts.works):
                return refusal(RevisedError())
            if error := await _rehearse(service, caller, parts, requests):
                return error
            for work in parts.works:
                request = parts.begin(work, requests[work.core.dataset.id])
                await steps.run(service, request, [work])  # reserve, read, commit, finish
                if error := parts.end(work):
                    return error
            for work in parts.share_reply():  # their lines in the history, which nothing may refuse
                request = QueuedRequest(caller, 0, begun=True, has_paid=True)
                await steps.run(service, request, [work])
            reply = parts.reply([body_of(work.result()) for work in parts.works])
        elif isinstance(parts, ServiceError):
            return parts
        else:
            reply = parts  # it needs nothing of a table
        if stages.is_last:
            return stages.whole(reply)
        await service.engine(caller, stages.bind, reply)


async def _rehearse(
    service: Service, caller: Caller, parts: Parts, requests: _Requests
) -> ServiceError | None:
    """Any refusal that the models' guesses, the grants and the budgets show before a read."""
    await steps.prepare(service, caller, parts)
    later = parts.works[1:]  # the first one's transaction does as much
    await steps.plan_only(service, caller, {work: requests[work.core.dataset.id] for work in later})
    errors = ((work, steps.refusal_of(work)) for work in parts.works)
    return next((parts.refused(work, error) for work, error in errors if error), None)


async def answer_all(
    service: Service, caller: Caller, queries: Sequence[Query], dataset: str, stop_at: float | None
) -> list[Reply]:
    """A reply or a refusal for each, in order, at a cost of `stop_at` or less for them all."""
    request, replies = steps.request_for(caller, stop_at), dict[int, Reply]()
    wanted: Sequence[int] = range(len(queries))
    while True:
        planned = await compiling.plan(service, caller, [queries[k] for k in wanted], dataset)
        await steps.run(service, request, [work for work in planned if isinstance(work, Answering)])
        for number, work in zip(wanted, planned, strict=True):
            replies[number] = work.result() if isinstance(work, Answering) else work
        if not (wanted := [k for k in wanted if _was_revised(replies[k])]):
            return list(replies.values())


def _was_revised(reply: Reply) -> bool:
    """It was planned for rows that have since been replaced, and has paid nothing."""
    return isinstance(reply, ServiceError) and reply.code == RevisedError.code
