"""What can be told before anything is read: a price, and the columns of a reply."""

from app.service.answering import compiling, purchases, steps
from app.service.answering.parts import Parts
from app.service.answering.request import Body, Query, Reply, body_of
from app.service.answering.work.base import Answering
from app.service.core import Service
from app.service.errors import RevisedError, ServiceError
from app.service.people.access import Caller
from mechanism.privacy.budget import as_share

_QUOTED_REFUSALS = "budget_exhausted", "quota_exhausted", "cost_too_high", RevisedError.code


async def quote(service: Service, caller: Caller, query: Query, dataset: str | None = None) -> Body:
    """The steps of `path.answer` up to its first reservation. It takes no lock and reads no row."""
    if dataset is not None:
        (work,) = await compiling.plan(service, caller, [query], dataset)
        if not isinstance(work, Answering):
            return body_of(work)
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
            models = [await steps.model_for(service, work) for work in found.works]
            found = await service.engine(caller, found.foreseen, models)
        await service.engine(caller, stages.bind, body_of(found))


async def _quote(service: Service, caller: Caller, parts: Parts | Reply) -> Body:
    if not isinstance(parts, Parts):
        body_of(parts)
        return {"refusal": None, "parts": []}
    await steps.prepare(service, caller, parts)
    errors = [(work, await _price(service, caller, work)) for work in parts.works]
    refusals = [_quoted(parts.refused(work, error)) for work, error in errors if error]
    quoted = {"refusal": next(iter(refusals), None), "parts": parts.prices()}
    if any(work.core.buys for work in parts.works):
        models = [model for work in parts.works if (model := await steps.model_for(service, work))]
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
            return list(body_of(found)["columns"])
        await service.engine(caller, stages.bind, body_of(found))


async def _price(service: Service, caller: Caller, work: Answering) -> ServiceError | None:
    work.priced, request = True, steps.request_for(caller, work.core.query.stop_at)
    request.begun = True  # it stores nothing
    await steps.plan_only(service, caller, {work: request})
    return steps.refusal_of(work)


def _quoted(error: ServiceError | None) -> Body | None:
    """A quote tells of a want of budget, and raises any other refusal."""
    if error is not None and error.code not in _QUOTED_REFUSALS:
        raise error
    return None if error is None else {"code": error.code, "detail": error.detail}
