"""The gap in a vote on how a file is written.

Any vote has a tipping row. So a convention is inferred only from rows that no other convention
can read, and from more of them than one person accounts for. Whoever is replaced, such a row
remains, and the file cannot be accepted under another convention.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.rows import Mask
from app.schema import Schema


@dataclass
class Witnesses:
    """The first few people (or lines, if a line is a person) whose rows prove one convention."""

    needed: int
    found: set[int | str] = field(default_factory=set, repr=False)

    @property
    def enough(self) -> bool:
        return len(self.found) >= self.needed

    def add(self, proving: Mask, which: NDArray[np.int32], owners: pa.Array) -> None:
        """`which` gives each row's place in `proving`, and `owners` says whose the row is."""
        if not self.enough and proving.any():
            self.found.update(pc.unique(owners.filter(proving[which]))[: self.needed].to_pylist())


def needed_for(schema: Schema) -> int:
    """A file that was capped at its source names nobody, and a person may have many lines."""
    unnamed = schema.person is not None and schema.person.capped_at_source
    return 1 + (schema.max_rows if unnamed else 1)


def proven(columns: Iterable[dict[str, Witnesses]]) -> set[str]:
    """The convention that enough people prove across the columns, unless anyone proves another."""
    joined: dict[str, Witnesses] = {}
    for column in columns:
        for convention, witnesses in column.items():
            if witnesses.found:
                joined.setdefault(convention, Witnesses(witnesses.needed))
                joined[convention].found |= witnesses.found
    return {name for name, witnesses in joined.items() if witnesses.enough and len(joined) == 1}
