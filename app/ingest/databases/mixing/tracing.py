"""Follow a query from its tables to its result, noting each step at which people can meet.

Every row has at most one owner. A join must make the owners of its sides equal, and a subquery
must be tied to the owner of the enclosing row. Whatever takes several rows together must have the
owner among its keys.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain, repeat
from typing import NamedTuple

from sqlglot import exp

from app.ingest.databases.catalog import ALIAS, Catalog, table_name, visible_name
from app.ingest.databases.mixing import clauses
from app.ingest.databases.mixing.joins import Joined, Scope
from app.ingest.databases.mixing.terms import (
    PLAIN,
    Columns,
    Identity,
    Keys,
    Leaf,
    Pairs,
    Reach,
    Rows,
    Scan,
    Term,
)
from app.schema import fold

_MOST_DEPTH = 60
_RUN_TEXT = ("query", "query_table", "dblink", "crosstab")
"""Functions that take a query as a string."""


class Finding(NamedTuple):
    kind: str
    node: exp.Expr


class Trace:
    """With no `keys`, it only gathers the scans and links from which they are worked out."""

    def __init__(
        self, tree: exp.Expr, catalog: Catalog, keys: Keys, identity: Identity, counts: str | None
    ) -> None:
        """`counts` names the result's column that says how many rows a line stands for."""
        self.catalog, self.keys, self.identity, self.counts = catalog, keys, identity, counts
        self.scans: list[Scan] = []
        self.links: set[tuple[Leaf, Leaf]] = set()
        self.findings: list[Finding] = []
        self._entered: list[exp.Expr] = []
        self.result = self._query(tree, Scope(self.links), last=True)

    def _note(self, kind: str, node: exp.Expr) -> None:
        self.findings.append(Finding(kind, node))

    def _query(self, node: exp.Expr, outer: Scope, last: bool = False) -> Rows:
        """The rows of the `last` query are the result's."""
        for cte in node.ctes if isinstance(node, exp.Query) else []:
            outer = replace(outer, ctes=outer.ctes | {fold(cte.alias): (cte, outer)})
        if isinstance(node, exp.Select):
            rows = self._select(node, outer, last)
        elif isinstance(node, exp.SetOperation):
            left, right = (self._query(each, outer, last) for each in (node.left, node.right))
            rows = self._combined(node, left, right, outer)
        elif isinstance(node, exp.Subquery):
            rows = self._query(node.this, outer, last)
        elif isinstance(node, exp.Pivot):
            rows = self._pivoted(node, self._query(node.this, outer), outer)
        elif isinstance(node, exp.Table | exp.Values):
            return self._select(exp.Select(expressions=[exp.Star()]), outer, last, node)
        else:
            self._note("unknown", node)
            return Rows()
        self._cut(node, rows, ("limit", "offset", "sample"))
        return rows

    def _cut(self, node: exp.Expr, rows: Rows, clauses: Iterable[str]) -> None:
        for clause in filter(None, map(node.args.get, clauses)):
            self._together("limit", clause, rows, [])

    def _together(self, kind: str, node: exp.Expr, rows: Rows, keys: Iterable[Term]) -> None:
        """Rows that agree on the `keys` bear on one another."""
        if rows.owner and not self.identity.among(keys, rows.owner):
            self._note(kind, node)
        elif not rows.owner and rows.reach is Reach.STORED and kind != "distinct":
            self._note("unowned", node)

    def _select(
        self, node: exp.Select, outer: Scope, last: bool, only: exp.Expr | None = None
    ) -> Rows:
        first = only or (node.args["from_"].this if node.args.get("from_") else None)
        joined = Joined() if first is None else self._source(first, outer)
        for lateral in node.args.get("laterals") or []:
            joined = joined.beside(self._source(lateral, outer.within(joined)))
        joined = self._joins(joined, node, outer)
        scope, listed = outer.within(joined), Columns()
        for each in node.expressions:
            listed += scope.listed(each)
            scope = replace(scope, aliases=listed)
        where = node.args.get("where")
        equal = joined.equal + scope.equalities(where and where.this)
        owner, reach = self._owner(joined, equal, outer)

        def own(term: Term) -> Term:
            return term.of_owner(owner, joined.owners)

        starred = any(each.is_star for each in node.expressions)
        unlisted = next((rows.unlisted for _, rows in joined.tables if rows.unlisted), None)
        columns = [(name, own(term)) for name, term in listed]
        rows = Rows(columns, owner, reach, unlisted if starred else None)
        for part in clauses.parts(clauses.of(node)):
            self._subquery(part, scope)
            if isinstance(part, exp.Window) and part.arg_key != "windows":
                keys = map(scope.term, clauses.partition(part, node))
                self._together("window", part, rows, map(own, keys))
            elif clauses.counts_rows(part):
                self._together("counter", part, rows, [])
        calls, group = clauses.aggregates(clauses.of(node)), node.args.get("group")
        merges = calls or group or node.args.get("having")
        if merges and not (last and clauses.tallies(node, self.counts)):
            keys = map(own, clauses.group_keys(node, scope))
            self._together("aggregate" if calls else "distinct", group or node, rows, keys)
        if distinct := node.args.get("distinct"):
            if on := distinct.args.get("on"):
                keys = map(own, chain(*(clauses.key_terms(each, scope) for each in on.expressions)))
                self._together("window", distinct, rows, keys)
            else:
                self._together("distinct", node, rows, (term for _, term in columns))
        if node.args.get("connect") or node.args.get("match"):
            self._note("unknown", node)
        return rows

    def _owner(self, joined: Joined, equal: Pairs, outer: Scope) -> tuple[Scan | None, Reach]:
        """The one person behind all the tables; or None, if that is the enclosing row's."""
        owners = joined.owners
        tied = self._tied(outer.owners, joined, equal)
        if owners and tied.issuperset(owners):
            return None, Reach.ENCLOSING
        tied = self._tied(owners[:1], joined, equal)
        if stranger := next((each for each in owners if each not in tied), None):
            self._note("join", stranger.node)
        return next(iter(owners), None), joined.reach

    def _tied(self, start: list[Scan], joined: Joined, equal: Pairs) -> set[Scan]:
        """`start`, and the owners that are sure to be the same person as one of those."""
        tied, waiting = set(start), list(start)
        while waiting:
            one = waiting.pop()
            for other in set(joined.owners) - tied:
                known = (one, other) in joined.ties or (other, one) in joined.ties
                if known or self.identity.equated(equal, one, other):
                    tied.add(other)
                    waiting.append(other)
        return tied

    def _joins(self, left: Joined, node: exp.Expr, outer: Scope) -> Joined:
        for join in node.args.get("joins") or []:
            left = self._join(left, self._source(join.this, outer.within(left)), join, outer)
        return left

    def _join(self, left: Joined, right: Joined, node: exp.Join, outer: Scope) -> Joined:
        scope, on = outer.within(left.beside(right)), node.args.get("on")
        names = [fold(each.name) for each in node.args.get("using") or []]
        if node.method == "NATURAL":
            names = [name for name, _ in left.columns if right.column(name)]
        using = [(left.named(name), right.named(name)) for name in names]
        for pair in using:
            scope.link(*pair)
        # The last column of an ASOF join is compared for order.
        equal = scope.equalities(on) + (using[:-1] if node.method == "ASOF" else using)
        for part in clauses.parts([on] if on else []):
            self._subquery(part, scope)
        if node.method == "POSITIONAL" and scope.joined.owners:
            self._note("counter", node)
        filters = node.kind in ("SEMI", "ANTI")
        side = node.side or ("LEFT" if filters or node.method == "ASOF" else "")
        shared = [(n, pair[side == "RIGHT"]) for n, pair in zip(names, using, strict=True)]
        if not side:
            both = left.beside(right, shared)
            return replace(both, equal=both.equal + equal)
        ties = []
        if side != "RIGHT":
            ties += self._matched(left, right, equal, node, outer)
        if side != "LEFT":
            ties += self._matched(right, left, equal, node, outer)
        left = left if side == "LEFT" else left.made_optional()
        right = right.made_optional() if node.side in ("LEFT", "FULL") else right
        both = left.beside(right, shared)
        columns = left.columns if filters else both.columns
        return replace(both, columns=columns, ties=both.ties + ties)

    def _matched(
        self, kept: Joined, sought: Joined, equal: Pairs, node: exp.Join, outer: Scope
    ) -> list[tuple[Scan, Scan]]:
        """Whether a `kept` row finds a match must depend on its own person's rows alone.

        The condition does not hold in the rows without one, so it ties nobody else together.
        """
        for owner in kept.owners + outer.owners:
            if self._tied([owner], sought, sought.equal + equal).issuperset(sought.owners):
                return [(owner, each) for each in sought.owners]
        if sought.owners:
            self._note("join" if kept.owners else "outer", node.this)
        return [(owner, each) for owner in kept.owners for each in sought.owners]  # Note it once.

    def _subquery(self, node: exp.Expr, scope: Scope) -> None:
        """One within an expression, if `node` is that."""
        if not isinstance(node, exp.Query):
            return
        rows, pairs = self._query(node, scope), Pairs()
        if (sought := clauses.sought_in(node)) is not None:
            found = (term for _, term in rows.columns)
            pairs = list(zip(scope.terms(sought), found, strict=False))
        for pair in pairs:
            scope.link(*pair)
        pairs = [(term, found) for term, found in pairs if not found.optional]
        if (owner := rows.owner) and not any(
            self.identity.equated(pairs, each, owner) for each in scope.owners
        ):
            self._note("subquery", node)

    def _source(self, node: exp.Expr, outer: Scope) -> Joined:
        """What stands after FROM or JOIN."""
        inner, name = node.this, node.alias
        if isinstance(node, exp.Subquery) and not name and _is_join(node):
            return self._joins(self._source(inner, outer), node, outer)
        if isinstance(node, exp.Subquery):
            rows = self._query(node, outer)
        elif isinstance(node, exp.Lateral) and isinstance(inner, exp.Query):
            rows, name = self._query(inner, outer), name or inner.alias
        elif isinstance(node, exp.Table) and not clauses.takes_values(node):
            rows, name = self._table(node, outer), name or visible_name(node)
            self._cut(node, rows, ["sample"])
        elif isinstance(node, exp.Values) and not node.find(exp.Column, exp.Query):
            names = [fold(each) for each in node.alias_column_names]
            names += [f"col{at}" for at in range(len(names), len(node.expressions[0].expressions))]
            rows = self._scanned(str([row.sql() for row in node.expressions]), node, names, False)
        else:
            rows = Rows()
            for part in clauses.parts(clauses.of(node)):
                self._subquery(part, outer)
        rows = rows.renamed([fold(each) for each in node.alias_column_names])
        for pivot in node.args.get("pivots") or []:
            rows, name = self._pivoted(pivot, rows, outer), pivot.alias or name
        return self._joins(Joined.of(fold(name), rows), node, outer)

    def _table(self, node: exp.Table, outer: Scope) -> Rows:
        if len(self._entered) > _MOST_DEPTH:
            raise RecursionError
        if not node.db and (found := outer.ctes.get(fold(node.name))):
            return self._cte(*found)
        if isinstance(node.this, exp.Anonymous) and node.this.name.lower() in _RUN_TEXT:
            self._note("unknown", node)
        columns = self.catalog.columns(node)
        if (view := self.catalog.view(node)) is not None:
            self._entered.append(view)
            rows = self._query(view, Scope(self.links)).renamed(columns or [])
            self._entered.pop()
            return rows
        in_view = any(not isinstance(each, exp.CTE) for each in self._entered)
        if columns is None and isinstance(node.this, exp.Identifier) and not in_view:
            self._note("unknown", node)  # Outside a view, it is a CTE that is defined later.
        if columns == [ALIAS]:  # PostgreSQL names a function's one column after the table's alias.
            columns = [fold(node.alias)]
        counted = isinstance(node.this, exp.GenerateSeries)
        return self._scanned(table_name(node), node, columns, stored=not counted)

    def _scanned(self, name: str, node: exp.Expr, columns: list[str] | None, stored: bool) -> Rows:
        self.scans.append(scan := Scan(name, node, columns, self.keys.get(name, ())))
        listed = [(column, Term(PLAIN, (Leaf(scan, column),))) for column in columns or []]
        reach = Reach.STORED if stored else Reach.CONSTANT
        return Rows(listed, scan if scan.key else None, reach, None if columns else scan)

    def _cte(self, cte: exp.CTE, scope: Scope) -> Rows:
        """Each use is traced anew. Within itself, a recursive one stands for its first part."""
        query, again = cte.this.unnest(), any(each is cte for each in self._entered)
        name = fold(cte.alias)
        # SQLite needs no RECURSIVE.
        allowed = cte.parent.args.get("recursive") if cte.parent else False
        recursive = (
            isinstance(query, exp.Union)
            and (allowed or self.catalog.engine.dialect == "sqlite")
            and any(fold(table.name) == name for table in query.right.find_all(exp.Table))
        )
        self._entered.append(cte)
        if recursive and again:
            rows = self._query(query.this, scope)
        elif recursive:
            rows = self._query(query, replace(scope, ctes=scope.ctes | {name: (cte, scope)}))
            if rows.owner and not self.identity.among((t for _, t in rows.columns), rows.owner):
                self._note("recursion", cte)
        else:
            rows = self._query(cte.this, scope)
        self._entered.pop()
        return rows.renamed([fold(each) for each in cte.alias_column_names])

    def _combined(self, node: exp.SetOperation, left: Rows, right: Rows, scope: Scope) -> Rows:
        """A column identifies the owner only if it does so on both sides."""
        others = [term for _, term in right.columns]
        if node.args.get("by_name"):
            others = [right.column(name) or Term() for name, _ in left.columns]
        columns = []
        for (name, one), other in zip(left.columns, chain(others, repeat(Term())), strict=False):
            scope.link(one, other)
            term = one if left.owner or not right.owner else other
            if left.owner and right.owner and one.parts(left.owner) != other.parts(right.owner):
                term = Term()
            elif one.shape != other.shape and one.leaves and other.leaves:
                term = replace(term, shape=f"{one.shape} | {other.shape}")
            columns.append((name, replace(term, optional=one.optional or other.optional)))
        reaches = (left.reach, right.reach)
        reach = Reach.STORED if Reach.STORED in reaches else max(reaches)
        rows = Rows(columns, left.owner or right.owner, reach)
        if node.args.get("distinct") or not isinstance(node, exp.Union):
            self._together("distinct", node, rows, (term for _, term in columns))
        return rows

    def _pivoted(self, node: exp.Pivot, rows: Rows, outer: Scope) -> Rows:
        """Without GROUP BY, a pivot groups by the columns that it does not mention."""
        mentions = clauses.parts(each for each in node.iter_expressions() if each.arg_key != "this")
        used = {fold(part.name) for part in mentions if isinstance(part, exp.Column)}
        keys = [(name, term) for name, term in rows.columns if name not in used]
        if group := node.args.get("group"):
            scope = outer.within(Joined.of("", rows))
            keys = [(fold(each.output_name), scope.term(each)) for each in group.expressions]
        if not node.args.get("unpivot"):
            self._together("aggregate", node, rows, (term for _, term in keys))
        return replace(rows, columns=keys)


def _is_join(node: exp.Expr) -> bool:
    """Whether parentheses hold tables that are joined, and not a query."""
    inner = node.this
    return isinstance(inner, exp.Table) or (
        isinstance(inner, exp.Subquery) and bool(inner.args.get("joins") or _is_join(inner))
    )
