"""A column's profile, from the engine's counts of its values."""

import secrets
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import pyarrow as pa

from app.ingest import ReadOptions
from app.ingest.databases import people
from app.ingest.databases.engines.base import NUMBERS, Field, Kind
from app.ingest.databases.relation import Relation, for_reader, without_clock
from app.ingest.draft.profile import Profile
from app.ingest.draft.scale import MOST_RARE
from app.ingest.markers import decoded
from app.ingest.rows import bare

MOST_VALUES = 20_000

_EXTREMES = 2_000
_FED_ROWS = 200_000
_ORDERED = (*NUMBERS, Kind.DATE, Kind.TIMESTAMP)


@dataclass
class _ValueCounts:
    rows: dict[str, int] = field(default_factory=dict)
    """The commonest first."""
    holders: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """Up to MOST_RARE of the people who hold each text, by numbers that mean nothing else."""


class _CountedProfile(Profile):
    padded = False


def profile_of(
    relation: Relation, column: Field, rows: int, filled: int, person: Field | None, *, fair: bool
) -> Profile:
    """From the commonest values (or a `fair` sample of them) and the extremes.

    `filled` of the `rows` are not NULL. A holder whom the limits cut off only makes a value rarer.
    """
    tally, salt = _ValueCounts(), secrets.token_hex(16)
    common = relation.engine.random if fair else f"n DESC, {relation.engine.random}"
    most = MOST_VALUES * (5 if person else 1)
    tail: list[str] = []
    if _add(tally, relation, column, person, salt, common, most) >= most:
        tail = list(tally.rows)[-1_000:]
        for order in ("v", "v DESC") if column.kind in _ORDERED else ():
            _add(tally, relation, column, person, salt, order, _EXTREMES)
    profile = _profile(column, relation.request.options, tally, rows, filled, tail)
    if any(scale.alive and scale.rows for scale in profile.dates.values()):
        profile.clocked = profile.clocked or _has_times(relation, column)
    return profile


def _has_times(relation: Relation, column: Field) -> bool:
    """Whether the tally cut a time of day off some date."""
    if column.kind not in (Kind.TIMESTAMP, Kind.TEXT, Kind.ANY):
        return False
    text = relation.engine.string(column.sql, column.kind)
    timed = f"{without_clock(text, '12, 5')} NOT IN ({text}, '00:00')"
    return bool(relation.engine.rows(f"SELECT 1 FROM {relation.sql} WHERE {timed} LIMIT 1"))


def _add(
    tally: _ValueCounts,
    relation: Relation,
    column: Field,
    person: Field | None,
    salt: str,
    order: str,
    most: int,
) -> int:
    engine, (_, kind, x) = relation.engine, column
    spelt = engine.exact(engine.string("v", kind))
    if kind is Kind.TIMESTAMP:
        value = f"CAST({x} AS DATE)"
    elif kind is Kind.BYTES:  # They may be no text, which an engine would stop at.
        value, spelt = x, "v"
    elif kind is Kind.TEXT:
        value, spelt = engine.exact(without_clock(engine.string(x, kind))), "v"
    else:
        value = engine.exact(without_clock(x)) if kind is Kind.ANY else x
    rows = f"FROM {relation.sql} WHERE {x} IS NOT NULL"
    if person is None:
        counted, holder = f"SELECT {value} AS v, COUNT(*) AS n {rows} GROUP BY 1", "NULL"
    else:
        who, holder = people.identity(relation, person), engine.digest("who", salt)
        # Rows with no identifier may all be one person's.
        missing = people.is_missing_identifier(engine, person.kind, who, [])
        who = f"CASE WHEN NOT {missing} THEN {who} END"
        counted = (
            "SELECT v, n, who FROM (SELECT v, who, SUM(held) OVER (PARTITION BY v) AS n, "
            "ROW_NUMBER() OVER (PARTITION BY v ORDER BY held) AS place FROM "
            f"(SELECT {value} AS v, {who} AS who, COUNT(*) AS held {rows} GROUP BY 1, 2) AS pairs"
            f") AS ranked WHERE place <= {MOST_RARE}"
        )
    chosen = f"SELECT * FROM ({counted}) AS counted ORDER BY {order} LIMIT {most}"
    found = engine.rows(f"SELECT {spelt}, n, {holder} FROM ({chosen}) AS chosen ORDER BY n DESC")
    known = set(tally.rows)
    for raw, held, digest in found:
        text = for_reader(decoded(raw), kind)
        if person is not None:
            tally.rows[text] = int(held)
            tally.holders[text].add(int(decoded(digest)[:15] or "0", 16))
        elif text not in known:  # Two values can have one spelling, as 0.0 and -0.0 may.
            tally.rows[text] = tally.rows.get(text, 0) + int(held)
    return len(found)


def _profile(
    column: Field,
    options: ReadOptions,
    tally: _ValueCounts,
    rows: int,
    filled: int,
    tail: list[str],
) -> Profile:
    """Show a profile a scaled-down column, then give it the true counts.

    The values of the `tail` stand in for all those that were not fetched.
    """
    texts, fresh = list(tally.rows), count()
    weights = {text: float(held) for text, held in tally.rows.items()}
    unseen = max(filled - sum(tally.rows.values()), 0)
    for text in tail:
        weights[text] += unseen / len(tail)
    scale = min(_FED_ROWS / max(filled, 1), 1)
    owners = []
    for text in texts:
        holders = list(tally.holders.get(text) or _some(fresh, tally.rows[text]))
        owners.append(np.resize(holders, max(round(weights[text] * scale), len(holders))))
    profile = _CountedProfile(column.name, options)
    if texts:
        which = np.repeat(np.arange(len(texts), dtype=np.int32), list(map(len, owners)))
        cells = pa.DictionaryArray.from_arrays(which, pa.array(texts, pa.string()))
        profile.add(cells, np.arange(len(which), dtype=np.int64), np.concatenate(owners))
    counts, shares = _trimmed(tally.rows.items()), _trimmed(weights.items())
    profile.values = Counter({text: round(counts[text]) for text in profile.values})
    blank = round(counts.pop("", 0))
    profile.empty, profile.filled = rows - filled + blank, filled - blank
    shares.pop("", None)
    for each in (*profile.numbers.values(), *profile.dates.values(), profile.times):
        if each.rows:
            each.rows = round(sum(n for text, n in shares.items() if text not in each.strays))
    zeros = sum(n for text, n in shares.items() if text.isdigit() and text[0] == "0" and text[1:])
    profile.padded = 100 * zeros > profile.filled
    return profile


def _some(fresh: "count[int]", rows: int) -> Sequence[int]:
    return [next(fresh) for _ in range(min(rows, MOST_RARE))]


def _trimmed(pairs: Iterable[tuple[str, float]]) -> defaultdict[str, float]:
    texts, amounts = list(zip(*pairs, strict=True)) or ((), ())
    sums = defaultdict[str, float](float)
    for text, amount in zip(bare(pa.array(texts, pa.string())).to_pylist(), amounts, strict=True):
        sums[text] += amount
    return sums
