"""The encoded private rows, and the fingerprints that outlive them.

Rows are stored in parts, each a NumPy .npz archive with `codes` and perhaps `counts`. Each part
has a transaction of its own, so a large table never holds SQLite's one write lock for long.
"""

import io
from collections.abc import Collection

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.storage.database import Store
from app.storage.tables import datasets, definitions, fingerprints, installation, private_parts
from mechanism.domain import Codes, Domain
from mechanism.privacy.table import PrivateTable

_PART_BYTES = 4 << 20


def store_rows(
    store: Store, dataset_id: int, codes: Codes, counts: NDArray[np.int64] | None
) -> None:
    step = _PART_BYTES // (2 * len(codes) + 8)
    for number, start in enumerate(range(0, codes.shape[1], step), 1):
        span, archive = slice(start, start + step), io.BytesIO()
        if counts is None:
            np.savez(archive, codes=codes[:, span])
        else:
            np.savez(archive, codes=codes[:, span], counts=counts[span])
        part = {"dataset_id": dataset_id, "number": number, "content": archive.getvalue()}
        with store.write() as connection:
            connection.execute(private_parts.insert(), part)


def load_table(
    connection: Connection, dataset_id: int, domain: Domain, max_rows: int | None = None
) -> PrivateTable | None:
    """None if the rows are being erased. `max_rows` is the most that one person has."""
    size = sa.select(definitions.c.lines).where(definitions.c.dataset_id == dataset_id)
    lines = connection.execute(size).scalar_one()
    if lines is None:
        return None
    parts = sa.select(private_parts.c.content).where(private_parts.c.dataset_id == dataset_id)
    codes, counts = np.empty((len(domain.columns), lines), np.uint16), []
    number = filled = 0
    while filled < lines:
        number += 1
        content = connection.scalar(parts.where(private_parts.c.number == number))
        if content is None:
            return None
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            part = archive["codes"]
            if "counts" in archive:
                counts.append(archive["counts"])
        codes[:, filled : filled + part.shape[1]] = part
        filled += part.shape[1]
    return PrivateTable(
        domain, codes, np.concatenate(counts) if counts else None, max_rows=max_rows
    )


def fingerprint_key(connection: Connection) -> bytes:
    secret: bytes = connection.execute(sa.select(installation.c.secret)).scalar_one()
    return secret


def earlier_upload(connection: Connection, digests: Collection[bytes]) -> str | None:
    """The name of a dataset, deleted or not, that has one of these fingerprints.

    In a transaction this also makes other uploads wait, so that two at once see each other.
    """
    connection.execute(sa.select(installation.c.id).with_for_update()).one()
    statement = sa.select(datasets.c.name).join_from(fingerprints, datasets)
    name: str | None = connection.scalar(statement.where(fingerprints.c.digest.in_(digests)))
    return name


def fingerprints_of(connection: Connection, dataset_id: int) -> list[bytes]:
    statement = sa.select(fingerprints.c.digest).filter_by(dataset_id=dataset_id)
    return list(connection.scalars(statement))


def add_fingerprints(connection: Connection, dataset_id: int, digests: Collection[bytes]) -> None:
    rows = [{"dataset_id": dataset_id, "digest": digest} for digest in digests]
    connection.execute(fingerprints.insert(), rows)
