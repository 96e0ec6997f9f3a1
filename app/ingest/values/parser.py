"""What each different text of a column means: a cell number, or a fault."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.rows import Mask, Wholes, bare, mask
from app.schema import SchemaColumn


class Fault(IntEnum):
    MISSING = -1
    SPELLING = -2
    UNDECLARED = -3
    FRACTION = -4
    RANGE = -5
    LOOKALIKE = -6
    CENTURY = -7
    SHEET_ERROR = -8
    OPAQUE = -9


class Parsed(NamedTuple):
    cells: Wholes
    moved: Mask
    """Which were clamped, taken as `other`, or taken as NULL for being unreadable."""


class Parser(ABC):
    conventions: tuple[str, ...] = ("",)
    """The ways of writing that the file might follow, such as the two decimal marks."""

    def __init__(self, column: SchemaColumn | None, missing: list[str]) -> None:
        self.null = len(column.labels) if column and column.nullable else int(Fault.MISSING)
        self.missing = {"", *map(str.strip, [*missing, *(column.missing if column else ())])}

    @abstractmethod
    def __call__(self, texts: pa.Array, convention: str) -> Parsed: ...

    def unrecognised(self, parsed: Parsed) -> Mask:
        """Which texts have a cell only because the column takes any text."""
        return parsed.moved & np.asarray(parsed.cells == self.null, np.bool_)

    def _is_missing(self, texts: pa.Array) -> Mask:
        spellings = pc.utf8_lower(pa.array(list(self.missing), pa.string()))
        return mask(pc.is_in(pc.utf8_lower(bare(texts)), spellings))
