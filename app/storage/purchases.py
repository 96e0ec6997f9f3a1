"""Noisy tables and sums as they were drawn: purchases, and what hard answers measured."""

import json
from collections.abc import Iterator

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import noisy_tables as stored
from mechanism.sums import NoisySum
from mechanism.tabulation import NoisyTable, Tabulation

NOT_BOUGHT = 0
"""The `tolerance` of a hard answer's table, and of a sum."""

# How many of the latest purchases are looked through for one with finer cells, and how many tried.
_LATEST, _TRIED = 2_000, 12


def add(
    connection: Connection,
    dataset_id: int,
    number: int,
    table: NoisyTable | NoisySum,
    tolerance: int,
) -> int:
    """The bytes that it takes."""
    content = json.dumps(table.to_json(), separators=(",", ":"))
    tabulation = (table.question if isinstance(table, NoisySum) else table).tabulation
    row = {
        "dataset_id": dataset_id,
        "number": number,
        "key": tabulation.key,
        "tolerance": tolerance,
        "columns": json.dumps(sorted(tabulation.columns)),
        "content": content,
    }
    connection.execute(stored.insert(), row)
    return len(content)


def following(connection: Connection, dataset_id: int, after: int) -> list[NoisyTable | NoisySum]:
    statement = sa.select(stored.c.content).where(
        stored.c.dataset_id == dataset_id, stored.c.number > after
    )
    documents = map(json.loads, connection.scalars(statement.order_by(stored.c.number)))
    return [(NoisySum if "vectors" in d else NoisyTable).from_json(d) for d in documents]


def candidates(
    connection: Connection,
    dataset_id: int,
    after: int,
    wanted: Tabulation,
    tolerance: int,
    oldest: bool,
) -> Iterator[tuple[NoisyTable, int]]:
    """Purchases `after` that number, with their tolerances, that may hold `wanted` that tightly.

    They are of that very tabulation, or of others with all its columns. The tightest comes first,
    or else the `oldest`.
    """
    tight = sa.select(stored.c.number, stored.c.tolerance, stored.c["columns"]).where(
        stored.c.dataset_id == dataset_id,
        stored.c.number > after,
        stored.c.tolerance.between(1, tolerance),
    )
    first = stored.c.number if oldest else stored.c.tolerance
    same = tight.where(stored.c.key == wanted.key).order_by(first).limit(1)
    latest = tight.where(stored.c.key != wanted.key).order_by(stored.c.number.desc()).limit(_LATEST)
    others = [row for row in connection.execute(latest) if wanted.columns <= {*json.loads(row[2])}]
    others.sort(key=lambda row: len(row[2]))  # with fewer columns, fewer cells add their noise
    rows = [*connection.execute(same), *others[:_TRIED]]
    for number, bought_at, _ in sorted(rows, key=lambda row: row[0 if oldest else 1]):
        one = stored.c.dataset_id == dataset_id, stored.c.number == number
        if (content := connection.scalar(sa.select(stored.c.content).where(*one))) is not None:
            yield NoisyTable.from_json(json.loads(content)), bought_at
