"""The cells of categories and booleans."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa

from app.ingest.markers import OPAQUE, SHEET_ERROR
from app.ingest.problems import TYPED
from app.ingest.rows import Mask
from app.ingest.values.parser import Fault, Parsed, Parser
from app.schema import BooleanColumn, CategoryColumn, fold

TRUTHS = {
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non"), 0),
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "ja", "vrai", "oui"), 1),
}

_REMEMBERED = 20_000
_DECIMAL = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,3})?", re.ASCII)


class CategoryParser(Parser):
    """Categories and booleans."""

    stores_numbers = False
    """Whether the file stores numbers as such, so that its 7 may be the code 007."""

    def __init__(self, column: CategoryColumn | BooleanColumn, missing: list[str]) -> None:
        super().__init__(column, missing)
        self.exact = {label: cell for cell, label in enumerate(column.labels)}
        self.other: int | None = None
        self.folded: dict[str, int] = {}
        self.unknown = Fault.UNDECLARED
        if isinstance(column, BooleanColumn):
            self.folded, self.unknown = TRUTHS, Fault.SPELLING
        else:
            self.other = None if column.other is None else self.exact[column.other]
            for label, cell in self.exact.items():
                self.folded[fold(label)] = Fault.LOOKALIKE if fold(label) in self.folded else cell
        self.folded_missing = set(map(fold, self.missing))
        self.by_number: dict[Decimal, int] = {}
        for label, cell in self.folded.items():
            if _DECIMAL.fullmatch(label):
                clash = self.by_number.get(Decimal(label), cell) != cell
                self.by_number[Decimal(label)] = Fault.LOOKALIKE if clash else cell
        self.known: dict[str, tuple[int, bool]] = {}

    def unrecognised(self, parsed: Parsed) -> Mask:
        return parsed.moved

    def __call__(self, texts: pa.Array, convention: str) -> Parsed:
        found = [self.known.get(text) or self._learn(text) for text in texts.to_pylist()]
        pairs = np.array(found, np.int64).reshape(-1, 2)
        return Parsed(pairs[:, 0], pairs[:, 1].astype(np.bool_))

    def _learn(self, text: str) -> tuple[int, bool]:
        meaning = self._parse(text.removeprefix(TYPED))
        if len(self.known) < _REMEMBERED and len(text) < 200:
            self.known[text] = meaning
        return meaning

    def _parse(self, text: str) -> tuple[int, bool]:
        for spelling in (text, text.strip()):
            if spelling in self.exact:
                return self.exact[spelling], False
        if text.strip() in self.missing:
            return self.null, False
        folded = fold(text)
        if folded in self.folded:
            return self.folded[folded], False
        if folded in self.folded_missing:
            return self.null, False
        if self.stores_numbers and _DECIMAL.fullmatch(text) and Decimal(text) in self.by_number:
            return self.by_number[Decimal(text)], False
        # A column of codes comes out of a data frame as 1.0, 2.0 once one of them is missing.
        if code := re.fullmatch(r"(-?\d+)\.0{1,2}", folded):
            return self._parse(code[1])
        if SHEET_ERROR.fullmatch(text.strip()):
            return Fault.SHEET_ERROR, False
        if text.startswith(OPAQUE):
            return Fault.OPAQUE, False
        return (self.unknown, False) if self.other is None else (self.other, True)
