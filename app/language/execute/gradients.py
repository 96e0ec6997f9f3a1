"""How a statement's result depends on the estimates of its core, found by moving each in turn."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from app.language.engine.connection import Engine
from app.language.engine.scales import Scale, plain
from app.language.errors import QueryError
from app.language.execute import results
from app.language.limits import MAX_RESULT, MAX_SUM_WIDTH
from app.language.plan.core import Aggregated
from app.language.plan.relations import Relation
from mechanism.estimates import Reals, stderr_of

# Gradients that agree to so many digits, but for their length, are those of one figure.
_DIGITS = 3


def gradients(
    engine: Engine,
    relation: Relation,
    aggregates: Sequence[Aggregated],
    tables: Mapping[str, pa.Table],
) -> Reals | None:
    """A line for each distinct figure of the result, with an entry for each estimate.

    `tables` hold the `aggregates`, with no replicates. It gives None where every estimate should
    count: they decide which rows are shown, they are too many, or no number depends on them.
    """
    names = [f"c{number}" for number, column in enumerate(relation.columns) if column.estimated]
    count = sum(len(each.figures.values) for each in aggregates)
    large = count > MAX_SUM_WIDTH or (1 + count) * relation.size > MAX_RESULT
    if relation.noisy_rows or large or not (names and count):
        return None
    moved, steps = _moved(aggregates, tables, 1 + count)
    engine.hold(moved)
    try:
        varied = results.replicated(engine, relation, names, np.zeros(0, np.int64), 1 + count)
    except QueryError:
        return None
    ids = varied["id"].to_numpy()
    places = results.places_of(np.unique(ids), ids, varied["r"].to_numpy(), 1 + count)
    arrays = (plain(varied[name]) for name in names)
    drawn = np.vstack([np.append(Scale.of(a).numbers(a), np.nan)[places] for a in arrays])
    changes = np.nan_to_num(drawn[:, 1:] - drawn[:, :1], posinf=0, neginf=0)
    changes = changes[changes.any(axis=1)]
    changes /= np.take_along_axis(changes, np.abs(changes).argmax(axis=1, keepdims=True), 1)
    distinct = np.unique(changes.round(_DIGITS), axis=0)
    return distinct / steps if 0 < len(distinct) <= count else None


def _moved(
    aggregates: Sequence[Aggregated], tables: Mapping[str, pa.Table], copies: int
) -> tuple[dict[str, pa.Table], Reals]:
    """Copy j + 1 of the tables has estimate j moved by its standard error, which is its step."""
    moved, steps = {}, list[float]()
    for name, table in tables.items():
        copy, row = np.divmod(np.arange(copies * len(table)), max(len(table), 1))
        moved[name] = {n: table[n].take(row) for n in table.column_names} | {"r": copy}
    for each in aggregates:
        stderr = np.nan_to_num(stderr_of(each.figures.deviations))
        step = (
            np.where(stderr > 0, stderr, 1)
            if each.scale.kind == "number"
            else np.ceil(stderr + 1e-9)
        )
        values = each.figures.values + np.eye(copies, len(step), -1 - len(steps)) * step
        table_name, column = each.place
        moved[table_name][column] = each.scale.array(values.ravel())
        steps += step.tolist()
    return {name: pa.table(columns) for name, columns in moved.items()}, np.array(steps)
