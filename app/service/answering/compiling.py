"""From the text of a request to its work: parse it, find its dataset, and compile it."""

from collections.abc import Sequence
from difflib import get_close_matches

from app.language import Parsed, QueryError, compile_statement
from app.schema import Schema
from app.service.answering.core import Core
from app.service.answering.query_core import QueryCore
from app.service.answering.request import Body, Query, Reply
from app.service.answering.stages import StagedRequest
from app.service.answering.statement_core import StatementCore
from app.service.answering.work.base import Answering
from app.service.answering.work.buy import Buy
from app.service.answering.work.check_counts import CountCheck
from app.service.answering.work.check_list import ListCheck
from app.service.answering.work.estimate import Estimate
from app.service.answering.work.spend import Spend
from app.service.budget.receipts import charged
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, no_dataset, refusal
from app.service.people.access import Caller, look_up, require_ready
from app.storage import datasets
from app.storage.datasets import State

Planned = Answering | Reply
"""A query's work, or else its whole reply, if that needs nothing of a table."""

_SHORT_TEXT, _FEW_VALUES = 1_000, 2_000


async def plan(
    service: Service, caller: Caller, queries: Sequence[Query], dataset: str
) -> list[Planned]:
    state = require_ready(await service.glance(look_up, service, caller, dataset))
    held = await service.dataset(state)
    if len(queries) == 1 and _is_quick(held, queries[0]):
        return _queries(service, held, state, queries)
    return await service.engine(caller, _queries, service, held, state, queries)


def _work_for(core: Core, state: State) -> Answering:
    if isinstance(core, StatementCore) and core.buys_influence:
        return Spend(core, state)
    if core.buys:
        return Buy(core, state)
    if core.query.unchecked or not core.is_checked:
        return Estimate(core, state)
    if isinstance(core, StatementCore) and core.plan.policy.mechanism == "median":
        return ListCheck(core, state)
    return CountCheck(core, state)


def _is_quick(dataset: Dataset, query: Query) -> bool:
    """Compiling it takes less time than handing it to a thread."""
    simple = query.sql is None and not query.group_by and len(query.where or "") <= _SHORT_TEXT
    return simple and sum(dataset.schema.domain.shape) <= _FEW_VALUES


def _queries(
    service: Service, dataset: Dataset, state: State, queries: Sequence[Query]
) -> list[Planned]:
    planned: list[Planned] = []
    counts, limit = 0, service.settings.max_batch_counts
    for query in queries:
        try:
            core = QueryCore(dataset, query)
            planned.append(_work_for(core, state))
            counts += len(core.counts)
        except QueryError as error:
            planned.append(refusal(error))
        except ServiceError as error:
            planned.append(error.with_traceback(None))
        if counts > limit:
            raise _too_large(f"needs {counts:,} counts or more", limit)
    return planned


def require_batch_size(service: Service, queries: int) -> None:
    if queries > service.settings.max_batch_queries:
        raise _too_large(f"has {queries:,} queries", service.settings.max_batch_queries)


def _too_large(fault: str, limit: int) -> ServiceError:
    detail = f"the request {fault} and the limit is {limit:,}; split it into smaller ones"
    return ServiceError("batch_too_large", detail)


async def parse(service: Service, caller: Caller, query: Query) -> StagedRequest:
    if len(query.sql or "") <= _SHORT_TEXT and not query.params:
        return StagedRequest(query)
    return await service.engine(caller, StagedRequest, query)


async def statement(service: Service, caller: Caller, stages: StagedRequest) -> Planned:
    """The work of its present stage."""
    parsed = stages.parsed
    try:
        query = stages.query
        listed = await service.quick(schemas, service, caller) if parsed.lists_datasets else {}
        if parsed.dataset is None:
            return await service.engine(caller, _without_dataset, parsed, listed)
        state = await service.glance(_find, service, caller, parsed.dataset, parsed.text)
        dataset = await service.dataset(require_ready(state))
        return await service.engine(
            caller, _on_dataset, caller, dataset, state, query, parsed, listed
        )
    except QueryError as error:
        return refusal(error)


def _without_dataset(parsed: Parsed, listed: dict[str, Schema]) -> Body:
    body = compile_statement(parsed, listed).finish([], None)
    return body | {
        "dataset": None,
        "revision": None,
        "kind": "easy",
        "cost": 0.0,
        "budget_remaining": None,
    }


def _on_dataset(
    caller: Caller,
    dataset: Dataset,
    state: State,
    query: Query,
    parsed: Parsed,
    listed: dict[str, Schema],
) -> Planned:
    core = StatementCore(dataset, query, parsed, listed, caller.analyst_id)
    if core.tabulations or core.statement.needs_model:
        return _work_for(core, state)
    body = core.statement.finish([], None)
    return body | {
        "dataset": dataset.name,
        "revision": dataset.revision,
        "kind": "easy",
        **charged(0, state.spent),
    }


def _find(service: Service, caller: Caller, name: str, text: str) -> State:
    """SQL folds the case of a name. Among names that differ only in case, the text must choose."""
    with service.database.read() as connection:
        alike = datasets.named_alike(connection, name, caller.analyst_id)
        spelt = [state for state in alike if len(alike) == 1 or state.name in text]
        if len(spelt) == 1:
            return spelt[0]
        own = [state.name for state in datasets.visible(connection, caller.analyst_id)]
    names = [state.name for state in alike] or get_close_matches(name[:100], own)
    raise ServiceError("not_found", no_dataset(name[:100]).detail, suggestions=names or None)


def schemas(service: Service, caller: Caller) -> dict[str, Schema]:
    """Of the caller's datasets that can answer."""
    held = service.cache.held()
    with service.database.snapshot() as connection:
        return {
            state.name: held[state.id].schema
            if state.id in held
            else Schema.model_validate(datasets.definition(connection, state.id).schema)
            for state in datasets.visible(connection, caller.analyst_id)
            if state.status in ("ready", "exhausted")
        }
