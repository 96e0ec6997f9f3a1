"""From the queries of a request to their replies, and to their prices."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from app.language import QueryError, compile_question
from app.service.access import Caller, look_up, require_ready
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, refusal
from app.service.quotes import price
from app.service.runs import ModelBehindError
from app.service.verdicts import take_turn
from app.service.worklist import Item, Query, Worklist

Reply = dict[str, Any] | ServiceError

_LIGHT_LENGTH, _LIGHT_VALUES = 1_000, 2_000


async def answer(
    service: Service, caller: Caller, name: str, queries: Sequence[Query]
) -> list[Reply]:
    """A reply or a refusal for each query. If this raises midway, what was committed stays."""
    dataset = await open_dataset(service, caller, name)
    if len(queries) == 1 and _is_light(dataset, queries[0]):
        items = _accept(service, dataset, caller, queries)
    else:
        items = await service.parsing(_accept, service, dataset, caller, queries)
    work = Worklist((item for item in items if isinstance(item, Item)), dataset.plan.rows)
    while work:
        try:
            await service.in_turn(dataset.id, partial(take_turn, service, dataset, caller, work))
        except ModelBehindError as behind:
            await service.model(dataset, behind.cuts)
    replies = [item.reply if isinstance(item, Item) else item for item in items]
    return [reply for reply in replies if reply is not None]


def require_batch_size(service: Service, queries: int) -> None:
    if queries > service.settings.max_batch_queries:
        raise _too_large(f"has {queries:,} queries", service.settings.max_batch_queries)


async def quote(service: Service, caller: Caller, name: str, query: Query) -> dict[str, Any]:
    dataset = await open_dataset(service, caller, name)
    item = await service.parsing(_compile, dataset, query)
    most, refused = await service.parsing(price, service, dataset, caller, item)
    return {"max_cost": most, "refusal": None if refused is None else refused._asdict()}


async def open_dataset(service: Service, caller: Caller, name: str) -> Dataset:
    state = await service.glance(look_up, service, caller, name)
    return await service.dataset(require_ready(state))


def _is_light(dataset: Dataset, query: Query) -> bool:
    """Compiling it takes less time than handing it to a thread, and it needs no database."""
    simple = query.sql is None and not query.group_by and query.max_cost is None
    small = sum(dataset.schema.domain.shape) <= _LIGHT_VALUES
    return simple and small and len(query.where or "") <= _LIGHT_LENGTH


def _accept(
    service: Service, dataset: Dataset, caller: Caller, queries: Sequence[Query]
) -> list[Item | ServiceError]:
    settings = service.settings
    items: list[Item | ServiceError] = []
    counts = 0
    for query in queries:
        try:
            item = _compile(dataset, query)
            if query.max_cost is not None and query.tolerance is None:
                _require_within(query.max_cost, price(service, dataset, caller, item)[0])
        except ServiceError as error:
            items.append(error.with_traceback(None))
            continue
        items.append(item)
        counts += len(item.keys)
        if counts > settings.max_batch_counts:
            raise _too_large(f"needs {counts:,} counts or more", settings.max_batch_counts)
    return items


def _compile(dataset: Dataset, query: Query) -> Item:
    if query.tolerance is not None and query.unchecked:
        detail = "an unchecked answer has no interval; leave out either tolerance or unchecked"
        raise ServiceError("invalid_query", detail)
    try:
        question = compile_question(
            dataset.schema, dataset.name, where=query.where, group_by=query.group_by, sql=query.sql
        )
    except QueryError as error:
        raise refusal(error) from None
    if query.tolerance is not None and not question.is_count:
        raise ServiceError("invalid_query", "tolerance applies to counts only; leave it out")
    return Item(query, question)


def _require_within(max_cost: float, most: float) -> None:
    if most > max_cost:
        detail = (
            f"this query may cost {most:.4g} of the budget, above max_cost {max_cost:g}; "
            "ask for fewer groups, or raise max_cost"
        )
        raise ServiceError("cost_too_high", detail)


def _too_large(fault: str, limit: int) -> ServiceError:
    detail = f"the request {fault} and the limit is {limit:,}; split it into smaller ones"
    return ServiceError("batch_too_large", detail)
