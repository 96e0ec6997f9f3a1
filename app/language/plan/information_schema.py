"""`information_schema`, for the tools that look before they ask."""

from collections.abc import Mapping

import pyarrow as pa
from sqlglot import exp

from app.language.cells.people import listed_columns
from app.language.errors import QueryError, echo
from app.language.parse.text import fold_name
from app.language.schema import Schema

_TYPES = {"category": "text", "integer": "bigint", "number": "double precision"}
_PLACE = ("table_catalog", "table_schema", "table_name")
_VIEWS = {
    "schemata": ("catalog_name", "schema_name"),
    "tables": (*_PLACE, "table_type", "table_comment"),
    "columns": (
        *(*_PLACE, "column_name", "ordinal_position"),
        *("column_default", "is_nullable", "data_type", "column_comment"),
    ),
}


def view(table: exp.Table, schemas: Mapping[str, Schema]) -> pa.Table:
    name = fold_name(table.name)
    if name not in _VIEWS:
        detail = f"information_schema has no {echo(table.name)}; choose from {', '.join(_VIEWS)}"
        raise QueryError("unknown_table", detail, table, _VIEWS)
    rows: list[tuple[object, ...]] = [("halfspace", "public")] if name == "schemata" else []
    for dataset, schema in sorted(schemas.items()):
        place = "halfspace", "public", dataset
        if name == "tables":
            rows.append((*place, "BASE TABLE", schema.description))
        for position, column in enumerate(listed_columns(schema) if name == "columns" else (), 1):
            nullable, kind = (
                "YES" if column.nullable else "NO",
                _TYPES.get(column.type, column.type),
            )
            rows.append((*place, column.name, position, None, nullable, kind, column.description))
    fields = [(f, pa.int64() if f == "ordinal_position" else pa.string()) for f in _VIEWS[name]]
    records = [dict(zip(_VIEWS[name], row, strict=True)) for row in rows]
    return pa.Table.from_pylist(records, pa.schema(fields))
