"""The same rows, read from a source and from a file."""

import csv
from collections import Counter

import pytest

from app.ingest import ReadOptions, read_table
from app.ingest.databases.errors import SourceRefusedError
from app.ingest.databases.packing import load, packed
from app.ingest.databases.relation import opened
from app.schema import Schema
from tests.app.ingest.databases.engines import in_utc


def schema_of(*columns, **more):
    return Schema.model_validate({"columns": list(columns), **more})


def loaded(request, schema):
    with opened(request) as relation, packed(load(relation, schema), schema) as made:
        return made


def refusals(request, schema):
    with pytest.raises(SourceRefusedError) as refused:
        loaded(request, schema)
    return refused.value.problems


def saved(path, names, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([names, *([in_utc(value) for value in row] for row in rows)])
    return path


def from_file(folder, names, rows, schema):
    options = ReadOptions(decimal=".", blank_lines="null", line_breaks="keep")
    return read_table(saved(folder / "same.csv", names, rows), schema, options)


def joint(table):
    """The rows of each combination of cells."""
    counts = Counter()
    for at, cells in enumerate(table.codes.T.tolist()):
        counts[tuple(cells)] += 1 if table.counts is None else int(table.counts[at])
    return +counts
