"""The encoded private rows, a private summary of them, and the fingerprints that outlive them.

Rows are stored in parts, each a NumPy .npz archive with `codes` and perhaps `counts`. Each part
has a transaction of its own, so a large table never holds SQLite's one write lock for long.
"""

import io
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.storage.database import Store
from app.storage.tables import (
    PARTS_IN_A_REVISION,
    datasets,
    definitions,
    fingerprints,
    installation,
    private_parts,
    private_summaries,
)
from mechanism.domain import Codes, Domain
from mechanism.privacy.table import PrivateTable

_PART_BYTES = 4 << 20


class Lines(NamedTuple):
    codes: Codes
    counts: NDArray[np.int64] | None

    @property
    def rows_of_each(self) -> NDArray[np.int64]:
        return np.ones(self.codes.shape[1], np.int64) if self.counts is None else self.counts


def store_rows(
    store: Store, dataset_id: int, codes: Codes, counts: NDArray[np.int64] | None, revision: int = 0
) -> None:
    step, first = _PART_BYTES // (2 * len(codes) + 8), revision * PARTS_IN_A_REVISION + 1
    for number, start in enumerate(range(0, codes.shape[1], step), first):
        span, archive = slice(start, start + step), io.BytesIO()
        if counts is None:
            np.savez(archive, codes=codes[:, span])
        else:
            np.savez(archive, codes=codes[:, span], counts=counts[span])
        part = {"dataset_id": dataset_id, "number": number, "content": archive.getvalue()}
        with store.write() as connection:
            connection.execute(private_parts.insert(), part)


def load_table(
    connection: Connection,
    dataset_id: int,
    domain: Domain,
    max_rows: int | None = None,
    revision: int = 0,
) -> PrivateTable | None:
    """`max_rows` is the most that one person has."""
    lines = load_lines(connection, dataset_id, revision)
    return None if lines is None else PrivateTable(domain, *lines, max_rows=max_rows)


def load_lines(connection: Connection, dataset_id: int, revision: int) -> Lines | None:
    """None if they have been replaced, or are being erased."""
    size = sa.select(definitions.c.lines).join_from(definitions, datasets)
    lines = connection.scalar(
        size.where(datasets.c.id == dataset_id, datasets.c.revision == revision)
    )
    if lines is None:
        return None
    parts = sa.select(private_parts.c.content).where(private_parts.c.dataset_id == dataset_id)
    codes, counts = np.empty((0, lines), np.uint16), []
    number, filled = revision * PARTS_IN_A_REVISION, 0
    while filled < lines:
        number += 1
        content = connection.scalar(parts.where(private_parts.c.number == number))
        if content is None:
            return None
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            part = archive["codes"]
            if "counts" in archive:
                counts.append(archive["counts"])
        if not filled:
            codes = np.empty((len(part), lines), np.uint16)
        codes[:, filled : filled + part.shape[1]] = part
        filled += part.shape[1]
    return Lines(codes, np.concatenate(counts) if counts else None)


def keep_summary(
    connection: Connection, dataset_id: int, dropped_rows: int | None, sketch: bytes | None
) -> None:
    """In place of that of any earlier rows."""
    connection.execute(private_summaries.delete().filter_by(dataset_id=dataset_id))
    summary = {"dataset_id": dataset_id, "dropped_rows": dropped_rows, "sketch": sketch}
    connection.execute(private_summaries.insert(), summary)


def dropped_rows(connection: Connection, dataset_id: int) -> int | None:
    """Those that the cap on each person left out, if this server applied one."""
    statement = sa.select(private_summaries.c.dropped_rows).filter_by(dataset_id=dataset_id)
    dropped: int | None = connection.scalar(statement)
    return dropped


def sketches(connection: Connection) -> dict[int, bytes]:
    """By dataset."""
    sketch = private_summaries.c.sketch
    statement = sa.select(private_summaries.c.dataset_id, sketch).where(sketch.is_not(None))
    return dict(connection.execute(statement).all())


def fingerprint_key(connection: Connection) -> bytes:
    secret: bytes = connection.execute(sa.select(installation.c.secret)).scalar_one()
    return secret


def uploads_of(connection: Connection, digests: Collection[bytes]) -> set[int]:
    """The datasets, deleted or not, that have one of these fingerprints."""
    statement = sa.select(fingerprints.c.dataset_id).where(fingerprints.c.digest.in_(digests))
    return set(connection.scalars(statement))


def fingerprints_of(connection: Connection, dataset_id: int) -> list[bytes]:
    statement = sa.select(fingerprints.c.digest).filter_by(dataset_id=dataset_id)
    return list(connection.scalars(statement))


def keep_fingerprints(connection: Connection, dataset_id: int, digests: Collection[bytes]) -> None:
    """In place of earlier ones, from which a withdrawn row could be found by trying every row."""
    connection.execute(fingerprints.delete().filter_by(dataset_id=dataset_id))
    rows = [{"dataset_id": dataset_id, "digest": digest} for digest in digests]
    connection.execute(fingerprints.insert(), rows)
