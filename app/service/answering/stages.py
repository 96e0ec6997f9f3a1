"""The stages of one statement as requests, and their replies and quotes as one."""

from collections.abc import Sequence
from dataclasses import replace

from app.language import Parsed, QueryError, Stages, parse_statement
from app.service.answering.request import Body, Query
from app.service.errors import refusal
from mechanism.errors import TooCostlyError, in_percent


class StagedRequest:
    """Each subquery on which rows depend comes first. Most statements are their only stage."""

    def __init__(self, query: Query) -> None:
        self._query, self._paid = query, list[Body]()
        try:
            self._stages = Stages(parse_statement(query.sql or "", query.params, query.dialect))
        except QueryError as error:
            raise refusal(error) from None

    @property
    def is_last(self) -> bool:
        return self._stages.is_last

    @property
    def parsed(self) -> Parsed:
        return self._stages.current

    @property
    def query(self) -> Query:
        """The present stage may spend what the earlier ones have left of `max_cost`."""
        query = self._query
        if query.max_cost is not None and self._paid:
            query = replace(query, max_cost=max(query.max_cost - self._cost, 0))
        if self.is_last:
            return query
        if query.spend is not None:  # all of that is for the last stage
            query = replace(query, spend=None, unchecked=True)
        return replace(query, sql=self.parsed.spelt_anew(), params=None, sampling=False)

    def bind(self, reply: Body) -> None:
        self._paid += [reply] if reply.get("cost") else []
        try:
            self._stages.bind(reply)
        except QueryError as error:
            raise refusal(error) from None

    def whole(self, last: Body) -> Body:
        if not self._paid:
            return last
        kind = self._paid[0]["kind"] if last["kind"] in ("easy", "repeat") else last["kind"]
        return last | {"cost": self._cost + last["cost"], "kind": kind}

    def quoted(self, quotes: Sequence[Body]) -> Body:
        least, most = (sum(quote[end] for quote in quotes) for end in ("min_cost", "max_cost"))
        refused = next((quote["refusal"] for quote in quotes if quote["refusal"]), None)
        for cost, limit in ((most, self._query.max_cost), (least, self._query.stop_at)):
            if refused is None and len(quotes) > 1 and limit is not None and cost > limit:
                detail = (
                    f"with its subqueries this may cost {in_percent(cost)} of the budget, above "
                    f"the {in_percent(limit)} allowed; ask for fewer groups, or raise the limit"
                )
                refused = {"code": TooCostlyError.code, "detail": detail}
        return quotes[-1] | {"min_cost": least, "max_cost": min(most, 1.0), "refusal": refused}

    @property
    def _cost(self) -> float:
        return float(sum(reply["cost"] for reply in self._paid))
