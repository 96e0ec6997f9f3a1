"""One column for the columns of several datasets, such that each of their cells lies in one of its.

Ranges and categories are joined. Bins are merged wherever some dataset cannot tell them apart.
"""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from app.columns.times import clock
from app.columns.types import (
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    OrderedColumn,
    SchemaColumn,
)
from app.language.parse.text import spell_name, spell_text
from mechanism.marginals import Counts

_LISTED = 4
_UNITS = ["day", "month", "year"]

Fields = dict[str, Any]


class Aligned(NamedTuple):
    """With a `fault` it cannot be used. Its `notes` say what was lost."""

    column: SchemaColumn
    notes: tuple[str, ...] = ()
    fault: str | None = None


class _UnalignedError(Exception):
    pass


def align(name: str, columns: Sequence[tuple[str, SchemaColumn | None]]) -> Aligned:
    """Each of `columns` comes with its dataset's name, and is None if that has none."""
    held = [(dataset, column) for dataset, column in columns if column is not None]
    lacking = [dataset for dataset, column in columns if column is None]
    latest, sql = held[-1][1], spell_name(name)
    notes = [f"{sql} is NULL in {listed(lacking)}, for want of that column"] if lacking else []
    fields: Fields = {"name": name, "nullable": bool(lacking) or any(c.nullable for _, c in held)}
    if all(column == latest for _, column in held):
        return Aligned(latest.model_copy(update=fields), tuple(notes))
    try:
        common = _common([column for _, column in held])
        merged = type(latest).model_validate(latest.model_dump() | common | fields)
    except (_UnalignedError, ValueError) as error:
        why = error if isinstance(error, _UnalignedError) else "together they have too many values"
        fault = (
            f"{sql} cannot be aligned across {listed(dataset for dataset, _ in held)}: {why}. "
            "Aggregate each dataset on its own, and join the results"
        )
        return Aligned(latest.model_copy(update=fields), fault=fault)
    return Aligned(merged, (*notes, *_losses(sql, merged, dict(held))))


def cells_in(merged: SchemaColumn, own: SchemaColumn | None) -> Counts:
    """For each cell of `own`, the one of `merged` that holds it."""
    null = len(merged.labels)
    if own is None:
        return np.array([null])
    cells: Iterable[int] = range(null)
    if isinstance(merged, CategoryColumn):
        places: dict[str | None, int] = {label: cell for cell, label in enumerate(merged.labels)}
        other = own.other if isinstance(own, CategoryColumn) else None
        cells = [places[v if v in places and v != other else merged.other] for v in own.labels]
    elif isinstance(merged, OrderedColumn) and isinstance(own, OrderedColumn):
        cuts, starts = _cuts(merged), _cuts(own)[:-1]
        if cuts[:-1] != starts:
            cells = [bisect_right(cuts, start, 1, null) - 1 for start in starts]
    return np.array([*cells, *[null] * own.nullable])


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _LISTED:
        distinct[_LISTED - 1 :] = [f"{len(distinct) - _LISTED + 1} more"]
    return " and ".join(filter(None, (", ".join(distinct[:-1]), distinct[-1])))


def _common(columns: Sequence[Any]) -> Fields:
    """The fields that declare the cells."""
    if len({column.type for column in columns}) > 1:
        raise _UnalignedError(f"its types are {listed(column.type for column in columns)}")
    if isinstance(columns[0], BooleanColumn):
        return {}
    if isinstance(columns[0], CategoryColumn):
        return _categories(columns)
    cuts = _shared_cuts(columns)
    return _declared(columns, cuts) | {"clamp": any(column.clamp for column in columns)}


