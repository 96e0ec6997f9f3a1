"""Tests that look beyond a clamped column's range by way of an expression, as YEAR(day) > 2030."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.cells.subcells import as_array
from app.language.conditions.catalog import Catalog
from app.language.conditions.ordered import OrderedAxis
from app.language.engine.connection import Engine
from app.language.engine.scales import plain, to_json
from app.language.engine.writer import SHORT, Writer, write
from app.language.parse.nodes import literal

_INSIDE = np.linspace(0, 1, 500)
# In widths of the range: close together at first, and then ever further apart.
_OUTSIDE = np.concatenate([np.linspace(0, 2, 500), np.geomspace(2, 1e6, 250)])
_LIMITS = {"numbers": (-(2**62), 2**62), "dates": (1, 3_652_059), "times": (0, 1439)}


def expose(
    tests: Sequence[exp.Expr], catalog: Catalog, engine: Engine, writer: Writer
) -> list[exp.Expr]:
    """For each test, one that compares the column itself with any value that it looks for.

    It looks for a value beyond the range if its outcome is one throughout the range, and another
    there.
    """
    by_axis: dict[OrderedAxis, list[int]] = defaultdict(list)
    for number, test in enumerate(tests):
        axes = {catalog.find(column.name) for column in test.find_all(exp.Column)}
        axis = axes.pop() if len(axes) == 1 else None
        if isinstance(axis, OrderedAxis) and axis.clamp:
            by_axis[axis].append(number)
    exposed = list(tests)
    for axis, numbers in by_axis.items():
        points = _points(axis)
        values = as_array(axis, points)
        with writer.on_rows(len(points)):
            for number in numbers:
                writer.measure(tests[number], lambda _: SHORT)
        engine.hold({"tried": pa.table({axis.name: values})})
        items = ", ".join(f"TRY({write(tests[number])}) AS x{number}" for number in numbers)
        outcomes = engine.run(f"SELECT {items} FROM tried", tests[numbers[0]])
        below, above = points < axis.cuts[0], points >= axis.cuts[-1]
        for number, outcome in zip(numbers, outcomes.columns, strict=True):
            found = plain(outcome).cast(pa.int8()).fill_null(-1).to_numpy()
            usual = np.unique(found[~below & ~above & (found >= 0)])
            if len(usual) != 1:
                continue
            column, other = next(tests[number].find_all(exp.Column)), found == 1 - usual[0]
            nearest = (
                (exp.LTE, np.flatnonzero(other & below)[-1:]),
                (exp.GTE, np.flatnonzero(other & above)[:1]),
            )
            for kind, place in nearest:
                for value in to_json(values.take(place)):
                    reaches = kind(this=column.copy(), expression=literal(value))
                    outside = exp.Boolean(this=not usual[0])
                    exposed[number] = exp.case().when(reaches, outside).else_(exposed[number])
    return exposed


def _points(axis: OrderedAxis) -> np.ndarray:
    """Values inside the range and on both sides of it, in order."""
    least, most = axis.extent(0)[0], axis.extent(axis.values - 1)[1]
    width, before = axis.cuts[-1] - least, least - 1 if axis.whole else np.nextafter(least, -np.inf)
    inside = np.clip(least + width * _INSIDE, least, most)
    points = np.concatenate([before - width * _OUTSIDE, inside, axis.cuts[-1] + width * _OUTSIDE])
    if axis.whole:
        points = np.clip(points, *_LIMITS[axis.holds]).astype(np.int64)
    return np.unique(points[np.isfinite(points)])
