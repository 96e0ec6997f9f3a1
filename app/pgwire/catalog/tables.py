"""The rows of the catalog, for one caller. Datasets are the tables of the schema `public`."""

import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from app.language import Schema
from app.language.cells.people import listed_columns
from app.language.postgres.types import column_type
from app.pgwire.catalog.columns import PG_CATALOG, TABLES
from app.pgwire.types import SCALARS, TYPES

Rows = Iterator[tuple[str, dict[str, Any]]]

OWNER = "admin"
_NAMESPACES = {"pg_catalog": 11, "public": 2200, "information_schema": 13000}
_OWNER_OID, _HEAP, _FIRST_OID = 10, 2, 16384
_SYSTEM = {name: oid for oid, name in enumerate(PG_CATALOG, 9000)} | {"pg_class": 1259}
_BY_SQL_NAME = {kind.sql_name: kind for kind in SCALARS.values()} | SCALARS
# The columns that have one value in all rows.
_CONSTANTS = {
    "relnamespace": _NAMESPACES["public"],
    "relowner": _OWNER_OID,
    "relam": _HEAP,
    "relkind": "r",
    "relpersistence": "p",
    "relreplident": "d",
    "reltuples": -1,
    "atttypmod": -1,
    "attstattarget": -1,
    "attstorage": "p",
    "attislocal": True,
    "attidentity": "",
    "attgenerated": "",
    "attcompression": "",
    "typnamespace": _NAMESPACES["pg_catalog"],
    "typtype": "b",
    "typdelim": ",",
    "typtypmod": -1,
    "typisdefined": True,
    "classoid": _SYSTEM["pg_class"],
    "datdba": _OWNER_OID,
    "encoding": 6,
    "datcollate": "C",
    "datctype": "C.UTF-8",
    "rolcanlogin": True,
    "rolinherit": True,
    "rolconnlimit": -1,
    "table_type": "BASE TABLE",
    "is_insertable_into": "NO",
    "udt_schema": "pg_catalog",
    "is_identity": "NO",
    "is_generated": "NEVER",
    "is_updatable": "NO",
}


class Facts(NamedTuple):
    """Of a session."""

    user: str
    database: str
    settings: Mapping[str, str]


def tables(wanted: set[str], schemas: Mapping[str, Schema], facts: Facts) -> dict[str, pa.Table]:
    """A column that a row leaves out has its constant, or else is false, 0 or NULL."""
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in wanted}
    blanks = {name: _blank(name) for name in wanted}
    for table, row in (*_of_server(facts), *_of_types(), *_of_datasets(schemas, facts.database)):
        if table in wanted:
            rows[table].append(blanks[table] | row)
    return {name: pa.Table.from_pylist(rows[name], TABLES[name]) for name in wanted}


def _blank(table: str) -> dict[str, Any]:
    zeros = {pa.bool_(): False, pa.int64(): 0} if table in PG_CATALOG else {}
    return {c.name: _CONSTANTS.get(c.name, zeros.get(c.type)) for c in TABLES[table]}


def _row(table: str, /, **values: Any) -> tuple[str, dict[str, Any]]:
    return table, values


def _of_server(facts: Facts) -> Rows:
    for name, oid in _NAMESPACES.items():
        yield _row("pg_namespace", oid=oid, nspname=name, nspowner=_OWNER_OID)
        yield _row("schemata", catalog_name=facts.database, schema_name=name, schema_owner=OWNER)
        yield from _names("regnamespace", oid, name, {name})
    for name, oid in _SYSTEM.items():
        yield from _names("regclass", oid, name, {name, f"pg_catalog.{name}"})
    for name, setting in facts.settings.items():
        yield _row("pg_settings", name=name, setting=setting)
    for oid, name in enumerate(dict.fromkeys([OWNER, facts.user]), _OWNER_OID):
        yield _row("pg_roles", oid=oid, rolname=name)
    yield _row("pg_database", oid=1, datname=facts.database, datallowconn=True)
    yield _row("pg_am", oid=_HEAP, amname="heap", amtype="t")
    yield _row("character_sets", character_set_name="UTF8")


def _of_types() -> Rows:
    elements = {kind.array_oid: kind.oid for kind in SCALARS.values()}
    for oid, kind in TYPES.items():
        stem = "array_" if oid in elements else kind.name
        yield _row(
            "pg_type",
            oid=oid,
            typname=kind.name,
            typlen=kind.size,
            typarray=kind.array_oid,
            typelem=elements.get(oid, 0),
            typinput=f"{stem}in",
            typreceive=f"{stem}recv",
        )
        yield from _names("regtype", oid, kind.sql_name, {kind.name, kind.sql_name})


def _of_datasets(schemas: Mapping[str, Schema], database: str) -> Rows:
    taken: set[int] = set()
    for name, schema in sorted(schemas.items()):
        # From the name alone, so that it is stable, and says nothing of other datasets.
        oid = _FIRST_OID + zlib.crc32(name.encode()) % 2**30
        while oid in taken:
            oid += 1
        taken.add(oid)
        place = {"table_catalog": database, "table_schema": "public", "table_name": name}
        yield _row("pg_class", oid=oid, relname=name, relnatts=len(listed_columns(schema)))
        yield _row("pg_tables", schemaname="public", tablename=name, tableowner=OWNER)
        yield _row("tables", **place, table_comment=schema.description)
        yield from _description(oid, 0, schema.description)
        yield from _of_columns(oid, schema, place)
        shown = name if re.fullmatch("[a-z_][a-z0-9_]*", name) else f'"{name}"'
        spellings = {f"{a}{b}" for a in ("", "public.", '"public".') for b in (name, f'"{name}"')}
        yield from _names("regclass", oid, shown, spellings)


def _of_columns(oid: int, schema: Schema, place: dict[str, str]) -> Rows:
    for number, column in enumerate(listed_columns(schema), 1):
        kind = _BY_SQL_NAME[column_type(column)]
        yield _row(
            "pg_attribute",
            attrelid=oid,
            attnum=number,
            attname=column.name,
            attnotnull=not column.nullable,
            atttypid=kind.oid,
            attlen=kind.size,
        )
        yield _row(
            "columns",
            **place,
            ordinal_position=number,
            column_name=column.name,
            is_nullable="YES" if column.nullable else "NO",
            data_type=kind.sql_name,
            udt_name=kind.name,
            column_comment=column.description,
        )
        yield from _description(oid, number, column.description)


def _description(oid: int, column: int, text: str | None) -> Rows:
    if text is not None:
        yield _row("pg_description", objoid=oid, objsubid=column, description=text)


def _names(kind: str, oid: int, shown: str, spellings: set[str]) -> Rows:
    for each in (*spellings, str(oid)):
        yield _row("pg_object_names", reg_type=kind, reg_spelling=each, reg_name=shown, reg_oid=oid)
