"""A question: the counting queries that it needs, and how their answers make its reply."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product
from typing import Any, NamedTuple

import numpy as np

from app.language.conditions.axes import Axis
from app.language.conditions.compiler import Condition
from app.language.errors import QueryError
from app.language.limits import (
    MAX_CELLS,
    MAX_COUNTS,
    MAX_GROUPS,
    MAX_THRESHOLDS,
    MAX_TOTAL_TERMS,
    MIN_THRESHOLDS,
    weight,
)
from app.language.queries.thresholds import (
    Aggregate,
    CumulativeCounts,
    Likely,
    likely_ranges,
    reachable,
)
from mechanism.estimates import Estimates, Reals, signs
from mechanism.marginals import Axis as Divider
from mechanism.policy import MAX_ROWS
from mechanism.predicates import EVERYTHING, NOTHING, In, Predicate, all_of
from mechanism.records import Answer
from mechanism.tabulation import Checklist, Tabulation

# An aggregate takes the first of these kinds that any of its counts has.
_KINDS = ("unchecked", "hard", "direct", "easy", "repeat")
_ABSENT = Answer("unchecked", 0, None)


class Refused(NamedTuple):
    """Why a count has no answer."""

    code: str
    detail: str


class Selection(NamedTuple):
    groups: dict[str, Axis]
    """The columns to group by, under the names that they have in a key."""
    aggregate: Aggregate | None = None
    counted: Axis | None = None
    """The column of COUNT(column)."""


@dataclass(frozen=True, eq=False)
class Question:
    counts: Sequence[Predicate]
    """Group after group, the last column varying fastest. They may hold duplicates."""
    where: Predicate
    group_by: tuple[int, ...]
    condition: Condition
    _selection: Selection
    _cumulative: Sequence[CumulativeCounts] = ()
    _starts: Sequence[int] = ()
    """Where each group's thresholds start in `counts`."""

    @property
    def is_count(self) -> bool:
        return self._selection.aggregate is None

    @cached_property
    def checklist(self) -> Checklist | None:
        """`counts` as sums over the cells of one partition, unless it would have too many."""
        dividers = [Divider.whole(a.position, a.size) for a in self._selection.groups.values()]
        if self._selection.aggregate is None:
            return Checklist.of_cells(Tabulation(self.where, tuple(dividers)))
        axis, cumulative = self._selection.aggregate.axis, self._cumulative
        lasts = [[last for _, last in series.ends] for series in cumulative]
        # Grouped by the column itself, each group is a single block.
        cuts = [] if axis.position in self.group_by else sorted(set().union(*lasts))[:-1]
        if len(cumulative) * (len(cuts) + 1) > MAX_CELLS:
            return None
        if cuts:
            bins = np.searchsorted(cuts, np.arange(axis.size))
            dividers.append(Divider(axis.position, tuple(bins.tolist())))
        table = Tabulation(all_of((self.where, axis.among(axis.filled))), tuple(dividers))
        starts = np.repeat(np.arange(len(cumulative)) * (len(cuts) + 1), np.diff(self._starts))
        stops = starts + np.searchsorted(cuts, np.concatenate(lasts)) + 1
        stops = np.where([count == NOTHING for count in self.counts], starts, stops)
        return Checklist(table, np.arange(table.size), starts, stops)

    def label(self, index: int) -> str:
        """`counts[index]` as a condition in SQL."""
        selection = self._selection
        group = bisect_right(self._starts, index) - 1 if self._cumulative else index
        parts = [
            axis.condition(cell)
            for axis, cell in zip(selection.groups.values(), self._cells(group), strict=True)
        ]
        if selection.counted is not None:
            parts.append(f"{selection.counted.sql} IS NOT NULL")
        if selection.aggregate is not None:
            axis = selection.aggregate.axis
            term = self._cumulative[group].thresholds[index - self._starts[group]]
            if isinstance(term, In) and term.mask != axis.filled:
                parts.append(f"{axis.sql} < {axis.spell(axis.cuts[term.mask.bit_length()])}")
            else:
                parts.append("FALSE" if term == NOTHING else f"{axis.sql} IS NOT NULL")
        if text := self.condition.text:
            parts.insert(0, f"({text})" if parts else text)
        return " AND ".join(parts) or "TRUE"

    def assemble(
        self,
        results: Sequence[Answer | Refused],
        rows: int,
        deviations: Reals | None = None,
        confidence: float = 0.95,
        *,
        rows_exact: bool = True,
        changes: int = 0,
    ) -> dict[str, Any]:
        """The reply, from a result for each of `counts` on a table of `rows` rows.

        `deviations` are the counts' replicates. Without them their errors count as independent.
        An aggregate's likely range allows for so many `changes` of rows.
        """
        if len(results) != len(self.counts):
            raise ValueError(f"expected {len(self.counts)} results, not {len(results)}")
        if self.is_count:
            bodies = [_count(result, rows) for result in results]
        else:
            bodies = [
                self._aggregate(group, results, rows, rows_exact, likely)
                for group, likely in enumerate(
                    self._likely(results, deviations, confidence, changes)
                )
            ]
        reply = bodies[0]
        if groups := self._selection.groups:
            keys = product(*([axis.key(c) for c in range(axis.size)] for axis in groups.values()))
            reply = {
                "groups": [
                    {"key": dict(zip(groups, key, strict=True)), **body}
                    for key, body in zip(keys, bodies, strict=True)
                ]
            }
        if self.condition.warnings:
            reply["warnings"] = [*self.condition.warnings, *reply.get("warnings", ())]
        return reply

    def _cells(self, group: int) -> list[int]:
        cells = []
        for axis in reversed(self._selection.groups.values()):
            group, cell = divmod(group, axis.size)
            cells.append(cell)
        return cells[::-1]

    def _likely(
        self,
        results: Sequence[Answer | Refused],
        deviations: Reals | None,
        confidence: float,
        changes: int,
    ) -> Sequence[Likely | None]:
        assert self._selection.aggregate is not None
        answers = [result if isinstance(result, Answer) else _ABSENT for result in results]
        if deviations is None:
            if all(answer.stderr is None for answer in answers):
                return [None] * len(self._cumulative)
            stderr = np.array([answer.stderr or 0.0 for answer in answers])
            deviations = stderr[:, None] * signs(len(answers), np.random.default_rng(0))
        counts = [a.count if a.unclipped is None else a.unclipped for a in answers]
        thresholds = Estimates(np.array(counts, np.float64), deviations)
        return likely_ranges(
            self._selection.aggregate.statistic, self._cumulative, thresholds, confidence, changes
        )

    def _aggregate(
        self,
        group: int,
        results: Sequence[Answer | Refused],
        rows: int,
        rows_exact: bool,
        likely: Likely | None,
    ) -> dict[str, Any]:
        assert self._selection.aggregate is not None
        counts, intervals, kinds, promised, bought = [], [], set(), True, False
        for index in range(self._starts[group], self._starts[group + 1]):
            result = results[index]
            if not isinstance(result, Answer):
                return _count(result, rows)
            kinds.add(result.kind)
            promised &= result.interval is not None
            bought |= result.unclipped is not None
            counts.append(result.count)
            # The schema proves these two counts, so they need no margin.
            if rows_exact and self.counts[index] == EVERYTHING:
                intervals.append((rows, rows))
            elif self.counts[index] == NOTHING:
                intervals.append((0, 0))
            else:
                intervals.append(result.interval or (0, rows if rows_exact else MAX_ROWS))
        return {
            "aggregate": self._selection.aggregate.name,
            **self._cumulative[group].reply(counts, intervals, promised, likely, bought),
            "kind": min(kinds, key=_KINDS.index),
        }


