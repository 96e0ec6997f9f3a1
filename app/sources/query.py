"""The admin's query. It runs as written, inside ours, and is parsed only to refuse or to warn."""

import logging
from collections.abc import Iterable

import sqlglot
from sqlglot import TokenType, exp
from sqlglot.errors import SqlglotError

from app.schema import fold
from app.sources.errors import UsageError

_ONE_SELECT = "--query takes one SELECT, and nothing that writes."
_WRITES = (exp.Insert, exp.Update, exp.Delete, exp.Merge, exp.Into)


def as_subquery(sql: str, dialect: str) -> str:
    try:
        tokens = sqlglot.tokenize(sql, dialect)
    except SqlglotError:
        raise UsageError("--query has a quote or a comment that never ends.") from None
    while tokens and tokens[-1].token_type is TokenType.SEMICOLON:
        sql = sql[: tokens.pop().start]
    depth = 0
    for token in tokens:
        depth += (token.token_type is TokenType.L_PAREN) - (token.token_type is TokenType.R_PAREN)
        if token.token_type is TokenType.SEMICOLON:
            raise UsageError(_ONE_SELECT)
        if depth < 0:
            break
    if depth:
        raise UsageError("The parentheses of --query do not match.")
    tree = _parsed(sql, dialect)
    if not tokens or (
        tree and (not isinstance(tree, exp.Query | exp.Values) or tree.find(*_WRITES))
    ):
        raise UsageError(f"{_ONE_SELECT} For a whole table, use --table.")
    return f"(\n{sql}\n)"  # The query may end in a comment.


def warnings(sql: str, dialect: str, person: str | None) -> list[str]:
    """Where one person may change the rows of others. Views and functions are not seen into."""
    rule = "Each of its rows must depend on one person alone, or privacy does not hold."
    if (tree := _parsed(sql, dialect)) is None:
        return [f"The query could not be checked for LIMIT, windows and aggregates. {rule}"]
    names = _names_of(person, tree)

    def apart(keys: Iterable[exp.Expr]) -> bool:
        columns = (key.unalias() for key in keys)
        return any(isinstance(key, exp.Column) and fold(key.name) in names for key in columns)

    found = []
    if tree.find(exp.Limit, exp.Fetch, exp.Offset, exp.TableSample):
        found.append("a LIMIT or a sample")
    windows = [each for each in tree.find_all(exp.Window) if not _only_named(each)]
    if not all(apart(window.args.get("partition_by") or []) for window in windows):
        found.append("a window")
    selects = list(tree.find_all(exp.Select))
    if not all(apart(_group_keys(select)) for select in selects if _aggregates(select)):
        found.append("an aggregate")
    distinct = [
        (select, select.args["distinct"]) for select in selects if select.args.get("distinct")
    ]
    merging = [_listed(how.args.get("on")) or select.expressions for select, how in distinct]
    merging += [each.selects for each in tree.find_all(exp.SetOperation) if _merges(each)]
    if not all(map(apart, merging)):
        found.append("a DISTINCT, UNION, INTERSECT or EXCEPT")
    if not all(_joins_apart(select, names) for select in selects):
        found.append("a join of a table with itself")
    return [f"The query has {', and '.join(found)}, which may span people. {rule}"] if found else []


def _parsed(sql: str, dialect: str) -> exp.Expr | None:
    log = logging.getLogger("sqlglot")  # It would quote a statement that it does not know.
    was, log.disabled = log.disabled, True
    try:
        return sqlglot.parse_one(sql, dialect=dialect)
    except (SqlglotError, RecursionError):
        return None
    finally:
        log.disabled = was


def _names_of(person: str | None, tree: exp.Expr) -> set[str]:
    """The person's column, and what it was called before the query renamed it."""
    names = set() if person is None else {fold(person)}
    for alias in tree.find_all(exp.Alias):
        if fold(alias.alias) in names and isinstance(alias.this, exp.Column):
            names.add(fold(alias.this.name))
    return names


def _only_named(window: exp.Window) -> bool:
    """OVER w is judged where w is defined."""
    return bool(window.args.get("alias"))


def _aggregates(select: exp.Select) -> bool:
    return bool(select.args.get("group")) or any(
        call.parent_select is select
        and not isinstance(call.find_ancestor(exp.Window, exp.Select), exp.Window)
        # With several arguments, SQLite's MIN and MAX work within a row.
        and not (isinstance(call, exp.Min | exp.Max) and call.expressions)
        for call in select.find_all(exp.AggFunc)
    )


def _group_keys(select: exp.Select) -> list[exp.Expr]:
    group, listed = select.args.get("group"), select.expressions
    if group is None or group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
        return []
    if group.args.get("all"):
        return listed
    return [
        listed[int(key.name) - 1] if key.is_int and 0 < int(key.name) <= len(listed) else key
        for key in group.expressions
    ]


def _listed(keys: exp.Expr | None) -> list[exp.Expr]:
    return [] if keys is None else keys.expressions


def _merges(operation: exp.SetOperation) -> bool:
    return not isinstance(operation, exp.Union) or bool(operation.args.get("distinct"))


def _joins_apart(select: exp.Select, names: set[str]) -> bool:
    """Whether each table that recurs among the joins is joined on the person."""
    first = select.args.get("from_")
    seen = {fold(first.this.name)} if first and isinstance(first.this, exp.Table) else set()
    for join in select.args.get("joins") or []:
        if isinstance(join.this, exp.Table) and fold(join.this.name) in seen - {""}:
            sides = [[each.left, each.right] for each in join.find_all(exp.EQ)]
            sides += [[key] for key in join.args.get("using") or []]
            if not any(all(fold(side.name) in names for side in pair) for pair in sides):
                return False
    return True
