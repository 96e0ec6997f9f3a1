"""A synthetic table as CSV. It is drawn from the public model, so it costs nothing."""

from collections.abc import AsyncIterator

import numpy as np

from app.schema import fold
from app.service.core import Service
from app.service.datasets.bin_values import Mirrored, Speller, quoted, spread
from app.service.people.access import Caller, look_up, require_ready
from app.storage.audit_trail import DownloadKind, record_download
from mechanism.domain import Codes
from mechanism.estimates import FAY_SCALE, Estimates, fay_weights, likely_factor
from mechanism.marginals import Counts
from mechanism.model.ageing import drift
from mechanism.model.estimator import Model

DEFAULT_ROWS, MAX_ROWS = 100_000, 10_000_000
_BLOCK_BYTES = 4 << 20


async def synthetic_csv(
    service: Service, caller: Caller, name: str, rows: int | None
) -> AsyncIterator[bytes]:
    """Blocks of the file. Any refusal is raised here, before the first of them."""
    state = require_ready(await look_up(service, caller, name))
    dataset = await service.dataset(state)
    model = await service.model(dataset, state.halfspaces, state.noisy_tables)
    columns, rng = dataset.schema.columns, np.random.default_rng()
    total = rows or min(dataset.plan.rows, DEFAULT_ROWS)
    spellers = await service.slow(lambda: list(map(Speller, columns)))
    step = max(_BLOCK_BYTES // sum(8 + speller.width for speller in spellers), 1)
    header = ",".join(quoted(column.name) for column in columns).encode() + b"\r\n"
    first = await service.slow(_block, model, spellers, min(step, total), rng)
    await service.quick(_record, service, dataset.id, caller, "synthetic", total)

    async def blocks() -> AsyncIterator[bytes]:
        yield header + first
        for start in range(step, total, step):
            yield await service.slow(_block, model, spellers, min(step, total - start), rng)

    return blocks()


async def replicates_csv(
    service: Service, caller: Caller, name: str
) -> tuple[dict[str, str], AsyncIterator[bytes]]:
    """The model's own records, each with its weight and replicate weights, and how to use them."""
    state = require_ready(await look_up(service, caller, name))
    dataset = await service.dataset(state)
    model = await service.model(dataset, state.halfspaces, state.noisy_tables)
    records, weights = await service.slow(_weighted_records, model, dataset.plan.changes)
    columns = dataset.schema.columns
    spellers = await service.slow(lambda: list(map(Speller, columns)))
    mirrored = Mirrored(spellers)
    records, weights = await service.slow(mirrored.lightened, records, weights)
    weight, replicates = _weight_names([c.name for c in columns], weights.deviations.shape[1])
    names = [*(quoted(column.name) for column in columns), weight, *replicates]
    step = max(_BLOCK_BYTES // (sum(s.width for s in spellers) + 16 * len(names)), 1)
    total = records.shape[1] * mirrored.copies
    await service.quick(_record, service, dataset.id, caller, "replicates", total)

    async def blocks() -> AsyncIterator[bytes]:
        yield ",".join(names).encode() + b"\r\n"
        for start in range(0, records.shape[1], step):
            span = slice(start, start + step)
            some = Estimates(weights.values[span], weights.deviations[span])
            yield await service.slow(_weighted_block, records[:, span], some, mirrored, spellers)

    headers = {
        "X-Weight-Column": weight,
        "X-Replicate-Scale": f"{1 / FAY_SCALE:g}",
        "X-Likely-Factor": f"{likely_factor(dataset.plan.policy.confidence):.6g}",
    }
    return headers, blocks()


def _record(service: Service, dataset: int, caller: Caller, kind: DownloadKind, rows: int) -> None:
    """Before the first byte leaves."""
    with service.database.write() as connection:
        record_download(connection, dataset, caller.analyst_id, kind, rows)


def _weighted_records(model: Model, changes: int) -> tuple[Codes, Estimates]:
    records, (weights, deviations) = model.weighted_records()
    return records, Estimates(
        weights, deviations + drift(weights, changes) if changes else deviations
    )


def _weight_names(columns: list[str], replicates: int) -> tuple[str, list[str]]:
    """Underscores go in front until none of them is the name of a column."""
    taken, weight = set(map(fold, columns)), "weight"
    while taken & {weight, *(names := [f"{weight}_{r + 1}" for r in range(replicates)])}:
        weight = "_" + weight
    return weight, names


def _weighted_block(
    records: Codes, weights: Estimates, mirrored: Mirrored, spellers: list[Speller]
) -> bytes:
    codes, places, weights = mirrored.rows(records, weights)
    numbers = np.column_stack([weights.values, fay_weights(weights)])
    pattern = ",".join(["%.10g"] * numbers.shape[1])
    written = [pattern % tuple(row) for row in numbers.tolist()]
    return _lines([*_cells(codes, places, spellers), written])


def _block(model: Model, spellers: list[Speller], rows: int, rng: np.random.Generator) -> bytes:
    codes = model.sample(rows, rng)
    return _lines(_cells(codes, spread(codes, spellers, rng), spellers))


def _cells(codes: Codes, places: Counts, spellers: list[Speller]) -> list[list[str]]:
    """Of the declared columns. The flag on each person's first row comes after them."""
    return [s.texts(*column) for s, *column in zip(spellers, codes, places, strict=False)]


def _lines(cells: list[list[str]]) -> bytes:
    # A lone NULL is quoted, because readers skip a blank line.
    return "".join((",".join(row) or '""') + "\r\n" for row in zip(*cells, strict=True)).encode()
