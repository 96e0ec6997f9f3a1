"""The stages of one statement as requests, and their replies and quotes as one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from app.language import Parsed, QueryError, Stages, parse_statement
from app.service.answering.request import Body, Query
from app.service.answering.shared import OF_A_PART, of_parts
from app.service.cache import Dataset
from app.service.errors import refusal
from mechanism.errors import TooCostlyError, in_percent

_ENDS = "min_cost", "max_cost"


class StagedRequest:
    """Each subquery on which rows depend comes first. Most statements are their only stage."""

    def __init__(self, query: Query) -> None:
        self._query, self._paid = query, list[Body]()
        self._revisions: dict[int, int] = {}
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

    def meets_a_revision(self, datasets: Iterable[Dataset]) -> bool:
        """Whether an earlier stage has read other rows of any of these."""
        return any(self._revisions.setdefault(d.id, d.revision) != d.revision for d in datasets)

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
        parts = _by_dataset(_parts_of([*self._paid, last]), "cost")
        if "parts" in last or [part["dataset"] for part in parts] != [last["dataset"]]:
            return last | of_parts(parts) | {"kind": kind}
        return last | {"cost": parts[0]["cost"], "kind": kind}

    def quoted(self, quotes: Sequence[Body]) -> Body:
        """Each of the `quotes` has `parts`. The whole keeps them only if there are several."""
        parts = _by_dataset((p for quote in quotes for p in quote["parts"]), *_ENDS)
        least, most = (max((p[end] for p in parts), default=0.0) for end in _ENDS)
        refused = next((quote["refusal"] for quote in quotes if quote["refusal"]), None)
        for cost, limit in ((most, self._query.max_cost), (least, self._query.stop_at)):
            if refused is None and len(quotes) > 1 and limit is not None and cost > limit:
                detail = (
                    f"with its subqueries this may cost {in_percent(cost)} of the budget, above "
                    f"the {in_percent(limit)} allowed; ask for fewer groups, or raise the limit"
                )
                refused = {"code": TooCostlyError.code, "detail": detail}
        whole = quotes[-1] | {"min_cost": least, "max_cost": most, "refusal": refused}
        del whole["parts"]
        return whole | ({"parts": parts} if len(parts) > 1 else {})

    @property
    def _cost(self) -> float:
        """The most that any dataset has been charged."""
        return float(max(part["cost"] for part in _by_dataset(_parts_of(self._paid), "cost")))


def _parts_of(replies: Iterable[Body]) -> Iterator[Body]:
    for reply in replies:
        if reply["dataset"] is not None:
            yield from reply.get("parts") or [{field: reply[field] for field in OF_A_PART}]


def _by_dataset(parts: Iterable[Body], *shares: str) -> list[Body]:
    """The latest for each dataset, with the sums of its `shares` of the budget."""
    found: dict[str, Body] = {}
    for part in parts:
        before = found.get(part["dataset"], {})
        found[part["dataset"]] = part | {s: min(before.get(s, 0) + part[s], 1.0) for s in shares}
    return list(found.values())
