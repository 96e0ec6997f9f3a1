"""One aggregation of the dataset's rows: its groups, and the counts behind each aggregate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from sqlglot import exp

from app.language.aggregates.bounds import Quantile
from app.language.aggregates.calls import Call
from app.language.aggregates.estimator import Estimator, Figures
from app.language.aggregates.guarantees import thresholds_of
from app.language.aggregates.influence import Linearised, influence_of
from app.language.aggregates.inputs import Input, Released
from app.language.aggregates.presence import Presence
from app.language.aggregates.sample import Flags, Sample
from app.language.cells import people
from app.language.cells.certainty import is_sure
from app.language.cells.evaluation import Evaluator, Values
from app.language.cells.filters import Filter, truth
from app.language.cells.grid import Grid, too_many_cells
from app.language.cells.groups import Groups, is_labelled, key_values, require_few
from app.language.cells.notes import Notes
from app.language.engine.scales import NUMBER
from app.language.errors import QueryError
from app.language.limits import MAX_CELLS, MAX_COUNTS, MAX_THRESHOLDS
from app.language.schema import Schema
from mechanism.estimates import Estimates, Reals
from mechanism.marginals import Counts
from mechanism.predicates import In, Predicate, all_of

_TAKES = {
    "sum": ("integer", "number", "boolean"),
    "moment": ("integer", "number", "boolean"),
    "mean": ("integer", "number", "boolean", "date", "time", "timestamp"),
}
_ROWS = Call("COUNT", "count", Estimator.count, ())
_UNSURE = (
    "an expression was tried only at some points inside the bins of its columns, so what depends "
    "on it has no guaranteed interval"
)
_BINNED = (
    "{} {are} counted in bins, so {their} rows are taken to be spread evenly in each, and the "
    "ranges are wider for it"
)
_CUT = (
    "this cuts through a bin of {}, whose rows are shared out evenly, so the ranges are wider; "
    "compare with >= or < at a bin's edge to avoid that"
)
_DECLARED = "these are the values that the schema declares, whether or not any row has them"
_EXTREME = (
    "MIN and MAX give the furthest value that clearly has rows, or NULL if none has. Privacy hides "
    "a few rows, so the range reaches to the column's declared limit"
)
_DISTINCT = (
    "COUNT(DISTINCT) gives the number of values that clearly have rows. Privacy hides a few rows, "
    "so the range reaches up to all the values that could occur"
)


class Aggregation:
    """Its rows are the groups of each of `sets` in turn. A set lists positions in `keys`."""

    def __init__(
        self,
        schema: Schema,
        evaluator: Evaluator,
        where: Sequence[exp.Expr],
        keys: Sequence[exp.Expr],
        sets: Sequence[Sequence[int]],
        calls: Sequence[Call],
        weighted: bool,
    ) -> None:
        self.weighted = weighted
        self._schema, self._evaluator, self._sets = schema, evaluator, sets
        if schema.person is not None:
            calls = [people.counting(call, schema.person, (*where, *keys)) for call in calls]
            parts = (part for call in calls for part in (*call.arguments, *call.conditions))
            people.refuse_identifiers(schema.person, (*where, *keys, *parts))

        def tidy(nodes: Sequence[exp.Expr]) -> tuple[exp.Expr, ...]:
            return tuple(evaluator.tidy(node.copy()) for node in nodes)

        self.calls = [
            call._replace(arguments=tidy(call.arguments), conditions=tidy(call.conditions))
            for call in calls
        ]
        keys = tidy(keys)
        self.labelled = [is_labelled(evaluator, key) for key in keys]
        # A binned column as a key needs its cells alone, as a test for NULL does.
        needed = [key.is_(exp.null()) if is_labelled(evaluator, key) else key for key in keys]
        needed += [part for call in self.calls for part in (*call.arguments, *call.conditions)]
        self._filter = Filter(evaluator, tidy(where), needed)
        found = [key_values(evaluator, key) for key in keys]
        self.keys = [values for values, _ in found]
        self._certainty = self._filter.certainty
        for key, (values, sure) in zip(needed, found, strict=False):
            self._certainty = self._certainty.after(key, values, sure)
        self._levels = [self._groups([self.keys[k] for k in chosen]) for chosen in sets]
        self.size = sum(groups.size for groups in self._levels)
        require_few(self.size)
        self.warnings, self._notes = evaluator.warnings, Notes(evaluator)
        self._cells = 0
        self._rows: list[Input] = []
        shared: dict[object, list[Input]] = {}
        self.inputs: list[list[Input]] = []
        """For each call, one for each set."""
        for call in self.calls:
            name = call.kind == "count", call.arguments, call.conditions, call.of_people
            if name not in shared:
                shared[name] = self._read(call)
            self.inputs.append(shared[name])
            self._review(call, shared[name][0])
        self.scales = [r[0].scale_of(c) for c, r in zip(self.calls, self.inputs, strict=True)]
        self._notes.add_clamped(node for call in self.calls for node in call.arguments)
        self.warnings |= self._notes.warnings
        if not calls and keys:
            self.warnings.add(_DECLARED)

    @property
    def all_inputs(self) -> list[Input]:
        return [input_ for inputs in (*self.inputs, self._rows) for input_ in inputs]

    def count_rows(self) -> None:
        """Read each group's number of rows too, to tell which seem empty."""
        whole = next(filter(self.counts_all, range(len(self.calls))), None)
        self._rows = self._read(_ROWS) if whole is None else self.inputs[whole]
        self.warnings = (self.warnings | self._notes.warnings) - {_DECLARED}

    def presence(self, released: Released) -> Presence:
        """All groups have rows, unless they were counted. A grand total always has its row."""
        if not self._rows:
            return Presence(*np.ones((3, self.size), np.bool_))
        parts = []
        for chosen, input_ in zip(self._sets, self._rows, strict=True):
            noise = input_.sample.total(1.0, released.cells[input_.tabulation]).stderr
            found = Presence.of(input_.result(_ROWS, released, 0)[0], noise, released.factor)
            parts.append(np.array(found) | (not chosen))
        return Presence(*np.hstack(parts))

    def key_columns(self) -> tuple[list[pa.Array], list[Counts]]:
        """Each key's value in each group, and 1 where the group's set leaves the key out."""
        values, left_out = [], []
        for k, key in enumerate(self.keys):
            codes = np.concatenate(
                [
                    groups.codes[chosen.index(k)] if k in chosen else np.full(groups.size, -1)
                    for chosen, groups in zip(self._sets, self._levels, strict=True)
                ]
            )
            values.append(key.dictionary.take(pa.array(codes, mask=codes < 0)))
            left_out.append((codes < 0).astype(np.int64))
        return values, left_out

    def distinct(self, key: int) -> int:
        """How many of a key's values the groups have."""
        levels = zip(self._sets, self._levels, strict=True)
        return max(len(np.unique(g.codes[keys.index(key)])) for keys, g in levels if key in keys)

    def results(self, released: Released, seed: int) -> list[tuple[Figures, Reals]]:
        """Sampling error widens the likely ranges. Values and intervals stay those of the table."""
        results = self._results(released, seed)
        if not released.sampling:
            return results
        cells = {
            table: Estimates(values, deviations + released.sampling.get(table, 0))
            for table, (values, deviations) in released.cells.items()
        }
        sampled = self._results(released._replace(cells=cells, checked=None), seed)
        pairs = zip(results, sampled, strict=True)
        return [(own.widened_to(wide), ends) for (own, ends), (wide, _) in pairs]

    def _results(self, released: Released, seed: int) -> list[tuple[Figures, Reals]]:
        results = []
        for number, (call, inputs) in enumerate(zip(self.calls, self.inputs, strict=True)):
            first = (seed + number) * len(inputs)
            parts = [r.result(call, released, own) for own, r in enumerate(inputs, first)]
            figures = Figures(*map(np.concatenate, zip(*(part for part, _ in parts), strict=True)))
            results.append((figures, np.hstack([ends for _, ends in parts])))
        return self._reconciled(results)

    def linearised(self, released: Released) -> Iterator[Linearised]:
        """In the order of `results`."""
        keys = frozenset(column for key in self.keys for column in key.classes)
        for call, inputs in zip(self.calls, self.inputs, strict=True):
            for input_ in inputs:
                table, groups = input_.tabulation, input_.sample.groups
                influence = influence_of(call, input_, released)
                yield Linearised(table, influence, groups, groups, keys, self.weighted)

    def per_row(self, number: int) -> tuple[float, float]:
        """The least and the most that one row can give the aggregate."""
        if self.calls[number].kind in ("count", "distinct"):
            return 0, 1
        values = np.concatenate([input_.sample.values[0] for input_ in self.inputs[number]])
        return (float(values.min()), float(values.max())) if len(values) else (0, 0)

    def counts_all(self, number: int) -> bool:
        call = self.calls[number]
        return call.kind == "count" and not (call.arguments or call.conditions or call.of_people)

    def _reconciled(self, results: list[tuple[Figures, Reals]]) -> list[tuple[Figures, Reals]]:
        """Noise can make a part exceed its whole, and so a rate exceed 1."""
        whole = next(filter(self.counts_all, range(len(results))), None)
        for number, (figures, ends) in enumerate(results):
            if whole is not None and self.calls[number].kind in ("count", "sum"):
                rows, (least, most) = results[whole][0].values, self.per_row(number)
                values = np.clip(figures.values, rows * min(least, 0), rows * max(most, 0))
                results[number] = figures.showing(values).within(*ends), ends
        return results

    def _groups(self, keys: Sequence[Values]) -> Groups:
        return Groups(keys, *self._grid(self._filter.where, keys, []))

    def _grid(
        self, where: Predicate, expressions: Sequence[Values], conditions: Sequence[Values]
    ) -> tuple[Grid, Flags]:
        conditions = [*self._filter.cuts, *conditions]
        grid = Grid(self._evaluator.subcells, where, [*expressions, *conditions])
        self._evaluator.meter.spend(200 + len(grid.cell) // 10)
        return grid, np.logical_and.reduce([grid.live, *(grid.codes(c) > 0 for c in conditions)])

    def _read(self, call: Call) -> list[Input]:
        evaluator, where = self._evaluator, self._filter.where
        arguments = list(map(evaluator.values, call.arguments))
        conditions = [truth(evaluator, condition) for condition in call.conditions]
        certainty = self._certainty
        for node, holds in zip(call.conditions, conditions, strict=True):
            certainty = certainty.after(node, holds, is_sure(evaluator, node))
        for node in call.arguments:
            certainty = certainty.after(node, None, is_sure(evaluator, node, extremes_suffice=True))
        if call.kind == "count":
            conditions += [values.flagged(~np.isnan(values.numbers)) for values in arguments]
            arguments = []
        if call.of_people:
            where = all_of((where, In(len(self._schema.columns), 2, 0b10)))
        # A column of nothing but NULL has no type of its own.
        scales = [a.scale if a.dictionary.drop_null() else NUMBER for a in arguments]
        most_blocks = min(max(MAX_COUNTS // max(self.size * len(self.calls), 1), 2), MAX_THRESHOLDS)
        inputs = []
        for groups in self._levels:
            grid, wanted = self._grid(where, [*groups.keys, *arguments], conditions)
            self._cells += grid.tabulation.size
            if self._cells > 2 * MAX_CELLS:
                raise too_many_cells("all that these aggregates need")
            values = [
                grid.flat(argument.numbers[grid.sparse_codes(argument)]) for argument in arguments
            ]
            table = grid.tabulation.under(self._schema.domain.impossible)
            wanted &= table.possible[grid.cell]
            group = groups.of(grid, wanted & ~np.isnan(values).any(axis=0))
            sample = Sample(groups.size, group, grid.cell, grid.share, grid.bins, values)
            thresholds = thresholds_of(sample, table, most_blocks)
            inputs.append(Input(table, sample, scales, thresholds, certainty.sure))
            for column in () if sample.settled else grid.divided:
                if (subcells := evaluator.subcells[column]).cut:
                    self._notes.add(_CUT if subcells.tested_inside else _BINNED, column)
        return inputs

    def _review(self, call: Call, input_: Input) -> None:
        for node, scale in zip(call.arguments, input_.scales, strict=False):
            if scale.kind not in _TAKES.get(call.kind, (scale.kind,)):
                detail = (
                    f"{call.name} cannot take {scale.kind}; for a share, write a condition inside "
                    "AVG, as in AVG(x = 'yes')"
                )
                raise QueryError("invalid_query", detail, node)
        if not input_.sure:
            self.warnings.add(_UNSURE)
        if call.kind == "distinct":
            self.warnings.add(_DISTINCT)
        if isinstance(call.measure, Quantile) and call.measure.share in (0, 1):
            self.warnings.add(_EXTREME)
