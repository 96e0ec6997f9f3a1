"""The spellings of a column whose cells are known, and SQL that looks them up."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from math import isqrt

import numpy as np
import pyarrow as pa

from app.ingest import Problem, ReadOptions
from app.ingest.databases.engines.base import NUMBERS, Kind
from app.ingest.databases.relation import for_reader
from app.ingest.rows import Wholes, matches
from app.ingest.values.categories import CategoryParser
from app.ingest.values.column import ambiguity
from app.ingest.values.faults import describe
from app.ingest.values.ordered import DateParser
from app.ingest.values.parser import Fault
from app.ingest.values.parsers import parser_for
from app.schema import BooleanColumn, CategoryColumn, SchemaColumn

UNKNOWN = -1

_AMBIGUOUS = -100
_EXAMPLES = 5
_FLAT = 24


class Vocabulary:
    """A text's code is its cell, plus `size` if it was clamped, unreadable or taken as `other`.

    The reader of files gives each text its cell, from that text alone. Nothing is inferred from
    other rows, so one row changes one row.
    """

    def __init__(
        self, column: SchemaColumn, kind: Kind, missing: list[str], options: ReadOptions
    ) -> None:
        self.column, self.kind = column, kind
        self.size = len(column.labels) + column.nullable
        self.parser = parser_for(column, missing, options)
        self.rest = UNKNOWN
        """The code of any text that is not among `codes`."""
        self.other: int | None = None
        self._faults: defaultdict[int, list[str]] = defaultdict(list)
        self._rows: defaultdict[int, int] = defaultdict(int)
        expected = sorted(self.parser.missing)
        if isinstance(self.parser, CategoryParser):
            self.parser.stores_numbers = kind in NUMBERS
            if self.parser.other is not None:
                self.other = self.parser.other + self.size
        if isinstance(column, BooleanColumn):
            expected += ["0", "1"]
        if isinstance(column, BooleanColumn | CategoryColumn):
            expected += column.labels
        codes = self._read(expected).tolist()
        self.codes = {text: code for text, code in zip(expected, codes, strict=True) if code >= 0}

    @property
    def null(self) -> int:
        return self.parser.null if self.column.nullable else UNKNOWN

    def learn(self, texts: Sequence[str], rows: Sequence[int]) -> None:
        for text, count, code in zip(texts, rows, self._read(texts).tolist(), strict=True):
            if code < 0:
                self._rows[code] += count
                if len(self._faults[code]) < _EXAMPLES and text[:200] not in self._faults[code]:
                    self._faults[code].append(text[:200])
            elif code != self.other:
                self.codes[text] = code

    def problems(self) -> list[Problem]:
        name, found = self.column.name, []
        for fault, texts in self._faults.items():
            if fault == _AMBIGUOUS:
                unsure = ambiguity(name, texts[0], None, dates=isinstance(self.parser, DateParser))
                message = re.sub(r", and too few .*", ".", unsure.message)
                kind, remedy = unsure.kind, unsure.remedy.replace("file's", "text's")
            else:
                convention = self.parser.conventions[0]
                kind, message, remedy = describe(Fault(fault), self.column, texts, convention)
                message = message.replace("An empty cell", "NULL or empty text")
            found.append(Problem(kind, None, name, message, remedy, self._rows[fault]))
        return found

    def lookup(self, x: str, literal: Callable[[str], str]) -> str:
        """Engines try the branches of a CASE in turn, but hash an IN. So many go in two tiers."""
        spellings = defaultdict(list)
        for text, code in self.codes.items():
            spellings[code].append(literal(text))
        lists = [(code, ", ".join(texts)) for code, texts in spellings.items()]

        def branches(some: list[tuple[int, str]]) -> str:
            return " ".join(f"WHEN {x} IN ({texts}) THEN {code}" for code, texts in some)

        if len(lists) <= _FLAT:
            whens = branches(lists)
        else:
            width = isqrt(len(lists))
            tiers = (lists[at : at + width] for at in range(0, len(lists), width))
            whens = " ".join(
                f"WHEN {x} IN ({', '.join(texts for _, texts in tier)}) "
                f"THEN CASE {branches(tier)} END"
                for tier in tiers
            )
        return f"CASE WHEN {x} IS NULL THEN {self.null} {whens} ELSE {self.rest} END"

    def _read(self, texts: Sequence[str]) -> Wholes:
        spelt = pa.array([for_reader(text, self.kind) for text in texts], pa.string())
        first, *rivals = (self.parser(spelt, way) for way in self.parser.conventions)
        codes = first.cells + self.size * (first.moved & (first.cells >= 0))
        for rival in rivals:
            if isinstance(self.parser, DateParser):
                doubtful = (first.cells >= 0) | (rival.cells >= 0)
            else:  # A point alone is a decimal point, as it is in SQL.
                doubtful = matches(spelt, "(?s).*,.*") & (rival.cells >= 0)
            codes[doubtful & (rival.cells != first.cells)] = _AMBIGUOUS
        return np.asarray(codes, np.int64)
