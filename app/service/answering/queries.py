"""From the queries of a request to their replies, and to their prices."""

from collections.abc import Sequence
from typing import Any

from app.language import QueryError, compile_question
from app.service.answering import buying
from app.service.answering.counting import Counting, past_stop_at
from app.service.answering.quotes import price_in_units
from app.service.answering.worklist import Item, Query, Worklist
from app.service.budget.queue import attend
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, refusal, too_costly
from app.service.people.access import Caller, look_up, require_ready
from mechanism.privacy.budget import allowance, as_share

Reply = dict[str, Any] | ServiceError

_LIGHT_LENGTH, _LIGHT_VALUES = 1_000, 2_000


async def answer(
    service: Service,
    caller: Caller,
    name: str,
    queries: Sequence[Query],
    stop_at: float | None,
) -> list[Reply]:
    """A reply or a refusal for each query, at a cost of `stop_at` or less for them all.

    If this raises midway, what was committed stays.
    """
    dataset = await open_dataset(service, caller, name)
    if len(queries) == 1 and _needs_no_thread(dataset, queries[0]):
        items = _accept(service, dataset, caller, queries, stop_at)
    else:
        items = await service.parsing(_accept, service, dataset, caller, queries, stop_at)
    work = Worklist((item for item in items if isinstance(item, Item)), dataset.plan.rows)
    await attend(service, dataset, caller, Counting(work, stop_at))
    replies = [item.reply if isinstance(item, Item) else item for item in items]
    return [reply for reply in replies if reply is not None]


def require_batch_size(service: Service, queries: int) -> None:
    if queries > service.settings.max_batch_queries:
        raise _too_large(f"has {queries:,} queries", service.settings.max_batch_queries)


async def quote(service: Service, caller: Caller, name: str, query: Query) -> dict[str, Any]:
    dataset = await open_dataset(service, caller, name)
    item = await service.parsing(_compile, dataset, query)
    most, refused = await service.parsing(price_in_units, service, dataset, caller, item)
    quoted = {"max_cost": as_share(most), "refusal": None if refused is None else refused._asdict()}
    offered = None if item.buys else buying.offer(dataset.plan, most)
    return quoted if offered is None else quoted | {"offer": offered}


async def open_dataset(service: Service, caller: Caller, name: str) -> Dataset:
    state = await service.glance(look_up, service, caller, name)
    return await service.dataset(require_ready(state))


def is_light(dataset: Dataset, where: str) -> bool:
    """Compiling it takes less time than handing it to a thread."""
    return len(where) <= _LIGHT_LENGTH and sum(dataset.schema.domain.shape) <= _LIGHT_VALUES


def _needs_no_thread(dataset: Dataset, query: Query) -> bool:
    simple = query.sql is None and not query.group_by and query.max_cost is None
    return simple and is_light(dataset, query.where or "")


def _accept(
    service: Service,
    dataset: Dataset,
    caller: Caller,
    queries: Sequence[Query],
    stop_at: float | None,
) -> list[Item | ServiceError]:
    settings = service.settings
    items: list[Item | ServiceError] = []
    counts = 0
    for query in queries:
        try:
            item = _compile(dataset, query)
            if not item.buys:
                _require_affordable(service, dataset, caller, item, stop_at)
        except ServiceError as error:
            items.append(error.with_traceback(None))
            continue
        items.append(item)
        counts += len(item.keys)
        if counts > settings.max_batch_counts:
            raise _too_large(f"needs {counts:,} counts or more", settings.max_batch_counts)
    return items


def _compile(dataset: Dataset, query: Query) -> Item:
    query.require_coherent()
    try:
        question = compile_question(
            dataset.schema, dataset.name, where=query.where, group_by=query.group_by, sql=query.sql
        )
    except QueryError as error:
        raise refusal(error) from None
    # With no model, an aggregate's counts would each be charged: one partition costs two of them.
    buys = buying.keeps_no_model(dataset.plan) and not question.is_count and not query.unchecked
    item = Item(query, question, buys=buys)
    if item.buys and not question.is_count and question.checklist is None:
        detail = "this aggregate has too many cells to buy; group by fewer or coarser columns"
        raise ServiceError("query_too_large", detail)
    return item


def _require_affordable(
    service: Service, dataset: Dataset, caller: Caller, item: Item, stop_at: float | None
) -> None:
    """Groups that would surely outrun the budget are refused before any of them is charged."""
    max_cost = item.query.max_cost
    certain = buying.keeps_no_model(dataset.plan) and len(item.keys) > 1
    if max_cost is None and not certain:
        return
    most, refused = price_in_units(service, dataset, caller, item)
    offered = buying.offer(dataset.plan, most)
    remedy = buying.advice(offered) if offered else "ask for fewer groups, or raise the cost limit"
    if max_cost is not None and as_share(most) > max_cost:
        raise too_costly(as_share(most), max_cost, remedy, offer=offered)
    if certain and refused is not None and most:
        detail = f"{refused.detail}; {remedy}" if offered else refused.detail
        raise ServiceError(refused.code, detail, offer=offered)
    if certain and stop_at is not None and most > allowance(stop_at):
        raise ServiceError(*past_stop_at(most), offer=offered)


def _too_large(fault: str, limit: int) -> ServiceError:
    detail = f"the request {fault} and the limit is {limit:,}; split it into smaller ones"
    return ServiceError("batch_too_large", detail)
