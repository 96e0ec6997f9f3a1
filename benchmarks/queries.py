"""The workload as SQL, with true counts that owe nothing to the product's own counting."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.schema import BooleanColumn, CategoryColumn, Schema, SchemaColumn
from benchmarks.workload import conjunctions
from mechanism.domain import Codes
from mechanism.marginals import Counts
from mechanism.predicates import And, In, Predicate


class Query(NamedTuple):
    predicate: Predicate
    where: str
    truth: int


def workload(
    schema: Schema, codes: Codes, seed: int = 0, counts: Counts | None = None
) -> Iterator[Query]:
    """With `counts`, each line of `codes` stands for so many rows."""
    # Row k of a column's table marks the rows whose cell is below k.
    below = [
        np.array([_bits(cells < cell) for cell in range(size + 1)])
        for cells, size in zip(codes, schema.domain.shape, strict=True)
    ]
    for predicate in conjunctions(schema.domain, seed):
        terms = terms_of(predicate)
        matches = [
            np.bitwise_xor.reduce(below[term.column][cells_of(term.mask ^ term.mask << 1)])
            for term in terms
        ]
        lines = np.bitwise_and.reduce(matches)
        if counts is None:
            truth = int(np.bitwise_count(lines).sum())
        else:
            truth = int(counts @ np.unpackbits(lines.view(np.uint8), count=len(counts)))
        where = " AND ".join(_sql(schema.columns[term.column], term.mask) for term in terms)
        yield Query(predicate, where, truth)


def terms_of(conjunction: Predicate) -> list[In]:
    assert isinstance(conjunction, And)
    return [term for term in conjunction.terms if isinstance(term, In)]


def cells_of(mask: int) -> list[int]:
    return [cell for cell in range(mask.bit_length()) if mask >> cell & 1]


def _bits(flags: NDArray[np.bool_]) -> NDArray[np.uint64]:
    return np.packbits(np.pad(flags, (0, -len(flags) % 64))).view(np.uint64)


def _sql(column: SchemaColumn, mask: int) -> str:
    cells = cells_of(mask)
    name = '"' + column.name.replace('"', '""') + '"'
    if isinstance(column, CategoryColumn | BooleanColumn):
        return f"{name} IN ({', '.join(_literal(column.labels[cell]) for cell in cells)})"
    low, high = column.cuts[cells[0]], column.cuts[cells[-1] + 1]
    return f"{name} >= {_literal(low)} AND {name} < {_literal(high)}"


def _literal(value: float | str | dt.date) -> str:
    if isinstance(value, int | float):
        return str(value)
    return "'" + str(value).replace("'", "''") + "'"
