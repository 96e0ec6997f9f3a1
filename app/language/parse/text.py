"""Names and text: as SQL, and without regard to case."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from app.columns.fields import fold

RESERVED = ("AND", "BETWEEN", "FALSE", "ILIKE", "IN", "IS", "LIKE", "NOT", "NULL", "OR", "TRUE")
_BARE_NAME = re.compile(r"[^\W\d]\w*")
_LONGEST_NAME = 2000


def spell_name(name: str) -> str:
    if _BARE_NAME.fullmatch(name) and name.upper() not in RESERVED:
        return name
    return '"' + name.replace('"', '""') + '"'


def spell_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def fold_name(name: str) -> str:
    # Folding is quadratic in a run of accents, and no declared name is this long.
    return fold(name[:_LONGEST_NAME])


def lowered(texts: Sequence[str]) -> list[str]:
    """Letter by letter, as DuckDB does it. Python's own rules differ for Σ, İ and ß."""
    return list(pc.utf8_lower(pa.array(texts, pa.string())).to_pylist())


def raised(texts: Sequence[str]) -> list[str]:
    return list(pc.utf8_upper(pa.array(texts, pa.string())).to_pylist())
