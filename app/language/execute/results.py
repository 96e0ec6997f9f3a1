"""Runs the public rest on the estimates and their replicates, and gives each value its ranges."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from app.language.aggregates.estimator import Figures, weak_where
from app.language.aggregates.guarantees import OUTWARDS
from app.language.engine.connection import Engine
from app.language.engine.scales import MOMENTS, Scale, plain, to_json
from app.language.errors import QueryError
from app.language.limits import MAX_RESULT
from app.language.plan.core import SLOTS, Aggregated
from app.language.plan.lineage import UNSCALED, Output
from app.language.plan.relations import REPLICATE, Relation
from mechanism.estimates import REPLICATES, Reals, stderr_of
from mechanism.marginals import Counts

# With fewer replicates than this a spread means nothing.
_FEWEST = 4
_SLACK = 1e-9


class Column:
    """One column of a result, with a JSON value for each row in each list."""

    def __init__(self, output: Output, array: pa.Array) -> None:
        self.output, self.scale, self._array = output, Scale.of(array), array
        self.values = np.array(to_json(array), object)
        self.stderr, self.likely, self.intervals, self.weak = np.full((4, len(array)), None, object)
        self.margins = np.full(len(array), np.nan)
        self.totals = np.zeros(len(array), np.bool_)

    def take_aggregates(self, slots: Counts, aggregates: Sequence[Aggregated]) -> None:
        for number in np.unique(slots[slots >= 0] // SLOTS).tolist():
            rows = np.flatnonzero(slots // SLOTS == number)
            figures, interval, scale, _ = aggregates[number]
            self.take_aggregate(rows, slots[rows] % SLOTS, figures, interval, scale)

    def take_aggregate(
        self, rows: Counts, groups: Counts, figures: Figures, interval: Reals, scale: Scale
    ) -> None:
        self.weak[rows] = figures.weak[groups].tolist()
        proved, stderr = interval[:, groups], stderr_of(figures.deviations[groups])
        ends = np.array([figures.low[groups], figures.high[groups]])
        if scale.kind != "number":
            proved = np.array([np.ceil(proved[0]), np.floor(proved[1])])
        if self.output.scaling != UNSCALED:
            ends = np.rint(ends) if scale.kind == "integer" else ends
            proved, ends = self._scaled(rows, proved, OUTWARDS), self._scaled(rows, ends)
            scale, stderr = self.scale, stderr * abs(self.output.scaling.factor)
        self._put(self.intervals, rows, scale, *self._rounded(proved))
        self._set(rows, scale, stderr, ends)

    def take_replicates(
        self, rows: Counts, varied: pa.Array, places: Counts, factor: float
    ) -> None:
        """`places` says where in `varied` each of the rows is, in each copy, or is −1."""
        is_text = self.scale.kind == "text"
        scale = (
            Scale.of(pa.concat_arrays([self._array, varied.cast(pa.string())]))
            if is_text
            else self.scale
        )
        own = scale if is_text else Scale.of(varied)
        shown = scale.numbers(self._array)[rows]
        drawn = np.append(own.numbers(varied.cast(pa.string()) if is_text else varied), np.nan)[
            places
        ]
        if own.kind != scale.kind and "timestamp" in (own.kind, scale.kind):
            drawn *= 86_400 if own.kind == "date" else 1 / 86_400
        drawn[:, 0] = np.where(np.isnan(drawn[:, 0]), shown, drawn[:, 0])
        on_logs = self.output.exponential and not (drawn <= 0).any()
        drawn, supposed = np.hsplit(np.log(drawn) if on_logs else drawn, [1 + REPLICATES])
        centre = drawn[:, 0]
        found = np.sum(~np.isnan(drawn[:, 1:]), axis=1)
        squares = np.nansum((drawn[:, 1:] - centre[:, None]) ** 2, axis=1)
        stderr = np.sqrt(squares / np.where(found < _FEWEST, np.nan, found))
        supposed = np.column_stack([centre, *(supposed.T if self.output.doubtful else ())])
        least, most = np.fmin.reduce(supposed, axis=1), np.fmax.reduce(supposed, axis=1)
        ends = np.array([least - factor * stderr, most + factor * stderr])
        stderr += np.maximum(centre - least, most - centre) / factor
        weak = weak_where(centre, stderr) & (scale.kind in ("number", "integer"))
        if on_logs:
            weak = weak_where(np.maximum(np.abs(centre), 1), stderr)
            ends, stderr = np.exp(ends), np.exp(centre) * stderr
        ends = np.clip(ends, *self.output.limits)
        if scale.kind in ("text", "boolean"):
            every = np.hstack([drawn, supposed])
            ends = np.array([np.fmin.reduce(every, axis=1), np.fmax.reduce(every, axis=1)])
            weak = ends[0] < ends[1]
        unsteady = np.where(np.isnan(shown), found > 0, found < 0.75 * REPLICATES)
        self.weak[rows] = (weak | unsteady).tolist()
        self._set(
            rows, scale, stderr, np.array([np.minimum(ends[0], shown), np.maximum(ends[1], shown)])
        )

    def _set(self, rows: Counts, scale: Scale, stderr: Reals, ends: Reals) -> None:
        low, high = self._rounded(ends)
        if scale.kind in MOMENTS:
            low, high = np.floor(low + _SLACK), np.ceil(high - _SLACK)
        self._put(self.likely, rows, scale, low, high)
        if scale.kind not in ("text", "boolean"):
            self.margins[rows] = (ends[1] - ends[0]) / 2
            known = np.isfinite(low + high + stderr)
            self.stderr[rows[known]] = stderr[known].tolist()

    def _scaled(self, rows: Counts, ends: Reals, outwards: Reals | float = 0) -> Reals:
        """The engine's own arithmetic may round otherwise, so the range takes in its value."""
        (factor, offset), shown = self.output.scaling, self.scale.numbers(self._array)[rows]
        products = np.sort(factor * ends, axis=0)
        low, high = products + offset + outwards * (abs(products) + abs(offset))
        low, high = np.clip([low, high], *self.output.limits)
        held = [np.where(shown < low, shown, low), np.where(shown > high, shown, high)]
        return np.where(ends[0] == ends[1], shown, held)

    def _rounded(self, ends: Reals) -> Reals:
        """Outwards, so that the range holds the value both before and after its rounding."""
        if self.output.digits is None:
            return ends
        unit = 10.0**self.output.digits
        whole = [np.floor(ends[0] * unit + _SLACK), np.ceil(ends[1] * unit - _SLACK)]
        return np.asarray(np.array(whole) / unit + 0.0)

    def _put(self, into: np.ndarray, rows: Counts, scale: Scale, low: Reals, high: Reals) -> None:
        known = np.isfinite(low + high)
        if scale.kind in ("number", "integer"):
            pairs = scale.rounded(np.array([low[known], high[known]])).T.tolist()
        else:
            ends = (to_json(scale.array(end[known])) for end in (low, high))
            pairs = list(map(list, zip(*ends, strict=True)))
        into[rows[known]] = np.fromiter(pairs, object, len(pairs))


