"""The right parser for each type of column."""

from app.ingest.options import ReadOptions
from app.ingest.values.categories import CategoryParser
from app.ingest.values.ordered import DateParser, NumberParser, TimeParser
from app.ingest.values.parser import Parser
from app.schema import BooleanColumn, CategoryColumn, DateColumn, SchemaColumn, TimeColumn


def parser_for(column: SchemaColumn | None, missing: list[str], options: ReadOptions) -> Parser:
    """With no `column`, that of the counts."""
    if isinstance(column, CategoryColumn | BooleanColumn):
        return CategoryParser(column, missing)
    if isinstance(column, DateColumn):
        return DateParser(column, missing, options.date_order)
    if isinstance(column, TimeColumn):
        return TimeParser(column, missing)
    return NumberParser(column, missing, options.decimal)
