"""From a statement's text to its dataset, its reply and its price."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from functools import partial
from typing import Any

from app.language import QueryError, compile_statement, parse_statement
from app.schema import Schema
from app.service.answering import buying, runs
from app.service.answering.runs import ModelBehindError
from app.service.answering.statements.checking import Checking
from app.service.answering.statements.core import Asked, Body, Core, Unchecked
from app.service.answering.statements.counts import EachCount
from app.service.answering.statements.purchase import Purchase
from app.service.answering.statements.repeats import Bookmarks
from app.service.answering.worklist import Query
from app.service.budget.queue import attend
from app.service.budget.receipts import Receipt, as_text, charged
from app.service.budget.work import Reporting, Snapshot
from app.service.core import Service
from app.service.errors import ServiceError, no_dataset, refusal
from app.service.people.access import Caller, require_ready
from app.storage import answers, datasets
from app.storage.datasets import State
from mechanism.errors import RefusalError, UnsupportedError
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share

_CERTAIN = "budget_exhausted", "quota_exhausted", "cost_too_high"


async def answer(service: Service, caller: Caller, query: Query) -> Body:
    """A statement gets the best present estimates. Who cannot pay for those gets the last ones."""
    with _refusing():
        if isinstance(asked := await _prepare(service, caller, query), dict):
            return asked
        if earlier := await service.quick(_earlier, asked, if_spent=True):
            return await _repeat(asked, earlier)
        core = await _rehearsed(asked)
        try:
            return await core.reply()
        except ServiceError as error:
            if error.code in _CERTAIN and (earlier := await service.quick(_earlier, asked)):
                return await _repeat(asked, earlier)
            raise


async def quote(service: Service, caller: Caller, query: Query) -> dict[str, Any]:
    """The same steps as an answer, up to its reservation."""
    quoted: dict[str, Any] = {"min_cost": 0.0, "max_cost": 0.0, "refusal": None}
    with _refusing():
        if isinstance(asked := await _prepare(service, caller, query), dict):
            return quoted
        core = await _rehearsed(asked)
        try:
            while not await _settle(core):
                await core.rehearse()
        except ServiceError as error:
            if error.code not in _CERTAIN:
                raise
            if await service.quick(_earlier, asked):
                return quoted
            quoted["refusal"] = {"code": error.code, "detail": error.detail}
        quoted |= {"min_cost": as_share(core.least), "max_cost": as_share(core.most)}
        return quoted | await core.outlook()


def _earlier(asked: Asked, *, if_spent: bool = False) -> Body | None:
    """With `if_spent`, only for one whose share, or dataset, affords no further verdict."""
    if asked.query.unchecked:
        return None
    with asked.service.database.read() as connection:
        if if_spent:
            quota = runs.quota(connection, asked.state, asked.caller)
            with suppress(RefusalError):
                loop.reservation(asked.dataset.plan, asked.state.tally, quota=quota)
                return None
        return asked.bookmarks.reply(connection, asked.dataset.id)


async def _repeat(asked: Asked, earlier: Body) -> Body:
    """It makes a line in the history, and reads nothing. The asker's next repeat is this one."""
    receipt = Receipt(as_text(asked.query.to_json()), bookmarks=[asked.bookmarks.own])
    await attend(asked.service, asked.dataset, asked.caller, work := Reporting(receipt, earlier))
    return work.reply


async def _settle(core: Core) -> bool:
    """Plan its first step. False if its guesses were out of date, and it has no price yet."""
    asked = core.asked
    try:
        await asked.service.parsing(_plan, core)
    except ModelBehindError as behind:
        await asked.service.model(asked.dataset, behind.cuts, behind.tables)
        return False
    return not core.stale


def _plan(core: Core) -> None:
    asked = core.asked
    with asked.service.database.snapshot() as connection:
        state = require_ready(datasets.get(connection, asked.dataset.id))
        found = answers.find(connection, state.id, list(core.keys(1)))
        snapshot = Snapshot(connection, asked.dataset, state, found)
        core.plan(snapshot, runs.quota(connection, state, asked.caller))


async def _prepare(service: Service, caller: Caller, query: Query) -> Asked | Body:
    """The statement, compiled; or its whole reply, if it needs nothing of a table."""
    query.require_coherent()
    parsed = await service.engine(parse_statement, query.sql or "", query.params)
    schemas = await service.quick(_schemas, service, caller) if parsed.lists_datasets else {}
    if parsed.dataset is None:
        statement = await service.engine(compile_statement, parsed, schemas)
        body = await service.engine(statement.finish, [], None)
        return body | {"dataset": None, "kind": "easy", "cost": 0.0, "budget_remaining": None}

    state = require_ready(await service.glance(_find, service, caller, parsed.dataset, parsed.text))
    dataset = await service.dataset(state)
    plan, schemas = dataset.plan, {dataset.name: dataset.schema, **schemas}
    rows = plan.rows if plan.rows_exact else None
    statement = await service.engine(
        compile_statement, parsed, schemas, rows, plan.policy.confidence
    )
    if statement.needs_model or (query.sampling and statement.tabulations):
        model = await service.model(dataset, state.halfspaces, state.noisy_tables)
        statement = await service.engine(partial(statement.on, model, sampling=query.sampling))
    elif not statement.tabulations:
        body = await service.engine(statement.finish, [], None)
        return body | {"dataset": dataset.name, "kind": "easy", **charged(0, state.spent)}
    # What information_schema lists differs from one asker to the next.
    terms = parsed.normal_form, statement.names, sorted(schemas), query.tolerance
    bookmarks = Bookmarks.of((*terms, *["sampling"] * query.sampling), caller.analyst_id)
    return Asked(service, caller, dataset, state, query, statement, bookmarks)


async def _rehearsed(asked: Asked) -> Core:
    core = await asked.service.engine(_core, asked)
    await core.rehearse()
    return core


def _core(asked: Asked) -> Core:
    plan = asked.dataset.plan
    for tabulation in asked.statement.tabulations:
        tabulation.require_in(asked.dataset.schema.domain)
    if asked.query.tolerance is not None and not asked.statement.tabulations:
        detail = "tolerance buys counts, and does not narrow a model or a weighted statistic"
        raise ServiceError("invalid_query", detail)
    if asked.query.unchecked or not asked.statement.tabulations:
        return Unchecked(asked)
    if asked.query.tolerance is not None or buying.keeps_no_model(plan):
        return Purchase(asked)
    if not asked.statement.checklists:
        return Unchecked(asked)
    return Checking(asked) if plan.policy.mechanism == "median" else EachCount(asked)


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


def _schemas(service: Service, caller: Caller) -> dict[str, Schema]:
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


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (QueryError, UnsupportedError) as error:
        raise refusal(error) from None
