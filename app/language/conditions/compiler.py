"""The way in: text and a schema to a predicate or a question."""

from collections.abc import Collection
from typing import NamedTuple

from sqlglot import exp
from sqlglot.tokenizer_core import Token

from app.language.conditions.bins import Refinement
from app.language.conditions.catalog import Catalog, catalog_of
from app.language.conditions.translator import Translator
from app.language.errors import QueryError
from app.language.limits import MAX_TERMS, Meter, too_complex, weight
from app.language.parse.syntax import parse_condition
from app.language.parse.tokens import tokenize
from app.language.schema import Schema
from mechanism.predicates import EVERYTHING, Predicate


class Condition(NamedTuple):
    predicate: Predicate
    text: str = ""
    warnings: tuple[str, ...] = ()


def parse_where(text: str, schema: Schema) -> Predicate:
    """The cells on which the SQL condition `text` is true. Blank text is true everywhere."""
    return read_condition(text, schema).predicate


def read_condition(text: str, schema: Schema) -> Condition:
    """The same, with its warnings."""
    catalog = catalog_of(schema)
    try:
        return compile_tokens(text, tokenize(text), catalog, ())
    except QueryError as error:
        raise explained(error, text, catalog) from None


def compile_tokens(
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
