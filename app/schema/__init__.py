"""The public schema that an admin declares, and the cells that it gives each column."""

from app.columns.fields import fold
from app.columns.times import DAY_MINUTES, clock, read_clock
from app.columns.types import (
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
from app.schema.table import FIRST_ROW, MAX_COLUMNS, Person, Schema

__all__ = [
    "DAY_MINUTES",
    "FIRST_ROW",
    "MAX_COLUMNS",
    "NULL_LABEL",
    "BooleanColumn",
    "CategoryColumn",
    "DateColumn",
    "IntegerColumn",
    "NumberColumn",
    "OrderedColumn",
    "Person",
    "Schema",
    "SchemaColumn",
    "TimeColumn",
    "clock",
    "fold",
    "read_clock",
]
