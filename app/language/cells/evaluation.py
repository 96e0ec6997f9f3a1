"""Expressions of columns, evaluated on every declared value. No row is involved."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sqlglot import exp

from app.language.cells.clamping import expose
from app.language.cells.subcells import Subcells, too_many_subcells
from app.language.conditions.axes import Axis, CategoryAxis, unpack
from app.language.conditions.catalog import Catalog
from app.language.conditions.operators import OPERATORS
from app.language.conditions.translator import Translator
from app.language.engine.connection import Engine
from app.language.engine.scales import BOOLEAN, Scale, plain, to_json
from app.language.engine.writer import SHORT, Writer, write
from app.language.errors import QueryError
from app.language.limits import MAX_SUBCELLS, Meter
from app.language.parse.allowlist import MOMENT
from app.language.parse.nodes import COMPARISONS, ORDERINGS, bare, literal
from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.predicates import EVERYTHING, In

_COMPARISONS = {*OPERATORS, exp.In, exp.Between, exp.Is, exp.NullSafeEQ, exp.NullSafeNEQ}
_LITERALS = (exp.Literal, exp.Boolean, exp.Null)
# Below this many combinations it is quicker to try them all than to look for repeats.
_FEW = 5_000
_MOST_COLUMNS = 30
_AS_TEXT = "a range on what is computed from {} compares text, whatever order the schema declares"


class Values(NamedTuple):
    """An expression's value is `dictionary[codes[i, j, …]]` for a row of classes i, j, ….

    `classes` gives, for each of the columns involved, the class of each of its subcells.
    """

    classes: dict[int, Counts]
    codes: Counts
    dictionary: pa.Array
    scale: Scale

    @property
    def numbers(self) -> Reals:
        return self.scale.numbers(self.dictionary)

    def flagged(self, flags: np.ndarray) -> Self:
        """TRUE where the value is flagged, and FALSE elsewhere."""
        codes = flags.astype(np.int64)[self.codes]
        return type(self)(self.classes, codes, pa.array([False, True]), BOOLEAN).merged()

    def merged(self) -> Self:
        """With one class for all the subcells of a column that the expression cannot tell apart."""
        codes, classes = self.codes, {}
        if codes.ndim == 1:
            ((column, of_subcell),) = self.classes.items()
            codes, new = np.unique(codes, return_inverse=True)
            return self._replace(classes={column: new[of_subcell]}, codes=codes)
        for side, (column, of_subcell) in enumerate(self.classes.items()):
            seen: dict[bytes, int] = {}
            slices = np.moveaxis(codes, side, 0)
            new = np.array([seen.setdefault(part.tobytes(), len(seen)) for part in slices])
            codes = codes.take(np.unique(new, return_index=True)[1], side)
            classes[column] = new[of_subcell]
        return self._replace(classes=classes, codes=codes)


class Evaluator:
    """Tests of a column against literals go to the compiler of conditions, the rest to DuckDB."""

    def __init__(
        self, catalog: Catalog, engine: Engine, writer: Writer, meter: Meter, sparse: bool
    ) -> None:
        self.catalog, self.meter, self._sparse = catalog, meter, sparse
        self._engine, self._writer = engine, writer
        self.subcells: dict[int, Subcells] = {}
        self.warnings: set[str] = set()

    def tidy(self, node: exp.Expr) -> exp.Expr:
        """With a literal in place of each constant that a column is compared with."""
        for test in [part for part in node.walk() if type(part) in _COMPARISONS]:
            sides = list(test.iter_expressions())
            columns = [bare(side) for side in sides if side.find(exp.Column)]
            if len(columns) == 1 and type(columns[0]) is exp.Column:
                axis = self.axis(columns[0])
                for side in sides:
                    tidied = self._literal(bare(side), axis)
                    # A column of 0 and 1 is often meant as a boolean.
                    if (
                        axis.holds == "numbers"
                        and type(test) is not exp.Is
                        and type(tidied) is exp.Boolean
                    ):
                        tidied = exp.Literal.number(int(tidied.this))
                    if tidied is not side:
                        side.replace(tidied)
        holder = exp.Paren(this=node)
        tests = [test for test in node.find_all(*COMPARISONS) if self._is_computed_test(test)]
        for test, exposed in zip(
            tests, expose(tests, self.catalog, self._engine, self._writer), strict=True
        ):
            if exposed is not test:
                test.replace(exposed)
        return bare(holder)

    def _is_computed_test(self, test: exp.Expr) -> bool:
        """Whether it compares something computed from a column, and holds no other test."""
        return not self._is_leaf(test) and len(list(test.find_all(*COMPARISONS))) == 1

    def divide(self, expressions: Sequence[exp.Expr]) -> None:
        """Make the subcells for all the expressions that will be evaluated."""
        translator = Translator(self.catalog, self.catalog.axes, self.meter, lenient=True)
        uses: dict[Axis, list[bool]] = defaultdict(list)
        for expression in expressions:
            for leaf in self.leaves(expression):
                if type(leaf) is exp.Column:
                    uses[self.axis(leaf)].append(leaf is not expression)
                else:
                    translator.cells(leaf, True)
                    uses[self.axis(leaf)] += []
        self.warnings |= translator.warnings
        for axis, computed in uses.items():
            points = translator.comparer.splits.get(axis.position, ())
            self.subcells[axis.position] = Subcells(
                axis, points, bool(computed), any(computed), self._sparse
            )

    def leaves(self, node: exp.Expr) -> Iterator[exp.Expr]:
        """The tests in an expression, and the columns outside them."""
        return (part for part in node.dfs(prune=self._is_leaf) if self._is_leaf(part))

    def axis(self, leaf: exp.Expr) -> Axis:
        return self.catalog.find(next(leaf.find_all(exp.Column)).name)

    def values(self, node: exp.Expr) -> Values:
        node = bare(node)
        if self._is_leaf(node):
            subcells = self.subcells[self.axis(node).position]
            classes = {subcells.axis.position: subcells.stand_ins}
            if type(node) is exp.Column:
                return Values(classes, subcells.codes, subcells.values, subcells.scale)
            return _encoded(classes, self._inputs(node), len(subcells.cell))
        return self._computed(node)

    def _computed(self, node: exp.Expr) -> Values:
        classes = {c: self.subcells[c].stand_ins for c in sorted(self._columns(node))}
        if len(classes) > 1 and math.prod(map(len, classes.values())) > _FEW:
            classes |= self._classes(node)
        chosen = {c: np.unique(found, True, True) for c, found in classes.items()}
        shape = tuple(len(firsts) for _, firsts, _ in chosen.values())
        if math.prod(shape) > MAX_SUBCELLS or len(shape) > _MOST_COLUMNS:
            raise too_many_subcells(node)
        places = dict(
            zip(chosen, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True)
        )
        with self._writer.on_rows(math.prod(shape)):
            self._writer.spend_text(self._writer.measure(node, self._length), node)
        self._warn_of_text(node)
        names: dict[exp.Expr, str] = {}
        rewritten = node.transform(
            lambda part: (
                exp.column(names.setdefault(part.copy(), f"x{len(names)}"))
                if self._is_leaf(part)
                else part
            )
        )
        self.meter.spend(len(names) * math.prod(shape) // 50)
        inputs = {}
        for leaf, name in names.items():
            column = self.axis(leaf).position
            subcells = self.subcells[column].stand_ins[chosen[column][1]]
            inputs[name] = self._inputs(leaf).take(subcells[places[column]])
        self._engine.hold({"subcells": pa.table(inputs or {"x": [0]})})
        result = self._engine.run(f"SELECT {write(rewritten)} AS x FROM subcells", node)
        return _encoded({c: found[2] for c, found in chosen.items()}, plain(result[0]), shape)

    def _warn_of_text(self, node: exp.Expr) -> None:
        for test in node.find_all(*ORDERINGS):
            if not self._is_leaf(test) and any(side.is_string for side in test.iter_expressions()):
                for axis in map(self.axis, test.find_all(exp.Column)):
                    if isinstance(axis, CategoryAxis):
                        self.warnings.add(_AS_TEXT.format(axis.sql))

    def _classes(self, node: exp.Expr) -> dict[int, Counts]:
        """Classes of subcells on which all the parts that involve just one column agree."""

        def is_part(part: exp.Expr) -> bool:
            is_branch = type(part) is exp.If and type(part.parent) is exp.Case
            return len(self._columns(part)) == 1 and not is_branch and type(part) is not exp.Tuple

        found: dict[int, Counts] = {}
        for part in dict.fromkeys(filter(is_part, node.dfs(prune=is_part))):
            (column,) = self._columns(part)
            try:
                own = self.values(part).classes[column]
            except QueryError as error:
                if error.code == "query_too_large":
                    raise
                own = self.subcells[column].stand_ins  # a CASE around it may guard it
            found[column] = joint(found.get(column, own), own)
        return found

    def _inputs(self, leaf: exp.Expr) -> pa.Array:
        """The value of a leaf on each subcell."""
        subcells = self.subcells[self.axis(leaf).position]
        if type(leaf) is exp.Column:
            return subcells.values
        axes = list(self.catalog.axes)
        axes[subcells.axis.position] = subcells.fine
        translator = Translator(self.catalog, axes, self.meter, lenient=True)
        size = subcells.fine.size
        true, false = (
            unpack(cells.mask, size)
            if isinstance(cells, In)
            else np.full(size, cells == EVERYTHING)
            for cells in (translator.cells(leaf, True), translator.cells(leaf, False))
        )
        return pa.array(true, mask=~(true | false))

    def _is_leaf(self, node: exp.Expr) -> bool:
        kind = type(node)
        if kind is exp.Escape:
            return node.expression.is_string and self._is_leaf(node.this)
        if kind in (exp.Like, exp.ILike) and type(node.this) is exp.Column:
            return node.expression.is_string and isinstance(self.axis(node), CategoryAxis)
        if kind not in _COMPARISONS or node.args.get("symmetric"):
            return kind is exp.Column
        if kind is exp.Is and type(node.expression) is exp.Boolean:
            return False
        others = [side for side in node.iter_expressions() if type(side) not in _LITERALS]
        return len(others) == 1 and type(others[0]) is exp.Column

    def _columns(self, node: exp.Expr) -> set[int]:
        return {self.axis(column).position for column in node.find_all(exp.Column)}

    def _length(self, node: exp.Expr) -> int:
        return max(map(len, self.axis(node).labels)) if type(node) is exp.Column else SHORT

    def _literal(self, node: exp.Expr, axis: Axis) -> exp.Expr:
        kinds = ("date", "time", *["timestamp", "timestampntz"] * isinstance(axis, CategoryAxis))
        if type(node) is exp.Cast and node.this.is_string and node.to.is_type(*kinds):
            node = node.this
        elif not isinstance(node, (*_LITERALS, exp.Column)):
            found = self._computed(node)
            (value,) = to_json(found.dictionary)
            node = literal(value)
            if axis.holds == "dates" and found.scale.kind == "timestamp":
                # A date is its midnight, so no date equals a later moment of the day.
                return exp.cast(node, "TIMESTAMP")
        if axis.holds == "dates" and node.is_string and (moment := MOMENT.fullmatch(node.name)):
            # Text takes the type of what it is compared with, and so loses its time of day.
            return exp.Literal.string(moment[1])
        return node


def joint(first: Counts, second: Counts) -> Counts:
    """A number for each distinct pair, in their order."""
    return np.unique(first * (second.max(initial=0) + 1) + second, return_inverse=True)[1]


def _encoded(classes: dict[int, Counts], array: pa.Array, shape: int | tuple[int, ...]) -> Values:
    scale = Scale.of(array)
    if scale.kind == "number":
        array = pc.add(array, 0.0)  # −0 and 0 are one value
    dictionary = pc.unique(array).sort()
    codes = pc.index_in(array, dictionary).to_numpy().astype(np.int64).reshape(shape)
    return Values(classes, codes, dictionary, scale).merged()
