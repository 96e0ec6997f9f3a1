"""The way in: text and a schema to a predicate or a question."""

from collections.abc import Collection, Sequence

from sqlglot import exp
from sqlglot.tokenizer_core import Token

from app.language.bins import Refinement
from app.language.catalog import Catalog, Table, catalog_of, fold_name
from app.language.conditions import Translator
from app.language.errors import QueryError
from app.language.limits import MAX_TERMS, Meter, too_complex, weight
from app.language.plain import read_plain
from app.language.question import Condition, Question, build_question
from app.language.selection import select, select_groups
from app.language.statements import read_statement
from app.language.syntax import parse_condition
from app.language.tokens import tokenize
from mechanism.predicates import EVERYTHING, Predicate


def parse_where(text: str, schema: Table) -> Predicate:
    """The cells on which the SQL condition `text` is true. Blank text is true everywhere."""
    return read_condition(text, schema).predicate


def read_condition(text: str, schema: Table) -> Condition:
    """The same, with its warnings."""
    return compile_question(schema, "", where=text).condition


def compile_question(
    schema: Table,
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
                condition = _condition(text, tokenize(text), catalog, (fold_name(dataset),))
            selection = select_groups(group_by or (), catalog)
        else:
            statement = read_statement(sql, dataset)
            selection = select(statement, catalog)
            condition = _condition(sql, statement.where, catalog, statement.tables)
        return build_question(condition, selection)
    except QueryError as error:
        raise explained(error, text, catalog) from None
    except RecursionError:
        # Where sqlglot runs uncompiled, it uses up Python's stack before MAX_DEPTH.
        raise QueryError("query_too_large", "the condition is nested too deeply") from None


def _condition(
    text: str, tokens: list[Token], catalog: Catalog, tables: Collection[str]
) -> Condition:
    if not tokens:
        return Condition(EVERYTHING)
    source = text[tokens[0].start : tokens[-1].end + 1]
    return translate(parse_condition(text, tokens), catalog, tables, Meter())._replace(text=source)


def translate(tree: exp.Expr, catalog: Catalog, tables: Collection[str], meter: Meter) -> Condition:
    """The cells on which a syntax tree is true, if it takes every bin whole or not at all."""
    translator = Translator(catalog, catalog.axes, tables, meter)
    predicate = translator.cells(tree, True)
    refinement = None
    if translator.comparer.splits:
        refinement, meter = Refinement(catalog.axes, translator.comparer.splits), Meter()
        predicate = Translator(catalog, refinement.axes, tables, meter).cells(tree, True)
    if meter.terms > MAX_TERMS and weight(predicate) > MAX_TERMS:
        raise too_complex()
    if refinement is not None:
        predicate = refinement.coarsen(predicate)
    return Condition(predicate, "", tuple(sorted(translator.warnings)))


def explained(error: QueryError, text: str, catalog: Catalog) -> QueryError:
    """A name such as `hours per week` fails in many ways without its quotes. Say which it is."""
    if error.position is None or error.code not in ("invalid_query", "unsupported_sql"):
        return error
    axis = catalog.unquoted_at(text, error.position)
    if axis is None:
        return error
    detail = f"if you mean the column, write it in double quotes: {axis.sql}; otherwise, {error}"
    return QueryError(error.code, detail, error.place, [axis.sql])
