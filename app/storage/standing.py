"""All that a turn reads before it plans. On PostgreSQL that is one round trip."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage import answers, datasets, people
from app.storage.answers import Found, Stored
from app.storage.datasets import State
from app.storage.people import Grant
from app.storage.prepared import Prepared

# The list of askers is hidden from the planner as that of the keys is.
_AT_ONCE = Prepared(
    sa.text(
        f"""SELECT {", ".join(State._fields)}, (
            SELECT json_agg(
                json_build_array(encode(key, 'hex'), {", ".join(Stored._fields)})
            ) FROM ({answers.EACH_BY_KEY}) AS stored
        ), (
            SELECT json_agg(
                json_build_array(id, name, share, spent, stored, encode(token_hash, 'hex'))
            ) FROM grants JOIN analysts ON id = analyst_id
            WHERE dataset_id = :dataset AND active AND token_hash IS NOT NULL
                AND analyst_id = ANY(CAST((SELECT CAST(:askers AS integer[])) AS integer[]))
        ) FROM datasets WHERE id = :dataset"""
    )
)


class Standing(NamedTuple):
    """As `datasets.get`, `answers.find` and `people.grants_of` give them."""

    state: State
    found: Found
    grants: dict[int, Grant]


def read(
    connection: Connection, dataset_id: int, keys: Collection[bytes], askers: Collection[int]
) -> Standing:
    if connection.dialect.name != "postgresql":
        return Standing(
            datasets.get(connection, dataset_id),
            answers.find(connection, dataset_id, keys),
            people.grants_of(connection, dataset_id, askers),
        )
    values = answers.by_keys(dataset_id, keys) | {"askers": f"{{{','.join(map(str, askers))}}}"}
    ((*state, stored, granted),) = _AT_ONCE.select(connection, values)
    found: dict[bytes, list[Stored]] = {}
    for key, tolerance, kind, count, low, high, stderr, unclipped in stored or ():
        stderr = None if stderr is None else float(stderr)
        answer = Stored(tolerance, kind, count, low, high, stderr, unclipped)
        found.setdefault(bytes.fromhex(key), []).append(answer)
    grants = {
        analyst: Grant(analyst, name, float(share), spent, size, bytes.fromhex(token_hash))
        for analyst, name, share, spent, size, token_hash in granted or ()
    }
    return Standing(State(*state), found, grants)