def run(
    engine: Engine, relation: Relation, aggregates: Sequence[Aggregated], factor: float, copies: int
) -> tuple[Counts, list[Column]]:
    """The ids of the rows, and the columns."""
    most = MAX_RESULT // len(relation.columns)
    table = _estimates(engine, relation, most + 1)
    if len(table) > most:
        detail = f"the result has more than {MAX_RESULT:,} values; add LIMIT, or use fewer groups"
        raise QueryError("query_too_large", detail)
    ids = table["id"].to_numpy()
    columns = [Column(o, plain(table[f"c{n}"])) for n, o in enumerate(relation.columns)]
    for hidden, number in enumerate(relation.totals, len(columns)):
        summed = table[f"c{hidden}"].to_numpy() > 0
        columns[number].totals = summed & table[f"c{number}"].is_null().to_numpy()
    derived = {}
    for number, column in enumerate(columns):
        if column.output.estimated:
            slots = table[f"s{number}"]
            column.take_aggregates(np.fmax(slots.to_numpy(), -1).astype(np.int64), aggregates)
            if column.output.derived and slots.null_count:
                derived[number] = np.flatnonzero(slots.is_null())
    if derived:
        varied = replicated(engine, relation, [f"c{number}" for number in derived], ids, copies)
        places = places_of(ids, varied["id"].to_numpy(), varied["r"].to_numpy(), copies)
        for number, rows in derived.items():
            columns[number].take_replicates(rows, plain(varied[f"c{number}"]), places[rows], factor)
    return ids, columns


def reply(columns: Sequence[Column]) -> dict[str, Any]:
    described = [
        {"name": c.output.name, "type": c.scale.kind, "estimated": c.output.estimated}
        | ({"role": c.output.role} if c.output.role else {})
        for c in columns
    ]
    parts = {"rows": "values"} | {name: name for name in ("stderr", "likely", "intervals", "weak")}
    if any(column.totals.any() for column in columns):
        parts["totals"] = "totals"
    return {"columns": described} | {
        name: np.column_stack([getattr(column, part) for column in columns]).tolist()
        for name, part in parts.items()
    }


def _estimates(engine: Engine, relation: Relation, most: int) -> pa.Table:
    if relation.projection is None:
        return engine.run(f"SELECT * FROM ({relation.strict.replace(REPLICATE, '0')}) LIMIT {most}")
    stored = engine.tables[relation.projection.table][: relation.size]
    names = {"id": "id"}
    for shown, kept in enumerate(relation.projection.columns):
        kinds = "cs" if relation.columns[shown].estimated else "c"
        names |= {f"{kind}{shown}": f"{kind}{kept}" for kind in kinds}
    return pa.table({shown: stored[kept] for shown, kept in names.items()})


def replicated(
    engine: Engine, relation: Relation, names: Sequence[str], ids: Counts, copies: int
) -> pa.Table:
    """All replicates in one run, or one by one if a few of them make the statement fail."""
    sql, listed, wanted = relation.relaxed, ", ".join(["id", *names]), ""
    if relation.noisy_rows:
        engine.hold({"shown": pa.table({"name": ids})})
        wanted = "WHERE id IN (SELECT name FROM shown)"
    try:
        each = f"range({copies}) AS drawn(n), LATERAL ({sql.replace(REPLICATE, 'drawn.n')})"
        return engine.run(f"SELECT n AS r, {listed} FROM {each} {wanted}")
    except QueryError as error:
        if error.code == "query_too_large":
            raise
    tables = []
    for r in map(str, range(copies)):
        try:
            one = f"SELECT {r} AS r, {listed} FROM ({sql.replace(REPLICATE, r)}) {wanted}"
            tables.append(engine.run(one))
        except QueryError as failure:
            if failure.code == "query_too_large" or not tables:
                raise
    return pa.concat_tables(tables)


def places_of(ids: Counts, found: Counts, replicate: Counts, copies: int) -> Counts:
    known, row = np.unique(ids, return_inverse=True)
    places, at = np.full((len(known), copies), -1), np.searchsorted(known, found)
    shown = np.flatnonzero(np.append(known, -1)[at] == found)
    places[at[shown], replicate[shown]] = shown
    return np.asarray(places[row])
