"""Identifiers that repeat at the source. The reader of files judges; the engine picks the rows."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.databases import people
from app.ingest.databases.engines.base import Field, Kind
from app.ingest.databases.relation import Relation, for_reader
from app.ingest.markers import decoded
from app.ingest.people.column_names import heading_rank
from app.ingest.people.repeated_identifiers import IdentifierScan
from app.schema import Schema, fold

SEEN_ROWS = 100_000

_FOLLOWED_VALUES = 2_000
_VARIED = 500
"""A column with fewer values than this in the first rows has shown there how they repeat."""
_KEY_KINDS = (Kind.INTEGER, Kind.DECIMAL, Kind.DOUBLE, Kind.TEXT, Kind.BYTES, Kind.ANY)


def identifiers(relation: Relation, schema: Schema | None) -> list[str]:
    """The columns that identify people and repeat anywhere in the source, the likeliest first.

    A long source may repeat nobody in its first rows, as a panel sorted by wave does. So each
    column that could be a key is then judged again, on all the rows of some of its values.
    """
    relation.tell("Looking for identifiers that repeat")
    scan, first = _scanned(relation, schema, f"FROM {relation.sql}")
    found = scan.identifiers()
    if max(map(len, first.values()), default=0) < SEEN_ROWS:
        return found
    for at in scan.positions:
        field = relation.fields[at]
        varied = heading_rank(field.name, SEEN_ROWS) or len(pc.unique(first[at])) >= _VARIED
        if field.name in found or field.kind not in _KEY_KINDS or not varied:
            continue
        rows = _rows_of_some(relation, field, schema)
        if rows and field.name in _scanned(relation, schema, rows)[0].identifiers():
            found.append(field.name)
    return sorted(found, key=lambda name: -heading_rank(name, SEEN_ROWS))


def _scanned(
    relation: Relation, schema: Schema | None, rows: str
) -> tuple[IdentifierScan, dict[int, pa.Array]]:
    """Show a scan the columns that it wants, of the `rows`: a query from FROM onwards."""
    fields, names = relation.fields, [field.name for field in relation.fields]
    usable = [
        f.name if f.kind is not Kind.NESTED and names.count(f.name) == 1 else "" for f in fields
    ]
    scan = IdentifierScan(usable, schema)
    if not (positions := scan.positions):
        return scan, {}
    listed = ", ".join(_spelt(relation, fields[at]) for at in positions)
    parts: dict[int, list[pa.Array]] = {at: [_texts([], Kind.TEXT)] for at in positions}
    for batch in relation.engine.batches(f"SELECT {listed} {rows} LIMIT {SEEN_ROWS}"):
        for at, column in zip(positions, zip(*batch, strict=True), strict=True):
            parts[at].append(_texts(column, fields[at].kind))
    cells = {at: pa.concat_arrays(each) for at, each in parts.items()}
    if len(cells[positions[0]]):
        scan.add(cells)
    return scan, cells


def _spelt(relation: Relation, field: Field) -> str:
    """Bytes may be no text, which an engine would stop at."""
    return field.sql if field.kind is Kind.BYTES else relation.engine.string(field.sql, field.kind)


def _texts(values: Sequence[str | bytes | None], kind: Kind) -> pa.Array:
    return pa.array([for_reader(decoded(value), kind) for value in values], pa.string())


def _rows_of_some(relation: Relation, field: Field, schema: Schema | None) -> str | None:
    """Those of some values, chosen by a hash, and of one that repeats. None if none does."""
    engine, who = relation.engine, people.identity(relation, field)
    missing, counts = (schema.missing, fold(schema.count_column or "")) if schema else ([], "")
    units = next((each.sql for each in relation.fields if counts and fold(each.name) == counts), 1)
    someone = f"NOT {people.is_missing_identifier(engine, field.kind, 'who', missing)}"
    counted = (
        f"SELECT who, SUM(units) AS n FROM (SELECT {who} AS who, {units} AS units "
        f"FROM {relation.sql}) AS keyed WHERE {someone} GROUP BY who"
    )
    [(most, rows, values)] = engine.rows(f"SELECT MAX(n), SUM(n), COUNT(*) FROM ({counted}) AS c")
    if (most or 0) < 2:
        return None
    # As many as leave room for all their rows.
    followed = max(min(_FOLLOWED_VALUES, SEEN_ROWS * int(values) // (2 * int(rows))), 10)
    hashed = engine.digest("who", "")
    ranked = (
        f"SELECT who, ROW_NUMBER() OVER (ORDER BY {hashed}) AS place, ROW_NUMBER() OVER "
        f"(ORDER BY CASE WHEN n > 1 THEN 0 ELSE 1 END, n) AS repeater FROM ({counted}) AS counted"
    )
    chosen = (
        f"SELECT who AS halfspace_who FROM ({ranked}) AS ranked "
        f"WHERE place <= {followed} OR repeater = 1"
    )
    return f"FROM {relation.sql} WHERE {who} IN ({chosen})"
