"""A question: the counting queries that it needs, and how their answers make its reply."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any, NamedTuple

from app.language.aggregates import Aggregate, Ladder, reach
from app.language.errors import QueryError
from app.language.limits import (
    MAX_COUNTS,
    MAX_GROUPS,
    MAX_THRESHOLDS,
    MAX_TOTAL_TERMS,
    MIN_THRESHOLDS,
    weight,
)
from app.language.selection import Selection
from mechanism.predicates import EVERYTHING, NOTHING, In, Predicate, all_of
from mechanism.records import Answer

# An aggregate takes the first of these kinds that any of its counts has.
_KINDS = ("unchecked", "hard", "direct", "easy", "repeat")


class Refused(NamedTuple):
    """Why a count has no answer."""

    code: str
    detail: str


class Condition(NamedTuple):
    predicate: Predicate
    text: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Question:
    counts: Sequence[Predicate]
    """Group after group, the last column varying fastest. They may hold duplicates."""
    where: Predicate
    group_by: tuple[int, ...]
    _condition: Condition
    _selection: Selection
    _ladders: Sequence[Ladder] = ()
    _starts: Sequence[int] = ()
    """Where each group's thresholds start in `counts`."""

    @property
    def is_count(self) -> bool:
        return self._selection.aggregate is None

    def label(self, index: int) -> str:
        """`counts[index]` as a condition in SQL."""
        selection = self._selection
        group = bisect_right(self._starts, index) - 1 if self._ladders else index
        parts = [
            axis.condition(cell)
            for axis, cell in zip(selection.groups.values(), self._cells(group), strict=True)
        ]
        if selection.counted is not None:
            parts.append(f"{selection.counted.sql} IS NOT NULL")
        if selection.aggregate is not None:
            axis = selection.aggregate.axis
            term = self._ladders[group].thresholds[index - self._starts[group]]
            if isinstance(term, In) and term.mask != axis.filled:
                parts.append(f"{axis.sql} < {axis.spell(axis.cuts[term.mask.bit_length()])}")
            else:
                parts.append("FALSE" if term == NOTHING else f"{axis.sql} IS NOT NULL")
        if text := self._condition.text:
            parts.insert(0, f"({text})" if parts else text)
        return " AND ".join(parts) or "TRUE"

    def assemble(self, results: Sequence[Answer | Refused], rows: int) -> dict[str, Any]:
        """The reply, from a result for each of `counts` on a table of `rows` rows."""
        if len(results) != len(self.counts):
            raise ValueError(f"expected {len(self.counts)} results, not {len(results)}")
        if self.is_count:
            bodies = [_count(result, rows) for result in results]
        else:
            bodies = [self._aggregate(group, results, rows) for group in range(len(self._ladders))]
        reply = bodies[0]
        if groups := self._selection.groups:
            keys = product(*([axis.key(c) for c in range(axis.size)] for axis in groups.values()))
            reply = {
                "groups": [
                    {"key": dict(zip(groups, key, strict=True)), **body}
                    for key, body in zip(keys, bodies, strict=True)
                ]
            }
        if self._condition.warnings:
            reply["warnings"] = [*self._condition.warnings, *reply.get("warnings", ())]
        return reply

    def _cells(self, group: int) -> list[int]:
        cells = []
        for axis in reversed(self._selection.groups.values()):
            group, cell = divmod(group, axis.size)
            cells.append(cell)
        return cells[::-1]

    def _aggregate(
        self, group: int, results: Sequence[Answer | Refused], rows: int
    ) -> dict[str, Any]:
        assert self._selection.aggregate is not None
        counts, intervals, kinds, promised = [], [], set(), True
        for index in range(self._starts[group], self._starts[group + 1]):
            result = results[index]
            if not isinstance(result, Answer):
                return _count(result, rows)
            kinds.add(result.kind)
            promised &= result.interval is not None
            counts.append(result.count)
            # The number of rows is public, so these two counts need no margin.
            if self.counts[index] == EVERYTHING:
                intervals.append((rows, rows))
            elif self.counts[index] == NOTHING:
                intervals.append((0, 0))
            else:
                intervals.append(result.interval or (0, rows))
        return {
            "aggregate": self._selection.aggregate.name,
            **self._ladders[group].reply(counts, intervals, promised),
            "kind": min(kinds, key=_KINDS.index),
        }


def _count(result: Answer | Refused, rows: int) -> dict[str, Any]:
    if not isinstance(result, Answer):
        return {"error": {"code": result.code, "detail": result.detail}}
    return {
        "count": result.count,
        "fraction": result.count / rows if rows else 0.0,
        "interval": None if result.interval is None else list(result.interval),
        "kind": result.kind,
    }


def build_question(condition: Condition, selection: Selection) -> Question:
    where, aggregate = condition.predicate, selection.aggregate
    if selection.counted is not None:
        where = all_of((where, selection.counted.among(selection.counted.filled)))
    axes = list(selection.groups.values())
    if not axes and aggregate is None:
        return Question((where,), where, (), condition, selection)

    groups = math.prod(axis.size for axis in axes)
    if groups > MAX_GROUPS:
        sizes = " × ".join(f"{axis.size:,}" for axis in axes)
        raise _too_large(f"there would be {sizes} groups and the limit is {MAX_GROUPS:,}")
    terms = weight(where) + sum(axis.weight for axis in axes)
    if groups * terms > MAX_TOTAL_TERMS:
        raise _too_large(f"the condition is too complex to ask in each of {groups:,} groups")
    cells = [[axis.among(1 << cell) for cell in range(axis.size)] for axis in axes]
    parts = tuple(all_of((where, *cell)) for cell in product(*cells))
    group_by = tuple(axis.position for axis in axes)
    if aggregate is None:
        return Question(parts, where, group_by, condition, selection)

    room = min(MAX_COUNTS, MAX_TOTAL_TERMS // (terms + aggregate.axis.weight)) // groups
    ladders = _ladders(aggregate, parts, min(room, MAX_THRESHOLDS))
    counts = tuple(
        all_of((part, threshold))
        for part, ladder in zip(parts, ladders, strict=True)
        for threshold in ladder.thresholds
    )
    starts = (0, *accumulate(len(ladder.thresholds) for ladder in ladders))
    return Question(counts, where, group_by, condition, selection, ladders, starts)


def _ladders(aggregate: Aggregate, parts: Sequence[Predicate], rungs: int) -> list[Ladder]:
    masks = [reach(part, aggregate.axis) for part in parts]
    needed = min(MIN_THRESHOLDS, max(mask.bit_count() for mask in masks) or 1)
    if rungs < needed:
        raise _too_large(
            f"{aggregate.name} needs at least {needed} counts in each of {len(parts):,} groups, "
            f"and the limit is {MAX_COUNTS:,} in all, fewer with a complex condition"
        )
    shared = {mask: Ladder(aggregate, mask, rungs) for mask in set(masks)}
    return [shared[mask] for mask in masks]


def _too_large(problem: str) -> QueryError:
    return QueryError("query_too_large", f"{problem}; group by fewer or coarser columns")
