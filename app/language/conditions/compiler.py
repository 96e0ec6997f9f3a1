"""A condition's text or syntax tree as a predicate."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sqlglot import exp

from app.language.conditions.bins import Refinement
from app.language.conditions.catalog import Catalog, catalog_of
from app.language.conditions.translator import Translator
from app.language.errors import QueryError
from app.language.limits import MAX_TERMS, Meter, too_complex, weight
from app.language.parse.parser import parse_condition
from app.language.parse.respelling import keywords_as_names
from app.language.parse.tokens import source, tokenize
from app.language.schema import Schema
from mechanism.predicates import Predicate, all_of

_ABOUT_NAMES = ("invalid_query", "unsupported_sql", "unknown_column", "unknown_table")


class Condition(NamedTuple):
    predicate: Predicate
    text: str = ""
    warnings: tuple[str, ...] = ()


def parse_where(text: str, schema: Schema) -> Predicate:
    """The cells on which the SQL condition `text` is true. Blank text is true everywhere."""
    return read_condition(text, schema).predicate


def read_condition(text: str, schema: Schema, dataset: str = "") -> Condition:
    """The same, with its warnings. A column's name may be qualified by `dataset`."""
    catalog = catalog_of(schema)
    with explaining(text, catalog):
        tokens = keywords_as_names(tokenize(text))
        trees = [parse_condition(text, tokens)] if tokens else []
        return translate(trees, catalog, Meter(), dataset)._replace(text=source(text, tokens))


def translate(
    trees: Sequence[exp.Expr], catalog: Catalog, meter: Meter, dataset: str = ""
) -> Condition:
    """The cells on which all the trees are true, if that takes every bin whole or not at all."""

    def cells(translator: Translator) -> Predicate:
        predicate = all_of([translator.cells(tree, True) for tree in trees])
        if meter.terms > MAX_TERMS and weight(predicate) > MAX_TERMS:
            raise too_complex()
        return predicate

    translator = Translator(catalog, catalog.axes, meter, dataset)
    predicate = cells(translator)
    if translator.comparer.splits:
        refinement = Refinement(catalog.axes, translator.comparer.splits)
        predicate = refinement.coarsen(
            cells(Translator(catalog, refinement.axes, Meter(), dataset))
        )
    return Condition(predicate, "", tuple(sorted(translator.warnings)))


@contextmanager
def explaining(text: str, catalog: Catalog | None) -> Iterator[None]:
    """A name such as `hours-per-week` fails in many ways. The error then says which it is."""
    try:
        yield
    except QueryError as error:
        if catalog is None or error.position is None or error.code not in _ABOUT_NAMES:
            raise
        if (found := catalog.misspelt_at(text, error.position)) is None:
            raise
        axis, place = found
        detail = f"if you mean the column, write it as {axis.sql}; otherwise, {error}"
        raise QueryError(error.code, detail, place, [axis.sql]) from None
    except RecursionError:
        raise QueryError("query_too_large", "an expression is nested too deeply") from None
