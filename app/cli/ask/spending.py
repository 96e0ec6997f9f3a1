"""The limit on what one command spends, and asking at a terminal for leave to pass it."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import typer

from app.cli.ask.queries import Query
from app.cli.ask.routing import Router
from app.cli.output import at_a_terminal, note
from halfspace import CostError, Error, Quote, Result
from halfspace.dataset import ASK_ABOVE
from halfspace.result import tabulated
from halfspace.rounding import percent
from halfspace.values import Json

BATCH_SIZE = 500

# A quote is a float, and a price is exact.
_SLACK = 1e-9


class SpendingLimit:
    """Asks the queries of one command, which together may cost `stop_at`.

    Without it they may cost `ASK_ABOVE`, or one `spend` if that is more, or what a terminal agrees
    to. A query that has a `max_cost` is then left to that.
    """

    def __init__(self, router: Router, queries: Sequence[Query], stop_at: float | None) -> None:
        self._router, self._queries = router, queries
        self._stated, self._may_ask = stop_at is not None, stop_at is None and at_a_terminal()
        default = min(max(ASK_ABOVE, *(query.spend + _SLACK for query in queries)), 1)
        self.limit = default if stop_at is None else stop_at
        self.stopped = False
        self._spent, self._lifted = 0.0, False

    def answers(self) -> Iterator[Result | Error]:
        """One for each query. Any question about a certain cost is put before this returns."""
        if self._may_ask:
            self._agree_to_price()
        elif self._stated:  # or the server would refuse a purchase above its own default
            self._queries = [
                query.with_fields(max_cost=query.request.get("max_cost", self.limit))
                if "tolerance" in query.request
                else query
                for query in self._queries
            ]
        return map(self._finished, self._queries, self._first_answers())

    def _agree_to_price(self) -> None:
        """A no aborts the command. Only a certain cost counts: the worst case would only nag."""
        quotes = {
            query.line: quote
            for query in self._queries
            if self._may_be_dear(query)
            and isinstance(quote := self._router.quote(query.with_fields(max_cost=1)), Quote)
            and not quote.refusal
        }
        if (total := min(sum(quote.min_cost for quote in quotes.values()), 1)) <= self.limit:
            return
        alone = len(self._queries) == 1
        if alone and (advice := quotes[self._queries[0].line].advice):
            note(advice)
        price = f"{'This costs' if alone else 'These cost up to'} {percent(total)} of the budget"
        typer.confirm(f"{price}, for good. Ask it?", abort=True, err=True)
        self._queries = [
            query.with_fields(max_cost=min(total + _SLACK, 1)) if query.line in quotes else query
            for query in self._queries
        ]

    def _may_be_dear(self, query: Query) -> bool:
        fields = query.request.keys()
        if fields & {"max_cost", "unchecked"}:
            return False
        buys = bool(fields & {"tolerance", "spend"})
        return buys or self._router.is_series or self._router.dataset.charges_every_count

    def _first_answers(self) -> Iterator[Result | Error]:
        runs = groupby(self._queries, lambda query: (query.batchable, self._binds(query)))
        for (batchable, bound), alike in runs:
            run, size = list(alike), BATCH_SIZE if batchable else 1
            meter = (self._left, self._pay) if bound else (dict, lambda cost: None)
            for start in range(0, len(run), size):
                yield from self._router.answers(run[start : start + size], *meter)

    def _binds(self, query: Query) -> bool:
        return "stop_at" not in query.request and (self._stated or "max_cost" not in query.request)

    def _left(self) -> Json:
        return {} if self._lifted else {"stop_at": max(self.limit - self._spent, 0)}

    def _pay(self, cost: float) -> None:
        self._spent += cost

    def _finished(self, query: Query, first: Result | Error) -> Result | Error:
        """An answer that stopped at the limit is asked again, if the terminal lifts that."""
        if not (self._binds(query) and _was_stopped(query, first)):
            return first
        if not (self._lifted or self._agree_to_go_on(query)):
            self.stopped = True
            return first
        rest, paid = self._router.answer(query), first.cost if isinstance(first, Result) else 0
        if isinstance(rest, Error):
            return first if paid else rest
        return tabulated(rest.reply | {"cost": paid + rest.cost})

    def _agree_to_go_on(self, query: Query) -> bool:
        if self.stopped or not self._may_ask:
            return False
        if len(self._queries) == 1:
            quote = self._router.quote(query)
            most = quote.max_cost if isinstance(quote, Quote) else 1
            rest = f"To finish may cost {percent(most)} more."
        else:
            rest = f"From line {query.line} on, the file would spend with no limit."
        so_far = f"This has cost {percent(self._spent)} of the budget so far."
        self._lifted = typer.confirm(f"{so_far} {rest} Go on?", err=True)
        return self._lifted


def _was_stopped(query: Query, answer: Result | Error) -> bool:
    if isinstance(answer, Error):
        return isinstance(answer, CostError)
    if not answer.outcomes:
        return bool(answer.reply.get("stopped"))
    # An aggregate that has paid for some of its counts is finished with guesses.
    guessed = answer.kind == "unchecked" and not query.request.get("unchecked")
    return guessed or any(isinstance(refusal, CostError) for refusal in answer.refusals)
