"""People at the source: who each row is about, the cap, and identifiers that a schema overlooks.

No identifier leaves the engine here.
"""

import re
from collections.abc import Sequence

import pyarrow as pa

from app.ingest.markers import marks_missing
from app.ingest.people import person_keys
from app.ingest.personal import person_rank
from app.ingest.problems import shown
from app.sources.engines.base import TEXTS, Engine, Field, Kind
from app.sources.relation import Relation

LATER, FIRST, DROPPED, NOBODY = range(4)
"""What becomes of a row."""

_WORDS = ("na", "n/a", "n.a.", "nan", "nat", "null", "missing", "blank")
_MARKERS = [
    *(form.format(word) for word in _WORDS for form in ("{}", "<{}>", "({})", "[{}]", "#{}")),
    *(sign * times for sign in "?.*-–—…" for times in range(1, 6)),
    "\\n",
]
_SHAPES = ("%_@_%._%", "___-__-____", "________-____-____-____-____________")
_SEEN_ROWS = 1_000
_WATCHED_ROWS = 200_000


def identity(engine: Engine, field: Field) -> str:
    """Equal for all the rows of one person. Respellings are joined, as they are in a file."""
    if field.kind in (Kind.TEXT, Kind.ANY):
        return engine.identity(engine.string(field.sql, field.kind))
    return field.sql


def is_nobody(engine: Engine, kind: Kind, who: str, missing: list[str]) -> str:
    """Whether the identity `who` stands for a missing value."""
    keys = person_keys(pa.array(["", *missing], pa.string())).to_pylist()
    if kind in (Kind.TEXT, Kind.ANY):
        spelt = list(map(engine.literal, [*keys, *filter(marks_missing, _MARKERS)]))
    elif kind in (Kind.INTEGER, Kind.DECIMAL, Kind.DOUBLE, Kind.SINGLE):
        spelt = [key for key in keys if re.fullmatch(r"-?[0-9]{1,18}", key)]
    else:
        spelt = []
    tests = [f"{who} IS NULL", *([f"{who} IN ({', '.join(spelt)})"] if spelt else [])]
    if kind in (Kind.DOUBLE, Kind.SINGLE):
        tests.append(f"{who} > {engine.real(1e308)}")  # NaN sorts above all numbers.
    return f"({' OR '.join(tests)})"


def capped(
    relation: Relation,
    codes: Sequence[str],
    person: Field,
    missing: list[str],
    most: int,
    constant: dict[int, int],
) -> str:
    """A query for: the codes, the row's fate, whether each constant column varies, and a count.

    `constant` gives the size of each such column by its position. Every row draws a number of its
    own, and a person keeps the `most` lowest: a uniform choice, in which nobody else has a part.
    """
    engine, names = relation.engine, [f"c{at}" for at in range(len(codes))]
    coded = [f"{code} AS {name}" for code, name in zip(codes, names, strict=True)]
    coded += [f"{identity(engine, person)} AS who", f"{engine.random} AS draw"]
    ranked = [*names, "ROW_NUMBER() OVER w AS place"]
    nobody = is_nobody(engine, person.kind, "who", missing)
    ranked.append(f"CASE WHEN {nobody} THEN 1 ELSE 0 END AS nobody")
    ranked += [f"FIRST_VALUE(c{at}) OVER w AS f{at}" for at in constant]
    fate = (
        f"CASE WHEN nobody = 1 THEN {NOBODY} WHEN place = 1 THEN {FIRST} "
        f"WHEN place <= {most} THEN {LATER} ELSE {DROPPED} END"
    )
    varies = [
        f"CASE WHEN nobody = 0 AND ABS(c{at} - f{at}) NOT IN (0, {size}) THEN 1 ELSE 0 END"
        for at, size in constant.items()
    ]
    keys = [*names, fate, *varies]
    return (
        f"SELECT {', '.join(keys)}, COUNT(*) FROM (SELECT {', '.join(ranked)} "
        f"FROM (SELECT {', '.join(coded)} FROM {relation.sql}) AS coded "
        f"WINDOW w AS (PARTITION BY who ORDER BY draw)) AS ranked GROUP BY {ordinals(len(keys))}"
    )


def ordinals(count: int) -> str:
    return ", ".join(str(at + 1) for at in range(count))


def suspects(relation: Relation) -> dict[Field, list[str]]:
    """The columns that may say who a row is about, each with a stand-in for its values."""
    engine, names = relation.engine, [field.name for field in relation.fields]
    fields = [f for f in relation.fields if f.kind is not Kind.NESTED and names.count(f.name) == 1]
    texts = [field for field in fields if field.kind in TEXTS and field.kind is not Kind.BYTES]
    looks: dict[Field, list[str]] = {}
    if texts:
        some = ", ".join(f"{engine.string(f.sql, f.kind)} AS v{at}" for at, f in enumerate(texts))
        shares = ", ".join(
            f"AVG(CASE WHEN {_looks_personal(f'v{at}')} THEN 1 ELSE 0 END)"
            for at in range(len(texts))
        )
        [found] = engine.rows(
            f"SELECT {shares} FROM (SELECT {some} FROM {relation.sql} LIMIT {_SEEN_ROWS}) AS seen"
        )
        pairs = zip(texts, found, strict=True)
        looks = {field: ["someone@example.org"] for field, share in pairs if (share or 0) > 0.5}
    samples = {field: looks.get(field, []) for field in fields}
    return {
        field: sample
        for field, sample in samples.items()
        if person_rank(field.name, sample, _WATCHED_ROWS, _WATCHED_ROWS)
    }


def _looks_personal(x: str) -> str:
    """An email address, a social security number, a UUID or a hash."""
    hashed = f"(LENGTH({x}) IN (32, 40, 64) AND {x} NOT LIKE '% %')"
    return " OR ".join([*(f"{x} LIKE '{shape}'" for shape in _SHAPES), hashed])


def overlooked(relation: Relation, missing: list[str]) -> list[str]:
    """A warning, if the source's first rows hold an identifier that repeats."""
    engine = relation.engine
    for field, sample in suspects(relation).items():
        first = f"SELECT {identity(engine, field)} AS who FROM {relation.sql} LIMIT {_WATCHED_ROWS}"
        [(people, rows)] = engine.rows(
            f"SELECT COUNT(DISTINCT who), COUNT(*) FROM ({first}) AS seen "
            f"WHERE NOT {is_nobody(engine, field.kind, 'who', missing)}"
        )
        if rows > people and person_rank(field.name, sample, people, rows):
            return [
                f"Column {shown(field.name)} looks like a person's identifier, and it repeats. "
                "Privacy protects single rows, not people, unless the schema names the column "
                "under `person`."
            ]
    return []
