"""A condition's syntax tree as a predicate, in SQL's logic of three values.

Each node can give the cells where it is true and the cells where it is false. On the rest it is
unknown. NOT exchanges the two sets, and a query counts the rows where the whole is true.
"""

from collections.abc import Sequence

from sqlglot import exp

from app.language.conditions.axes import Axis, CategoryAxis
from app.language.conditions.catalog import Catalog
from app.language.conditions.comparisons import Comparer, Operand, is_null
from app.language.conditions.operators import EQUALITIES, OPERATORS, Operator
from app.language.conditions.ordered import BooleanAxis
from app.language.conditions.patterns import like
from app.language.conditions.values import Value
from app.language.errors import QueryError
from app.language.limits import Meter
from app.language.parse.nodes import bare, operands
from app.language.parse.text import spell_text
from mechanism.predicates import Predicate, all_of, any_of, negate

_OPERANDS = (exp.Column, exp.Literal, exp.Boolean, exp.Null)
_TRUE = Value("boolean", "TRUE", None)
_NULL_WARNING = (
    "a comparison with NULL is never true in SQL, and neither is NOT IN with NULL in its list; "
    "to find missing values, write IS NULL or IS NOT NULL"
)


class Translator:
    def __init__(
        self,
        catalog: Catalog,
        axes: Sequence[Axis],
        meter: Meter,
        dataset: str = "",
        *,
        lenient: bool = False,
    ) -> None:
        self._catalog = catalog
        self._axes = axes
        self._dataset = dataset
        self._meter = meter
        self.comparer = Comparer(meter, lenient)
        self.warnings = self.comparer.warnings

    def cells(self, node: exp.Expr, truth: bool) -> Predicate:
        """The cells on which `node` is `truth`."""
        self._meter.spend(2)
        while type(node) is exp.Paren or type(node) is exp.Not:
            truth ^= type(node) is exp.Not
            node = node.this
        kind = type(node)
        if kind is exp.And or kind is exp.Or:
            return self._chain(node, truth)
        if kind is exp.In and not node.args.get("query"):
            return self._in(node.this, node.expressions, truth, node)
        if kind is exp.Between and not node.args.get("symmetric"):
            return self._between(node, truth)
        if kind in OPERATORS:
            return self._comparison(node, OPERATORS[kind], truth)
        if kind is exp.Is or kind is exp.NullSafeEQ or kind is exp.NullSafeNEQ:
            return self._is(node, truth)
        if kind is exp.Like or kind is exp.ILike or kind is exp.Escape:
            return self._like(node, truth)
        return self._bare(node, truth)

    def _chain(self, node: exp.Expr, truth: bool) -> Predicate:
        kind, links = type(node), list(operands(node, type(node)))
        before = self._meter.terms
        terms = [self.cells(link, truth) for link in links]
        self._meter.spend(self._meter.terms - before)
        return all_of(terms) if (kind is exp.And) == truth else any_of(terms)

    def _comparison(self, node: exp.Expr, operator: Operator, truth: bool) -> Predicate:
        if operator in EQUALITIES and type(node.this) is exp.Tuple:
            return self._in(node.this, [node.expression], truth == (operator == "="), node)
        left, right = self._compared(node.this), self._compared(node.expression)
        return self.comparer.compare(left, operator, right, truth, node)

    def _between(self, node: exp.Expr, truth: bool) -> Predicate:
        subject = self._compared(node.this)
        above = self.comparer.compare(subject, ">=", self._compared(node.args["low"]), truth, node)
        below = self.comparer.compare(subject, "<=", self._compared(node.args["high"]), truth, node)
        return all_of((above, below)) if truth else any_of((above, below))

    def _in(
        self, subject: exp.Expr, items: list[exp.Expr], truth: bool, node: exp.Expr
    ) -> Predicate:
        self._meter.spend(len(items))
        if type(subject) is exp.Tuple:
            left = list(map(self._compared, subject.expressions))
            rows = [self._row(item, len(left)) for item in items]
            axes = [operand for operand in left if isinstance(operand, Axis)]
            literals = [[item for item in row if isinstance(item, Value)] for row in rows]
            if len(axes) == len(left) and all(len(row) == len(left) for row in literals):
                return self.comparer.rows_listed(axes, literals, truth)
        else:
            single = self._compared(subject)
            if isinstance(single, CategoryAxis) and (mask := _declared(single, items)):
                self._meter.spend(len(items) * single.weight // 2)
                return self.comparer.term(single, mask, truth)
            operands = list(map(self._compared, items))
            values = [operand for operand in operands if isinstance(operand, Value)]
            if isinstance(single, Axis) and 0 < len(values) == len(operands):
                return self.comparer.listed(single, values, truth)
            left, rows = [single], [[operand] for operand in operands]
        outer, inner = (any_of, all_of) if truth else (all_of, any_of)
        return outer(
            inner(self.comparer.compare(a, "=", b, truth, node) for a, b in pairs)
            for pairs in (zip(left, row, strict=True) for row in rows)
        )

    def _row(self, node: exp.Expr, width: int) -> list[Operand]:
        if type(node) is not exp.Tuple or len(node.expressions) != width:
            raise QueryError("invalid_query", f"expected {width} values in parentheses", node)
        self._meter.spend(width)
        return list(map(self._compared, node.expressions))

    def _is(self, node: exp.Expr, truth: bool) -> Predicate:
        """The tests that are never unknown."""
        subject, target = node.this, node.expression
        before = self._meter.terms
        if type(node) is not exp.Is:
            left, right = self._operand(subject), self._operand(target)
            both_missing = all_of(map(self.comparer.missing, (left, right)))
            holds = any_of((self.comparer.compare(left, "=", right, True, node), both_missing))
            truth ^= type(node) is exp.NullSafeNEQ
        elif type(target) is exp.Boolean:
            holds = self.cells(subject, target.this)
        elif type(target) is not exp.Null:
            raise _unsupported(node)
        elif isinstance(bare(subject), _OPERANDS):
            holds = self.comparer.missing(self._operand(subject))
        else:
            holds = any_of((self.cells(subject, True), self.cells(subject, False)))
            truth = not truth
        if truth:
            return holds
        # Negating sorts the terms again at every level.
        self._meter.spend((self._meter.terms - before) * (3 + _height(holds)))
        return negate(holds)

    def _like(self, node: exp.Expr, truth: bool) -> Predicate:
        escape = None
        if type(node) is exp.Escape:
            node, escape = node.this, self._text(node.expression)
        if type(node) is not exp.Like and type(node) is not exp.ILike:
            raise _unsupported(node)
        axis, pattern = self._operand(node.this), self._text(node.expression)
        if not isinstance(axis, CategoryAxis):
            detail = "LIKE needs a category column on its left; for numbers and dates use a range"
            raise QueryError("unsupported_sql", detail, node.this)
        if is_null(pattern) or (escape is not None and is_null(escape)):
            return self.comparer.term(axis, 0, truth=True)
        if axis.other is not None:
            self.warnings.add(
                f"a pattern sees only the declared values of {axis.sql}; all others are stored "
                f"as {spell_text(axis.other)}"
            )
        mask = like(axis, pattern, escape, type(node) is exp.ILike, self._meter)
        return self.comparer.term(axis, mask, truth != bool(node.args.get("negate")))

    def _bare(self, node: exp.Expr, truth: bool) -> Predicate:
        operand = self._operand(node)
        if isinstance(operand, BooleanAxis) or (
            isinstance(operand, Value) and operand.kind in ("boolean", "null")
        ):
            return self.comparer.compare(operand, "=", _TRUE, truth, node)
        shown = operand.sql if isinstance(operand, Axis) else str(operand)
        detail = f"{shown} is not a condition on its own; compare it, as with =, IN or BETWEEN"
        raise QueryError("invalid_query", detail, node)

    def _text(self, node: exp.Expr) -> Value:
        operand = self._compared(node)
        if isinstance(operand, Axis) or operand.kind not in ("text", "null"):
            raise QueryError("invalid_query", "LIKE and ESCAPE take text in single quotes", node)
        return operand

    def _compared(self, node: exp.Expr) -> Operand:
        """An operand in a place where NULL is probably a mistake."""
        if type(node) is exp.Null:
            self.warnings.add(_NULL_WARNING)
        return self._operand(node)

    def _operand(self, node: exp.Expr) -> Operand:
        args = node.args
        if type(node) is exp.Literal:
            return Value("text" if args["is_string"] else "number", args["this"], node)
        if type(node) is exp.Column:
            name = args["this"].this
            if table := args.get("table"):
                axis = self._catalog.find_in(table.this, name, self._dataset, node)
            else:
                axis = self._catalog.find(name, node)
            return self._axes[axis.position]
        if type(node) is exp.Boolean:
            return Value("boolean", "TRUE" if args["this"] else "FALSE", node.parent)
        if type(node) is exp.Null:
            return Value("null", "NULL", node.parent)
        if type(node) is exp.Paren:
            return self._operand(bare(node))
        is_date = type(node) is exp.Cast and node.this.is_string and node.to.is_type("date")
        if is_date and "start" in node.this.meta:  # as typed: today's date would change
            return self._operand(node.this)
        raise _unsupported(node)


def _declared(axis: CategoryAxis, items: list[exp.Expr]) -> int:
    """The commonest list, quickly: the cells if every item is a declared value, or else 0."""
    cells, mask = axis.cells, 0
    for item in items:
        cell = cells.get(item.args["this"]) if type(item) is exp.Literal else None
        if cell is None:
            return 0
        mask |= 1 << cell
    return mask


def _height(predicate: Predicate) -> int:
    return 1 + max(map(_height, getattr(predicate, "terms", ())), default=0)


def _unsupported(node: exp.Expr) -> QueryError:
    detail = (
        "expected a column or a value here; a query's condition compares these with =, <>, <, <=, "
        ">, >=, BETWEEN, IN, LIKE, ILIKE and IS, joined by AND, OR and NOT. For functions, "
        "arithmetic or subqueries, send a statement"
    )
    return QueryError("unsupported_sql", detail, node)
