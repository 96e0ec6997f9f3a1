"""Which route a query takes. A refusal that is the query's own fault is returned, not raised."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import halfspace
from app.cli.ask.queries import Query
from app.cli.ask.splitting import may_read
from halfspace import Error, Quote, Result
from halfspace.errors import refusal
from halfspace.values import Json

Reply = TypeVar("Reply", Result, Quote)

# The server refuses a whole batch for these before it answers any of it.
_BATCH_REFUSALS = ("invalid_request", "batch_too_large", "body_too_large")


class Router:
    def __init__(self, db: halfspace.Connection, dataset: str) -> None:
        self._db, self.dataset = db, db.dataset(dataset)

    @cached_property
    def is_series(self) -> bool:
        return "parts" in self.dataset.view()

    def answer(self, query: Query) -> Result | Error:
        return self._send(query, self.dataset.query, self._db.statement)

    def quote(self, query: Query) -> Quote | Error:
        return self._send(query, self.dataset.query_quote, self._db.statement_quote)

    def answers(
        self, batch: Sequence[Query], limits: Callable[[], Json], paid: Callable[[float], None]
    ) -> Iterator[Result | Error]:
        """In order. Each request carries `limits()`, and tells `paid` its cost before the next.

        A refused batch is halved, until it fits the server's limits or a bad query stands alone.
        """
        try:
            if len(batch) == 1:
                replies = [self.answer(batch[0].with_fields(**limits()))]
            else:
                replies = self.dataset.batch([query.request for query in batch], **limits())
        except Error as error:
            if len(batch) == 1 or error.code not in _BATCH_REFUSALS:
                raise
            for half in (batch[: len(batch) // 2], batch[len(batch) // 2 :]):
                yield from self.answers(half, limits, paid)
            return
        paid(sum(reply.cost for reply in replies if isinstance(reply, Result)))
        for query, reply in zip(batch, replies, strict=True):
            if len(batch) > 1 and _needs_statement(query, reply):
                yield from self.answers([query.as_statement()], limits, paid)
            else:
                yield reply

    def _send(
        self, query: Query, as_query: Callable[[Json], Reply], as_statement: Callable[[Json], Reply]
    ) -> Reply | Error:
        if query.fault:
            return refusal({"code": "invalid_request", "detail": query.fault})
        if not query.statement:
            reply = _attempt(as_query, query.request)
            if not _needs_statement(query, reply):
                return reply
        # A statement names its own dataset, and must not spend another's budget by a slip.
        if not may_read(query.request["sql"], name := self.dataset.name):
            return refusal({"code": "unknown_table", "detail": f"FROM must name {name}"})
        return _attempt(as_statement, query.request)


def _attempt(send: Callable[[Json], Reply], request: Json) -> Reply | Error:
    try:
        return send(request)
    except Error as error:
        spent = error.code in ("budget_exhausted", "quota_exhausted")
        if spent or error.problem.get("status") in (413, 422):
            return error
        raise


def _needs_statement(query: Query, reply: object) -> bool:
    """The route for queries refuses, at no charge, much that the one for statements answers."""
    beyond = isinstance(reply, halfspace.QueryError | halfspace.NotSupportedError)
    return beyond and query.as_statement().statement
