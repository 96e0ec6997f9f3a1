"""The gap in a vote on how a file is written.

Any vote has a tipping row. So a convention is inferred only from rows that no other convention
can read, and from those of two people. Whoever is replaced, such a row
remains, and the file cannot be accepted under another convention.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.rows import Mask


@dataclass
class Evidence:
    """The first two people (or lines, if a line is a person) whose rows prove one convention."""

    found: set[int | str] = field(default_factory=set, repr=False)

    @property
    def enough(self) -> bool:
        return len(self.found) >= 2

    def add(self, proving: Mask, which: NDArray[np.int32], owners: pa.Array) -> None:
        """`which` gives each row's place in `proving`, and `owners` says whose the row is."""
        if not self.enough and proving.any():
            self.found.update(pc.unique(owners.filter(proving[which]))[:2].to_pylist())


def proven(columns: Iterable[dict[str, Evidence]]) -> set[str]:
    """The convention that enough people prove across the columns, unless anyone proves another."""
    joined: dict[str, Evidence] = {}
    for column in columns:
        for convention, evidence in column.items():
            if evidence.found:
                joined.setdefault(convention, Evidence())
                joined[convention].found |= evidence.found
    return {name for name, evidence in joined.items() if evidence.enough and len(joined) == 1}
