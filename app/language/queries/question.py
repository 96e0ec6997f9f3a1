"""A question: the counting queries that it needs, and how their answers make its reply."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from app.language.conditions.axes import Axis
from app.language.conditions.compiler import Condition
from app.language.limits import MAX_COUNTS, MAX_GROUPS, MAX_THRESHOLDS, MAX_TOTAL_TERMS, weight
from app.language.queries.aggregate import Aggregate, GroupedAggregate, too_many_groups
from mechanism.estimates import REPLICATES, Estimates, Reals, likely_factor
from mechanism.marginals import Axis as Divider
from mechanism.policy import MAX_ROWS
from mechanism.predicates import EVERYTHING, NOTHING, Predicate, all_of
from mechanism.records import Answer, Kind
from mechanism.tabulation import Checklist, Tabulation

_KINDS: Sequence[Kind] = "unchecked", "hard", "direct", "easy", "repeat"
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
    _aggregate: GroupedAggregate | None = None

    @property
    def is_count(self) -> bool:
        return self._aggregate is None

    @cached_property
    def checklist(self) -> Checklist:
        """`counts` as sums over the cells of one partition."""
        if self._aggregate is None:
            return Checklist.of_cells(_groups(self.where, self._selection))
        return self._aggregate.checklist

    def label(self, index: int) -> str:
        """`counts[index]` as a condition in SQL."""
        selection, aggregate = self._selection, self._aggregate
        axes, group = selection.groups.values(), aggregate.group[index] if aggregate else index
        cells = np.unravel_index(group, [axis.size for axis in axes])
        parts = [axis.condition(int(cell)) for axis, cell in zip(axes, cells, strict=True)]
        if selection.counted is not None:
            parts.append(f"{selection.counted.sql} IS NOT NULL")
        if aggregate is not None:
            parts.append(aggregate.condition(index))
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

        An aggregate's likely range comes from the counts' replicates, the `deviations`, and allows
        for so many `changes` of rows.
        """
        if len(results) != len(self.counts):
            raise ValueError(f"expected {len(self.counts)} results, not {len(results)}")
        if (aggregate := self._aggregate) is None:
            bodies = [_count(result, rows) for result in results]
        else:
            answers = [result if isinstance(result, Answer) else _ABSENT for result in results]
            values = np.array([a.count if a.unclipped is None else a.unclipped for a in answers])
            drawn = np.zeros((len(answers), REPLICATES)) if deviations is None else deviations
            proved: dict[Predicate, tuple[int, int]] = {NOTHING: (0, 0)}
            proved |= {EVERYTHING: (rows, rows)} if rows_exact else {}
            bounds = [
                proved.get(count) or answer.interval or (0, rows if rows_exact else MAX_ROWS)
                for count, answer in zip(self.counts, answers, strict=True)
            ]
            promised = np.bincount(aggregate.group, [a.interval is None for a in answers]) == 0
            counts, factor = Estimates(values.astype(np.float64), drawn), likely_factor(confidence)
            found = aggregate.bodies(counts, np.array(bounds).T, promised, factor, changes)
            starts = np.searchsorted(aggregate.group, np.arange(len(found) + 1))
            bodies = [
                _with_kind(body, results[starts[group] : starts[group + 1]])
                for group, body in enumerate(found)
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


def kind_of(kinds: Sequence[Kind]) -> Kind:
    """Of a reply whose parts have these."""
    return min(kinds, key=_KINDS.index)


def _with_kind(body: dict[str, Any], results: Sequence[Answer | Refused]) -> dict[str, Any]:
    """A group's aggregate, unless one of its counts was refused."""
    kinds = []
    for result in results:
        if not isinstance(result, Answer):
            return _count(result, 0)
        kinds.append(result.kind)
    return body | {"kind": kind_of(kinds)}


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
        raise too_many_groups(f"there would be {sizes} groups and the limit is {MAX_GROUPS:,}")
    terms = weight(where) + sum(axis.weight for axis in axes)
    if groups * terms > MAX_TOTAL_TERMS:
        raise too_many_groups(f"the condition is too complex to ask in each of {groups:,} groups")
    cells = [[axis.among(1 << cell) for cell in range(axis.size)] for axis in axes]
    parts = tuple(all_of((where, *cell)) for cell in product(*cells))
    group_by = tuple(axis.position for axis in axes)
    if aggregate is None:
        return Question(parts, where, group_by, condition, selection)

    room = min(MAX_COUNTS, MAX_TOTAL_TERMS // (terms + aggregate.axis.weight)) // groups
    found = GroupedAggregate(aggregate, _groups(where, selection), parts, min(room, MAX_THRESHOLDS))
    return Question(found.counts, where, group_by, condition, selection, found)


def _groups(where: Predicate, selection: Selection) -> Tabulation:
    axes = selection.groups.values()
    return Tabulation(where, tuple(Divider.whole(axis.position, axis.size) for axis in axes))
