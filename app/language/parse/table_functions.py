"""The functions that may stand in FROM. Each takes one table: a name, or a subquery."""

from sqlglot import exp

from app.language.errors import QueryError

WEIGHTED = "weighted"
MODELS = (
    *("linear_regression", "logistic_regression", "poisson_regression", "cox_regression"),
    *("kaplan_meier", "log_rank", "chi_square"),
)


def is_table_function(node: exp.Expr) -> bool:
    is_call = type(node) is exp.Anonymous and node.name.lower() in (WEIGHTED, *MODELS)
    return is_call and type(node.parent) is exp.Table and not node.parent.db


def mark_tables(tree: exp.Expr) -> None:
    """sqlglot takes a name among a function's arguments for a column's, and a call for a value."""
    for call in filter(is_table_function, list(tree.find_all(exp.Anonymous))):
        argument, *more = call.expressions or [exp.Null()]
        if more or not (isinstance(argument, exp.Query | exp.Anonymous) or _is_name(argument)):
            name = call.name.lower()
            example = "acs" if name == WEIGHTED else "(SELECT y, x FROM cohort)"
            detail = f"{name} takes one dataset or subquery, as in {name}({example})"
            raise QueryError("invalid_query", detail, call)
        if not isinstance(argument, exp.Query):
            named = argument.this if _is_name(argument) else argument
            call.set("expressions", [exp.Table(this=named, db=argument.args.get("table"))])


def _is_name(node: exp.Expr) -> bool:
    return type(node) is exp.Column and not node.is_star
