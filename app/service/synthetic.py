"""A synthetic table as CSV. It is drawn from the public model, so it costs nothing."""

from collections.abc import AsyncIterator

import numpy as np
from numpy.typing import NDArray

from app.schema import BooleanColumn, CategoryColumn, DateColumn, SchemaColumn
from app.service.access import Caller, look_up, require_ready
from app.service.core import Service
from app.spreadsheet import inert
from mechanism.model.estimator import Model

DEFAULT_ROWS, MAX_ROWS = 100_000, 10_000_000
_BLOCK_BYTES = 4 << 20


async def synthetic_csv(
    service: Service, caller: Caller, name: str, rows: int | None
) -> AsyncIterator[bytes]:
    """Blocks of the file. Any refusal is raised here, before the first of them."""
    state = require_ready(await service.quick(look_up, service, caller, name))
    dataset = await service.dataset(state)
    model = await service.model(dataset, state.halfspaces)
    columns, rng = dataset.schema.columns, np.random.default_rng()
    total = rows or min(dataset.plan.rows, DEFAULT_ROWS)
    spellings = await service.slow(lambda: [_spellings(column) for column in columns])
    step = max(_BLOCK_BYTES // sum(8 + max(map(len, cells)) for cells in spellings), 1)
    header = ",".join(_quoted(column.name) for column in columns).encode() + b"\r\n"
    first = await service.slow(_block, model, spellings, min(step, total), rng)

    async def blocks() -> AsyncIterator[bytes]:
        yield header + first
        for start in range(step, total, step):
            yield await service.slow(_block, model, spellings, min(step, total - start), rng)

    return blocks()


def _block(
    model: Model, spellings: list[NDArray[np.object_]], rows: int, rng: np.random.Generator
) -> bytes:
    codes = model.sample(rows, rng)
    cells = [spelt[column].tolist() for spelt, column in zip(spellings, codes, strict=True)]
    # A lone NULL is quoted, because readers skip a blank line.
    return "".join((",".join(row) or '""') + "\r\n" for row in zip(*cells, strict=True)).encode()


def _spellings(column: SchemaColumn) -> NDArray[np.object_]:
    """A bin is written as its lowest value, so a condition counts the same rows in the file."""
    if isinstance(column, CategoryColumn):
        texts = [_quoted(label) for label in column.labels]
    elif isinstance(column, BooleanColumn):
        texts = column.labels
    elif isinstance(column, DateColumn):
        texts = [max(start, column.min).isoformat() for start in column.cuts[:-1]]
    else:
        texts = [repr(edge).removesuffix(".0") for edge in column.cuts[:-1]]
    return np.array([*texts, ""], dtype=object)


def _quoted(text: str) -> str:
    # Always quoted: where a spreadsheet splits on semicolons, one could start a formula.
    return '"' + inert(text).replace('"', '""') + '"'
