"""People at the source: who each row is about, and the cap."""

import re
import unicodedata
from collections.abc import Sequence

import pyarrow as pa

from app.ingest import Problem
from app.ingest.databases.engines.base import Engine, Field, Kind
from app.ingest.databases.errors import SourceRefusedError
from app.ingest.databases.relation import Relation
from app.ingest.hashing import keyed_hashes
from app.ingest.markers import decoded, marks_missing
from app.ingest.people.identifiers import person_keys
from app.schema import Schema

LATER, FIRST, DROPPED, NOBODY = range(4)
"""What becomes of a row."""

_WORDS = ("na", "n/a", "n.a.", "nan", "nat", "null", "missing", "blank")
_MARKERS = [
    *(form.format(word) for word in _WORDS for form in ("{}", "<{}>", "({})", "[{}]", "#{}")),
    *(sign * times for sign in "?.*-–—…" for times in range(1, 6)),
    "\\n",
]
MOST_RESPELLINGS = 150  # Each is a level of an expression, and engines limit the depth.


def identity(relation: Relation, field: Field) -> str:
    """Equal for all the rows of one person. Respellings are joined, as they are in a file."""
    if field.kind not in (Kind.TEXT, Kind.ANY):
        return field.sql
    if field not in relation.identities:
        engine = relation.engine
        x = engine.string(field.sql, field.kind)
        for old, new in _respellings(relation, field).items():
            x = engine.replaced(x, old, new)
        relation.identities[field] = engine.identity(x)
    return relation.identities[field]


def _respellings(relation: Relation, field: Field) -> dict[str, str]:
    """What the reader of files makes of each unusual character that the column holds.

    Engines differ in what they take for a space or a capital, and few know Unicode's forms.
    """
    engine, found = relation.engine, set[str]()
    if (unusual := engine.unusual(engine.string(field.sql, field.kind))) is None:
        return {}
    for rows in engine.batches(f"SELECT DISTINCT {engine.exact(unusual)} FROM {relation.sql}"):
        found.update(*(decoded(text) for (text,) in rows))
    characters = sorted(found)
    keys = person_keys(pa.array([f"|{each}|" for each in characters], pa.string())).to_pylist()
    plain = [key[1:-1] for key in keys]
    # Letters need taking apart only if some identifier has them in pieces.
    if any(map(_joins_a_letter, "".join(plain))):
        plain = [unicodedata.normalize("NFD", each) for each in plain]
    changed = {old: new for old, new in zip(characters, plain, strict=True) if old != new}
    if len(changed) > MOST_RESPELLINGS:
        message = (
            f"Its values hold over {MOST_RESPELLINGS} characters that have other spellings, which "
            "is too many to tell who is the same person."
        )
        remedy = "Use a column of codes or numbers, or upload the rows as a file."
        raise SourceRefusedError([Problem("too_large", None, field.name, message, remedy)])
    return changed


def _joins_a_letter(character: str) -> bool:
    """An accent or a vowel sign, or a piece of a Korean syllable."""
    return unicodedata.category(character).startswith("M") or "\u1100" <= character <= "\u11ff"


def is_missing_identifier(engine: Engine, kind: Kind, who: str, missing: list[str]) -> str:
    """Whether the identity `who` stands for a missing value."""
    keys = person_keys(pa.array(["", *missing], pa.string())).to_pylist()
    if kind in (Kind.TEXT, Kind.ANY):
        keys += person_keys(pa.array(list(filter(marks_missing, _MARKERS)))).to_pylist()
        forms = {*keys, *(unicodedata.normalize("NFD", key) for key in keys)}
        spelt = list(map(engine.literal, sorted(forms)))
    elif kind in (Kind.INTEGER, Kind.DECIMAL, Kind.DOUBLE, Kind.SINGLE):
        spelt = [key for key in keys if re.fullmatch(r"-?[0-9]{1,18}", key)]
    else:
        spelt = []
    tests = [f"{who} IS NULL", *([f"{who} IN ({', '.join(spelt)})"] if spelt else [])]
    if kind in (Kind.DOUBLE, Kind.SINGLE):
        tests.append(f"{who} > {engine.real(1e308)}")  # NaN sorts above all numbers.
    return f"({' OR '.join(tests)})"


def capped(
    relation: Relation, codes: Sequence[str], field: Field, schema: Schema, constant: dict[int, int]
) -> str:
    """A query for: the codes, the row's fate, whether each constant column varies, and a count.

    `constant` gives the size of each such column by its position. As in a file, a person keeps the
    rows with the lowest hashes of identifier, cells and copy number.
    """
    engine, names = relation.engine, [f"c{at}" for at in range(len(codes))]
    coded = [f"{code} AS {name}" for code, name in zip(codes, names, strict=True)]
    coded.append(f"{identity(relation, field)} AS who")
    own = "who"
    if field.kind in (Kind.TEXT, Kind.ANY):
        # How `identity` spells a person can depend on others' spellings, so it is not hashed.
        coded.append(f"{engine.exact(engine.string(field.sql, field.kind))} AS spelling")
        own = "MIN(spelling) OVER (PARTITION BY who)"
    salt, *factors = keyed_hashes(pa.array(["", *names]), relation.request.key, "cap").tolist()
    # Codes have 17 bits, so the sum of 200 such products fits in 63.
    cells = " + ".join(f"{x} * {2**37 + k % 2**37}" for x, k in zip(names, factors, strict=True))
    copy = f"ROW_NUMBER() OVER (PARTITION BY who, {cells} ORDER BY c0)"
    drawn = [*names, "who", f"{engine.digest(own, f'{salt:x}', cells, copy)} AS draw"]
    ranked = [*names, "ROW_NUMBER() OVER w AS place"]
    nobody = is_missing_identifier(engine, field.kind, "who", schema.missing)
    ranked.append(f"CASE WHEN {nobody} THEN 1 ELSE 0 END AS nobody")
    ranked += [f"FIRST_VALUE(c{at}) OVER w AS f{at}" for at in constant]
    fate = (
        f"CASE WHEN nobody = 1 THEN {NOBODY} WHEN place = 1 THEN {FIRST} "
        f"WHEN place <= {schema.max_rows} THEN {LATER} ELSE {DROPPED} END"
    )
    varies = [
        f"CASE WHEN nobody = 0 AND ABS(c{at} - f{at}) NOT IN (0, {size}) THEN 1 ELSE 0 END"
        for at, size in constant.items()
    ]
    keys = [*names, fate, *varies]
    return (
        f"SELECT {', '.join(keys)}, COUNT(*) FROM (SELECT {', '.join(ranked)} "
        f"FROM (SELECT {', '.join(drawn)} "
        f"FROM (SELECT {', '.join(coded)} FROM {relation.sql}) AS coded) AS drawn "
        f"WINDOW w AS (PARTITION BY who ORDER BY draw {engine.frame})) AS ranked "
        f"GROUP BY {ordinals(len(keys))}"
    )


def ordinals(count: int) -> str:
    return ", ".join(str(at + 1) for at in range(count))