def _categories(columns: Sequence[CategoryColumn]) -> Fields:
    """A value that some dataset stores as its `other` cannot be told from that in any."""
    lumping = [column for column in columns if column.other is not None]
    other = lumping[-1].other if lumping else None
    labels = [[other if v == c.other else v for v in c.labels] for c in columns]
    values = list(dict.fromkeys(chain(*labels)))
    for column in lumping:
        known = {*column.labels, other}
        values = [value for value in values if value in known]
    order = _order(labels) if all(column.ordered for column in columns) else None
    kept = set(values)
    ranked = values if order is None else [value for value in order if value in kept]
    return {"values": ranked, "other": other, "ordered": order is not None}


def _order(orders: Sequence[Sequence[str | None]]) -> list[str | None] | None:
    """The one order that agrees with them all, if there is just one."""
    sorter = TopologicalSorter({order[0]: () for order in orders})
    steps = {step for order in orders for step in pairwise(order)}
    for lower, higher in steps:
        sorter.add(higher, lower)
    with suppress(CycleError):
        found = list(sorter.static_order())
        return found if steps.issuperset(pairwise(found)) else None
    return None


def _shared_cuts(columns: Sequence[OrderedColumn]) -> list[Any]:
    """Those that lie inside no dataset's cell. The end cells of a clamped column have no end."""
    every = list(map(_cuts, columns))
    clamped = [cuts for column, cuts in zip(columns, every, strict=True) if column.clamp]
    low = max((cuts[0] for cuts in clamped), default=min(cuts[0] for cuts in every))
    high = min((cuts[-1] for cuts in clamped), default=max(cuts[-1] for cuts in every))
    if low >= high or any(cuts[0] >= high or cuts[-1] <= low for cuts in every):
        raise _UnalignedError("it is clamped, and their ranges do not meet")

    def splits_none(cut: Any) -> bool:
        return all(not c[0] < cut < c[-1] or c[bisect_left(c, cut)] == cut for c in every)

    inner = sorted(filter(splits_none, {cut for cuts in every for cut in cuts if low < cut < high}))
    if not inner and any(len(cuts) > 2 for cuts in every):
        raise _UnalignedError("their bins have no edge in common")
    return [low, *inner, high]


def _declared(columns: Sequence[Any], cuts: list[Any]) -> Fields:
    if isinstance(columns[0], DateColumn):
        unit = max((column.unit for column in columns), key=_UNITS.index)
        return {"min": cuts[0], "max": cuts[-1] - dt.timedelta(1), "unit": unit, "format": None}
    if isinstance(columns[0], IntegerColumn):
        if any(column.edges for column in columns):
            return {"min": None, "max": None, "edges": cuts}
        return {"min": cuts[0], "max": cuts[-1] - 1}
    if isinstance(columns[0], NumberColumn):
        single = {low for low, high in pairwise(cuts) if high == math.nextafter(low, math.inf)}
        edges = [cut for cut in cuts if math.nextafter(cut, -math.inf) not in single]
        return {"edges": sorted({*edges, cuts[-1]}), "exact": sorted(single)}
    return {"minutes": None, "edges": list(map(clock, cuts))}


def _losses(sql: str, merged: SchemaColumn, columns: Mapping[str, SchemaColumn]) -> list[str]:
    if not isinstance(merged, CategoryColumn):
        cells = {dataset: cells_in(merged, column) for dataset, column in columns.items()}
        finer = [dataset for dataset, own in cells.items() if len(np.unique(own)) < len(own)]
        note = f"{sql} is counted in the bins that all the datasets share, and not in those of "
        return [note + listed(finer)] if finer else []
    notes, kept = [], set(merged.labels)
    lumped = [dataset for dataset, column in columns.items() if not kept.issuperset(column.labels)]
    if lumped and merged.other is not None:
        notes.append(
            f"some values of {sql} in {listed(lumped)} are counted as {spell_text(merged.other)}, "
            "since another dataset stores them so"
        )
    if not merged.ordered and any(getattr(c, "ordered", False) for c in columns.values()):
        notes.append(f"the datasets declare no one order for {sql}, so it sorts as text")
    return notes


def _cuts(column: OrderedColumn) -> list[Any]:
    return column.cuts
