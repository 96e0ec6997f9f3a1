"""The public schema that an admin declares, and the cells that it gives each column."""

from app.columns.fields import Name, Text, Whole, fold
from app.columns.times import DAY_MINUTES, clock, read_clock
from app.columns.types import (
    MAX_VALUES,
    NULL_LABEL,
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    OrderedColumn,
    SchemaColumn,
    TimeColumn,
)
from app.schema.layout import Layout
from app.schema.table import FIRST_ROW, MAX_COLUMNS, MAX_TOTAL_VALUES, Person, Schema

__all__ = [
    "DAY_MINUTES",
    "FIRST_ROW",
    "MAX_COLUMNS",
    "MAX_TOTAL_VALUES",
    "MAX_VALUES",
    "NULL_LABEL",
    "BooleanColumn",
    "CategoryColumn",
    "DateColumn",
    "IntegerColumn",
    "Layout",
    "Name",
    "NumberColumn",
    "OrderedColumn",
    "Person",
    "Schema",
    "SchemaColumn",
    "Text",
    "TimeColumn",
    "Whole",
    "clock",
    "fold",
    "read_clock",
]
