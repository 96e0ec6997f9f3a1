"""Text and a schema as a question."""

from collections.abc import Sequence

from app.language.conditions.catalog import catalog_of
from app.language.conditions.compiler import Condition, compile_tokens, explained
from app.language.conditions.plain import read_plain
from app.language.errors import QueryError
from app.language.parse.text import fold_name
from app.language.parse.tokens import tokenize
from app.language.queries.question import Question, build_question
from app.language.queries.selection import select, select_groups
from app.language.queries.statements import read_statement
from app.language.schema import Schema


def compile_question(
    schema: Schema,
    dataset: str,
    *,
    where: str | None = None,
    group_by: Sequence[str] | None = None,
    sql: str | None = None,
) -> Question:
    """The question in `sql`, or else the count of `where` in each group. Raises QueryError."""
    if sql is not None and (where is not None or group_by):
        detail = "`sql` is a whole statement, so it cannot come with `where` or `group_by`"
        raise QueryError("invalid_query", detail)
    catalog = catalog_of(schema)
    text = sql if sql is not None else where or ""
    try:
        if sql is None:
            if plain := read_plain(text, catalog):
                condition = Condition(*plain)
            else:
                condition = compile_tokens(text, tokenize(text), catalog, (fold_name(dataset),))
            selection = select_groups(group_by or (), catalog)
        else:
            statement = read_statement(sql, dataset)
            selection = select(statement, catalog)
            condition = compile_tokens(sql, statement.where, catalog, statement.tables)
        return build_question(condition, selection)
    except QueryError as error:
        raise explained(error, text, catalog) from None
    except RecursionError:
        # Where sqlglot runs uncompiled, it uses up Python's stack before MAX_DEPTH.
        raise QueryError("query_too_large", "the condition is nested too deeply") from None
