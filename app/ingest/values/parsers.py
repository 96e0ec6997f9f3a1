"""The right parser for each type of column."""

from app.ingest.formats.encoding import CodePage
from app.ingest.options import ReadOptions
from app.ingest.values.categories import CategoryParser
from app.ingest.values.ordered import DateParser, NumberParser, TimeParser
from app.ingest.values.parser import Parser
from app.schema import (
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    SchemaColumn,
    TimeColumn,
)


def parser_for(
    column: SchemaColumn | None, missing: list[str], options: ReadOptions, page: CodePage | None
) -> Parser:
    made: Parser
    if isinstance(column, CategoryColumn | BooleanColumn):
        made = CategoryParser(column, missing, page)
    elif isinstance(column, DateColumn):
        made = DateParser(column, missing, options.date_order)
    elif isinstance(column, TimeColumn):
        made = TimeParser(column, missing)
    else:
        made = NumberParser(column, missing, options.decimal)
    made.page = page
    return made
