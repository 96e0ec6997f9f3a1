"""The tables of one FROM: the names that they bring, and the conditions that join them."""

from dataclasses import dataclass, field, replace

from sqlglot import exp

from app.ingest.databases.mixing.terms import PLAIN, Columns, Leaf, Pairs, Reach, Rows, Scan, Term
from app.schema import fold

# These change an identifier's spelling, and not whom it stands for.
_RESPELLINGS = (exp.Paren, exp.Alias, exp.Lower, exp.Upper, exp.Collate)
_KEY_TYPES = {*exp.DataType.TEXT_TYPES, *exp.DataType.NUMERIC_TYPES, exp.DataType.Type.UUID}


@dataclass(frozen=True)
class Joined:
    tables: list[tuple[str, Rows]] = field(default_factory=list)
    columns: Columns = field(default_factory=list)
    """What `*` stands for."""
    equal: Pairs = field(default_factory=list)
    """What inner joins have made equal."""
    ties: list[tuple[Scan, Scan]] = field(default_factory=list)
    """The owners whom outer joins have made one person."""

    @classmethod
    def of(cls, name: str, rows: Rows) -> "Joined":
        return cls([(name, rows)], rows.columns)

    @property
    def owners(self) -> list[Scan]:
        return [rows.owner for _, rows in self.tables if rows.owner]

    @property
    def reach(self) -> Reach:
        return max((rows.reach for _, rows in self.tables), default=Reach.CONSTANT)

    def table(self, name: str) -> Rows | None:
        return next((rows for each, rows in self.tables if each == name), None)

    def column(self, name: str) -> Term | None:
        return Rows(self.columns).column(name)

    def guess(self, name: str) -> Term | None:
        unlisted = [rows for _, rows in self.tables if rows.unlisted]
        if not unlisted:
            return None
        return unlisted[0].guess(name) if len(unlisted) == 1 else Term()

    def named(self, name: str) -> Term:
        return self.column(name) or self.guess(name) or Term()

    def made_optional(self) -> "Joined":
        tables = [(name, rows.made_optional()) for name, rows in self.tables]
        return replace(self, tables=tables, columns=Rows(self.columns).made_optional().columns)

    def beside(self, other: "Joined", shared: Columns | None = None) -> "Joined":
        """`shared` takes the place of the columns in USING."""
        names = {name for name, _ in shared or []}
        rest = [each for each in self.columns + other.columns if each[0] not in names]
        return Joined(
            self.tables + other.tables,
            (shared or []) + rest,
            self.equal + other.equal,
            self.ties + other.ties,
        )


@dataclass(frozen=True)
class Scope:
    """The names that an expression can see."""

    links: set[tuple[Leaf, Leaf]]
    """Shared by all scopes: every two stored columns that the query compares for equality."""
    ctes: dict[str, tuple[exp.CTE, "Scope"]] = field(default_factory=dict)
    joined: Joined = field(default_factory=Joined)
    aliases: Columns = field(default_factory=list)
    outer: "Scope | None" = None

    @property
    def owners(self) -> list[Scan]:
        """Of this query's row, and of those that enclose it."""
        return self.joined.owners + (self.outer.owners if self.outer else [])

    def within(self, joined: Joined) -> "Scope":
        return Scope(self.links, self.ctes, joined, outer=self)

    def link(self, one: Term, other: Term) -> None:
        if len(one.leaves) == len(other.leaves) == 1:
            self.links.update({(*one.leaves, *other.leaves), (*other.leaves, *one.leaves)})

    def term(self, node: exp.Expr) -> Term:
        while isinstance(node, _RESPELLINGS) or _keeps_identity(node):
            node = node.this
        if isinstance(node, exp.Column):
            return self._column(node) or Term()
        if node.find(exp.Query, exp.Window, exp.Rand, exp.Star, exp.Columns):
            return Term()
        if isinstance(node, exp.Coalesce) and (merged := self._merged(node)):
            return merged
        terms = [self.term(column) for column in node.find_all(exp.Column)]
        if not all(term.shape for term in terms):
            return Term()
        blank = node.transform(lambda each: exp.null() if isinstance(each, exp.Column) else each)
        return Term(
            f"{blank.sql(comments=False)}{[term.shape for term in terms]}",
            tuple(leaf for term in terms for leaf in term.leaves),
            any(term.optional for term in terms),
        )

    def listed(self, node: exp.Expr) -> Columns:
        """The columns that one item of a SELECT makes."""
        star = node.this if isinstance(node, exp.Column) else node
        if not isinstance(star, exp.Star):
            return [(fold(node.output_name), self.term(node))]
        table = self.joined.table(fold(node.text("table"))) if star is not node else self.joined
        gone = {fold(each.name) for each in star.args.get("except_") or []}
        terms = {fold(each.alias): self.term(each) for each in star.args.get("replace") or []}
        names = {fold(each.this.name): fold(each.alias) for each in star.args.get("rename") or []}
        return [
            (names.get(name, name), terms.get(name, term))
            for name, term in (table.columns if table else [])
            if name not in gone
        ]

    def equalities(self, condition: exp.Expr | None) -> Pairs:
        """Those that hold in every row that passes."""
        condition = condition and condition.unnest()
        if isinstance(condition, exp.And):
            return [pair for each in condition.flatten() for pair in self.equalities(each)]
        if isinstance(condition, exp.Or):
            first, *rest = map(self.equalities, condition.flatten())
            return [p for p in first if all(p in each or p[::-1] in each for each in rest)]
        if not isinstance(condition, exp.EQ | exp.NullSafeEQ):
            return []
        pairs = list(zip(self.terms(condition.left), self.terms(condition.right), strict=False))
        for pair in pairs:
            self.link(*pair)
        nulls_match = isinstance(condition, exp.NullSafeEQ)
        return [(a, b) for a, b in pairs if not (nulls_match and a.optional and b.optional)]

    def terms(self, node: exp.Expr) -> list[Term]:
        """Of a value, or of each in a row of values."""
        return [self.term(e) for e in (node.expressions if isinstance(node, exp.Tuple) else [node])]

    def _column(self, node: exp.Column) -> Term | None:
        name, table, joined = fold(node.name), fold(node.table), self.joined
        if not table:
            found = joined.column(name) or Rows(self.aliases).column(name) or joined.guess(name)
        elif rows := joined.table(table):
            found = rows.column(name) or rows.guess(name)
        elif record := joined.column(table):
            found = replace(record, shape=f"{record.shape}.{name}")
        else:
            found = None
        return found or (self.outer._column(node) if self.outer else None)

    def _merged(self, node: exp.Coalesce) -> Term | None:
        """COALESCE(a.id, b.id), after an outer join on them, is the identifier."""
        terms = [self.term(each) for each in (node.this, *node.expressions)]
        if any(term.shape != PLAIN for term in terms):
            return None
        leaves = [term.leaves[0] for term in terms]
        for at, leaf in enumerate(leaves[1:], 1):
            if not any((leaf, earlier) in self.links for earlier in leaves[:at]):
                return None
        of_all = {leaf.scan for leaf in leaves} >= set(self.joined.owners)
        return replace(terms[0], optional=not of_all and all(term.optional for term in terms))


def _keeps_identity(node: exp.Expr) -> bool:
    if isinstance(node, exp.Trim):
        return not node.expression
    return isinstance(node, exp.Cast) and node.to.this in _KEY_TYPES
