"""From the text of a request to its work: parse it, find its dataset, and compile it."""

from collections.abc import Mapping, Sequence
from functools import partial

from app.language import Parsed, QueryError, Schema, Stack, compile_statement
from app.service.answering import tables
from app.service.answering.core import Core
from app.service.answering.parts import Parts
from app.service.answering.query_core import QueryCore
from app.service.answering.request import Body, Query, Reply
from app.service.answering.shared import Shared
from app.service.answering.stages import StagedRequest
from app.service.answering.statement_core import StatementCore
from app.service.answering.tables import Table
from app.service.answering.work.base import Answering
from app.service.answering.work.buy import Buy
from app.service.answering.work.check_counts import CountCheck
from app.service.answering.work.check_list import ListCheck
from app.service.answering.work.estimate import Estimate
from app.service.answering.work.spend import Spend
from app.service.budget.receipts import charged
from app.service.cache import Dataset
from app.service.core import Service
from app.service.errors import ServiceError, refusal
from app.service.people.access import Caller, look_up, require_ready
from app.storage.datasets import State

Planned = Answering | Reply
"""A query's work, or else its whole reply, if that needs nothing of a table."""

_SHORT_TEXT, _FEW_VALUES = 1_000, 2_000


async def plan(
    service: Service, caller: Caller, queries: Sequence[Query], dataset: str
) -> list[Planned]:
    state = require_ready(await look_up(service, caller, dataset))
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


async def statement(service: Service, caller: Caller, stages: StagedRequest) -> Parts | Reply:
    """The works of its present stage, or else its whole reply."""
    parsed = stages.parsed
    try:
        query = stages.query
        listed = (
            await service.quick(tables.schemas, service, caller) if parsed.lists_datasets else {}
        )
        if not parsed.datasets:
            return await service.engine(caller, _without_dataset, parsed, listed)
        named = await service.read_by_key(partial(tables.find, caller=caller, parsed=parsed))
        held = {s.name: await service.dataset(s) for table in named for s in table.states}
        return await service.engine(caller, _parts, caller, named, held, query, parsed, listed)
    except QueryError as error:
        return refusal(error)


def _without_dataset(parsed: Parsed, listed: dict[str, Schema]) -> Body:
    body = compile_statement(parsed, listed).reply()
    return (
        body
        | {"kind": "easy", "cost": 0.0}
        | dict.fromkeys(("dataset", "revision", "budget_remaining"))
    )


def _parts(
    caller: Caller,
    named: Sequence[Table],
    held: Mapping[str, Dataset],
    query: Query,
    parsed: Parsed,
    listed: dict[str, Schema],
) -> Parts | Body:
    query.require_coherent()
    known: dict[str, Stack | Schema] = {**listed, **tables.stacks(named, held)}
    warnings = (*parsed.warnings, *(warning for table in named for warning in table.warnings))
    confidence = max(dataset.plan.policy.confidence for dataset in held.values())
    compiled = compile_statement(parsed._replace(warnings=warnings), known, confidence=confidence)
    terms = parsed.normal_form, compiled.names, sorted(known)
    versions = [(dataset.id, dataset.revision) for dataset in held.values()]
    shared = Shared(compiled, named[0].name, terms, versions, is_staged=parsed.is_staged)
    states, works = {state.name: state for table in named for state in table.states}, []
    for number in shared.read:
        name = compiled.parts[number].dataset.name
        core = StatementCore(held[name], query, shared, number, caller.analyst_id)
        works.append(_work_for(core, states[name]))
    unread = {
        name: {"revision": held[name].revision, "kind": "easy", **charged(0, state.spent)}
        for name, state in states.items()
    }
    parts = Parts(shared, works, unread)
    if works:
        return parts
    return parts.reply([compiled.reply() | {"dataset": shared.name} | unread[next(iter(unread))]])