def _count(result: Answer | Refused, rows: int) -> dict[str, Any]:
    if not isinstance(result, Answer):
        return {"error": {"code": result.code, "detail": result.detail}}
    errors: dict[str, Any] = {}
    if result.likely is not None:
        errors = {"stderr": result.stderr, "likely": list(result.likely), "weak": result.weak}
    if result.unclipped is not None:
        errors["unclipped"] = result.unclipped
    return {
        "count": result.count,
        "fraction": result.count / rows if rows else 0.0,
        **errors,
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
    cumulative = _cumulative(aggregate, parts, min(room, MAX_THRESHOLDS))
    counts = tuple(
        all_of((part, threshold))
        for part, series in zip(parts, cumulative, strict=True)
        for threshold in series.thresholds
    )
    starts = (0, *accumulate(len(series.thresholds) for series in cumulative))
    return Question(counts, where, group_by, condition, selection, cumulative, starts)


def _cumulative(
    aggregate: Aggregate, parts: Sequence[Predicate], most: int
) -> list[CumulativeCounts]:
    masks = [reachable(part, aggregate.axis) for part in parts]
    needed = min(MIN_THRESHOLDS, max(mask.bit_count() for mask in masks) or 1)
    if most < needed:
        raise _too_large(
            f"{aggregate.name} needs at least {needed} counts in each of {len(parts):,} groups, "
            f"and the limit is {MAX_COUNTS:,} in all, fewer with a complex condition"
        )
    shared = {mask: CumulativeCounts(aggregate, mask, most) for mask in set(masks)}
    return [shared[mask] for mask in masks]


def _too_large(problem: str) -> QueryError:
    return QueryError("query_too_large", f"{problem}; group by fewer or coarser columns")
