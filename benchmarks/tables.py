"""Longer and wider tables, made from the rows of census."""

from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from app.schema import Schema
from mechanism.domain import Codes
from mechanism.marginals import Counts

_MATCHED_ON = ("age", "education", "occupation")
_PIECE = 100_000


def multiplied(codes: Codes, times: int) -> tuple[Codes, Counts]:
    """So many times the rows, drawn at random from them, as distinct lines with counts."""
    lines, counts = np.unique(codes, axis=1, return_counts=True)
    drawn = np.random.default_rng(0).multinomial(times * codes.shape[1], counts / counts.sum())
    return np.ascontiguousarray(lines), drawn


def households(schema: Schema, codes: Codes) -> tuple[Schema, Codes]:
    """40 columns: four people to a row, with ten of census's columns each.

    A person's columns depend on each other as they do in the real table. Each further person
    resembles the one before in one column, which ties their other columns together too.
    """
    rng, rows = np.random.default_rng(0), codes.shape[1]
    people = [codes[:, rng.permutation(rows)]]
    for name in _MATCHED_ON:
        column = schema.domain.index(name)
        blur = schema.domain.shape[column] / 12
        known, partners = (
            np.argsort(side[column] + rng.normal(0, blur, rows)) for side in (people[-1], codes)
        )
        people.append(codes[:, partners[np.argsort(known)]])
    columns = [
        {**column.model_dump(), "name": f"{column.name}_{person + 1}"}
        for person in range(len(people))
        for column in schema.columns[:10]
    ]
    wide = np.ascontiguousarray(np.concatenate([person[:10] for person in people]))
    return Schema.model_validate({"columns": columns}), wide


def write_csv(schema: Schema, codes: Codes, path: Path, counts: Counts | None = None) -> None:
    """For columns whose labels are their values: categories, and integers without bins."""
    labels = [pa.array(column.labels) for column in schema.columns]
    layout = pa.schema([(name, pa.string()) for name in schema.file_columns])
    options = csv.WriteOptions(quoting_style="none")
    with csv.CSVWriter(path, layout, write_options=options) as writer:
        for first in range(0, codes.shape[1], _PIECE):
            lines = slice(first, first + _PIECE)
            piece = [text.take(cells) for text, cells in zip(labels, codes[:, lines], strict=True)]
            if counts is not None:
                piece.append(pa.array(counts[lines]).cast(pa.string()))
            writer.write(pa.table(piece, schema=layout))
