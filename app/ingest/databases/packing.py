"""A source's cells as a Parquet file with a count column, which is all that a server receives."""

import datetime as dt
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from app.ingest import Encoded, FileRefusedError, ReadOptions, read_table
from app.ingest.databases import people
from app.ingest.databases.cells import Cells, count_cells
from app.ingest.databases.errors import SourceRefusedError
from app.ingest.databases.mixing.check import MixingError, mixing
from app.ingest.databases.relation import Relation
from app.ingest.databases.repeated_identifiers import identifiers
from app.ingest.people.repeated_identifiers import repeated_identifier
from app.ingest.problems import TYPED
from app.ingest.values.parsers import parser_for
from app.schema import (
    DateColumn,
    IntegerColumn,
    NumberColumn,
    Schema,
    SchemaColumn,
    TimeColumn,
    clock,
    fold,
)
from app.scratch import private_file

_CAP_FLAGS = {people.LATER: "false", people.FIRST: "true", people.DROPPED: "dropped"}
_GROUP_LINES = 1 << 18


@dataclass(frozen=True)
class Packed:
    path: Path
    schema: Schema
    """The declared one, with a count column, and saying that people were capped at the source."""
    table: Encoded
    """The file, read back as the server will read it."""
    warnings: list[str]


def load(relation: Relation, schema: Schema) -> Cells:
    """The cells, unless the query or the schema leaves someone unprotected."""
    person = schema.person.column if schema.person else None
    if causes := mixing(relation, person, schema.count_column):
        raise MixingError(causes)
    cells = count_cells(relation, schema)
    if not (schema.person or schema.protect) and (repeating := identifiers(relation, schema)):
        raise SourceRefusedError(list(map(repeated_identifier, repeating)))
    return cells


@contextmanager
def packed(cells: Cells, declared: Schema) -> Iterator[Packed]:
    """The file is private, and lasts as long as the context."""
    schema = _as_sent(declared)
    with private_file() as path:
        _write(cells, schema, path)
        try:
            table = read_table(path, schema)
        except FileRefusedError as error:
            raise SourceRefusedError(error.problems) from None
        # Of the reader's remarks on our own file, only that on the cap concerns the source.
        capping = table.warnings[-1:] if table.dropped else []
        yield Packed(path, schema, table, [*cells.warnings, *capping])


def as_declared(sent: Schema, relation: Relation) -> Schema:
    """Without the columns that `packed` added, which the source does not have."""
    declared = sent.model_dump(mode="json", exclude_unset=True)
    present = {fold(field.name) for field in relation.fields}
    if fold(sent.count_column or "") not in present:
        declared.pop("count_column", None)
    if sent.person and fold(sent.person.first_column) not in present:
        declared["person"] |= {"capped_at_source": False, "first_column": "first_row"}
    return Schema.model_validate(declared)


def _as_sent(schema: Schema) -> Schema:
    declared = schema.model_dump(mode="json", exclude_unset=True, exclude={"file"})
    taken = set(map(fold, schema.file_columns))

    def free(name: str) -> str:
        return free(f"{name}_") if name in taken else name

    declared["count_column"] = schema.count_column or free("row_count")
    if schema.person and not schema.person.capped_at_source:
        declared["person"] |= {"capped_at_source": True, "first_column": free("first_row")}
    return Schema.model_validate(declared)


def _write(cells: Cells, schema: Schema, path: Path) -> None:
    """In one order, so that the same cells make the same file."""
    values = [_values(column, schema.missing) for column in schema.columns]
    names = [column.name for column in schema.columns]
    if schema.person is not None:
        values.append(pa.array([_CAP_FLAGS[fate] for fate in sorted(_CAP_FLAGS)]))
        names.append(schema.person.first_column)
    names.append(schema.count_column or "")
    layout = pa.schema(zip(names, [*(each.type for each in values), pa.int64()], strict=True))
    order = np.lexsort((cells.counts, *cells.codes))
    with pq.ParquetWriter(path, layout, compression="zstd") as file:
        for start in range(0, len(order), _GROUP_LINES):
            lines = order[start : start + _GROUP_LINES]
            columns = [each.take(row[lines]) for each, row in zip(values, cells.codes, strict=True)]
            file.write_table(pa.table([*columns, cells.counts[lines]], layout))


def _values(column: SchemaColumn, missing: list[str]) -> pa.Array:
    """A value from each cell, and NULL. An edge will not do if it is also a `missing` spelling."""
    if not isinstance(column, IntegerColumn | NumberColumn | DateColumn | TimeColumn):
        return pa.array([*column.labels, None], pa.string())
    parser = parser_for(column, missing, ReadOptions(decimal=".", date_order="dmy"))
    bins: list[tuple[Any, Any]] = list(pairwise(column.cuts))
    chosen: list[Any] = [None] * len(bins)
    unmet = list(range(len(bins)))
    for step in range(len(parser.missing)):
        tried = [_nth(column, *bins[cell], step) for cell in unmet]
        texts = pa.array([f"{TYPED}{value}" for value in tried], pa.string())
        read = parser(texts, parser.conventions[0]).cells
        for cell, value in zip(unmet, tried, strict=True):
            chosen[cell] = value
        if not (unmet := [cell for cell, found in zip(unmet, read, strict=True) if cell != found]):
            break
    return pa.array([*chosen, None])


def _nth(column: SchemaColumn, low: Any, high: Any, step: int) -> Any:
    """One of the first few values from `low` up to `high`."""
    if isinstance(column, DateColumn):
        return min(low + dt.timedelta(step), high - dt.timedelta(1))
    if isinstance(column, TimeColumn):
        return f"{clock(low)}:{step % 60:02}"
    if isinstance(column, IntegerColumn):
        return min(low + step, high - 1)
    share = step / (step + 1)
    return max(low, min(low * (1 - share) + high * share, math.nextafter(high, low)))
