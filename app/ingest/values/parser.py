"""What each different text of a column means: a cell number, or a fault."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.formats.encoding import CodePage
from app.ingest.rows import Mask, Wholes, bare, mask
from app.schema import (
    SchemaColumn,
)


class Fault(IntEnum):
    MISSING = -1
    SPELLING = -2
    UNDECLARED = -3
    FRACTION = -4
    RANGE = -5
    LOOKALIKE = -6
    ENCODING = -7
    CENTURY = -8
    SHEET_ERROR = -9
    OPAQUE = -10


class Parsed(NamedTuple):
    cells: Wholes
    moved: Mask
    """Which were clamped, taken as `other`, or taken as NULL for being unreadable."""


class Parser(ABC):
    conventions: tuple[str, ...] = ("",)
    """The ways of writing that the file might follow, such as the two decimal marks."""
    page: CodePage | None = None

    def __init__(self, column: SchemaColumn | None, missing: list[str]) -> None:
        self.null = len(column.labels) if column and column.nullable else int(Fault.MISSING)
        self.missing = {"", *map(str.strip, [*missing, *(column.missing if column else ())])}

    @abstractmethod
    def __call__(self, texts: pa.Array, convention: str) -> Parsed: ...

    def unrecognised(self, parsed: Parsed) -> Mask:
        """Which texts have a cell only because the column takes any text."""
        return parsed.moved & np.asarray(parsed.cells == self.null, np.bool_)

    def surely(self, texts: pa.Array, convention: str) -> Parsed:
        """The meanings, with a fault wherever one hangs on a code page that was inferred.

        A text passes if every other code page gives it the same cell or does not recognise it,
        and UTF-8 gives it the same cell or none. So its bytes alone decide its cell.
        """
        parsed = self(texts, convention)
        if self.page is None:
            return parsed
        rivals: list[tuple[int, str, bool]] = []
        for at in np.flatnonzero(~mask(pc.string_is_ascii(texts)) & (parsed.cells >= 0)).tolist():
            text = texts[at].as_py()
            rivals += [(at, other, False) for other in self.page.other_readings(text)]
            rivals += [(at, other, True) for other in [self.page.in_utf8(text)] if other]
        if rivals:
            origins, others, kinds = zip(*rivals, strict=True)
            places, utf8 = np.array(origins), np.array(kinds)
            read = self(pa.array(others, pa.string()), convention)
            differs = (read.cells >= 0) & (read.cells != parsed.cells[places])
            parsed.cells[places[differs & (utf8 | ~self.unrecognised(read))]] = Fault.ENCODING
        return parsed

    def _is_missing(self, texts: pa.Array) -> Mask:
        spellings = pc.utf8_lower(pa.array(list(self.missing), pa.string()))
        return mask(pc.is_in(pc.utf8_lower(bare(texts)), spellings))
