"""One column's cell, as an expression that the engine evaluates.

Numbers, dates and times that the engine stores as such are binned there. Anything else, such as a
category, NaN or a value out of range, is looked up by its spelling. A spelling not yet known
gives UNKNOWN: the reader of files then says what it means, or why it is refused.
"""

import datetime as dt
import math
from contextlib import suppress

from app.ingest import Problem
from app.ingest.databases.engines.base import NUMBERS, TEXTS, Field, Kind
from app.ingest.databases.relation import Relation, without_clock
from app.ingest.databases.steps import Steps
from app.ingest.databases.vocabulary import UNKNOWN, Vocabulary
from app.ingest.markers import decoded
from app.ingest.values.ordered import NumberParser
from app.schema import (
    DateColumn,
    IntegerColumn,
    NumberColumn,
    OrderedColumn,
    Schema,
    SchemaColumn,
    TimeColumn,
    read_clock,
)

MOST_SPELLINGS = 100_000

_EPOCH = dt.date(1970, 1, 1)
_DAYS = ((dt.date.min - _EPOCH).days, (dt.date.max - _EPOCH).days + 1)


class Binning:
    def __init__(self, relation: Relation, field: Field, column: SchemaColumn, schema: Schema):
        self.relation, self.engine = relation, relation.engine
        self.field, self.column = field, column
        options = relation.request.options.over(schema.file)
        self.words = Vocabulary(column, field.kind, schema.missing, options)
        self.size = self.words.size
        self._binned = self._bins()

    @property
    def key(self) -> str:
        """Rows with one key have one code. Where it can, the lookup waits for the groups."""
        if self._binned is not None:
            return self.code
        return self.field.sql if self._plain else self._spelling(self.field.sql)

    def code_of(self, key: str) -> str:
        if self._binned is not None:
            return key
        return self.words.lookup(self._spelling(key) if self._plain else key, self.engine.literal)

    @property
    def code(self) -> str:
        looked_up = self.words.lookup(self._spelling(self.field.sql), self.engine.literal)
        return looked_up if self._binned is None else f"COALESCE({self._binned}, {looked_up})"

    @property
    def expects_unknown_spellings(self) -> bool:
        """Whether spellings are all but sure to turn up that the schema does not list."""
        spelt_out = isinstance(self.column, OrderedColumn) and self._binned is None
        return spelt_out or self.words.other is not None

    def learn(self) -> list[Problem]:
        """Fetch this column's unknown spellings, apart from all other columns, and read them."""
        words, relation = self.words, self.relation
        spelling = self._spelling(self.field.sql)
        left = "" if self._binned is None else f" WHERE {self._binned} IS NULL"
        sql = (
            f"SELECT v, n FROM (SELECT {spelling} AS v, COUNT(*) AS n FROM {relation.sql}{left} "
            f"GROUP BY 1) AS spellings WHERE {words.lookup('v', self.engine.literal)} = {UNKNOWN}"
        )
        if words.other is None:
            sql += f" ORDER BY n DESC LIMIT {MOST_SPELLINGS + 1}"
        before = len(words.codes)
        for rows in self.engine.batches(sql):
            words.learn([decoded(text) for text, _ in rows], [count for _, count in rows])
        if words.other is not None:
            words.rest = words.other
        if problems := words.problems():
            return problems
        if len(words.codes) - before > MOST_SPELLINGS:
            message = f"It has over {MOST_SPELLINGS:,} different values that are read as text."
            remedy = "In --query, CAST it to a number, a date or a time."
            return [Problem("too_large", None, self.column.name, message, remedy)]
        return []

    @property
    def _plain(self) -> bool:
        """Whether values are equal only if they are spelt alike, so that they group as they are."""
        return self.field.kind in (Kind.INTEGER, Kind.BOOLEAN)

    def _spelling(self, x: str) -> str:
        text, column = self.engine.string(x, self.field.kind), self.column
        clocked = any(":" in spelling for spelling in self.words.parser.missing)
        if self.field.kind in TEXTS and not clocked:
            if isinstance(column, DateColumn) and column.format is None:
                text = without_clock(text)
            elif isinstance(column, TimeColumn):
                text = without_clock(text, "12, 5")
        return self.engine.exact(text)

    def _bins(self) -> str | None:
        """The code of a value that is stored in the column's own type; NULL for any other."""
        column, (_, kind, x), engine = self.column, self.field, self.engine
        missing = self.words.parser.missing
        clamped = self.size if getattr(column, "clamp", False) else None
        if isinstance(column, IntegerColumn | NumberColumn) and kind in NUMBERS:
            return self._numbers(column, clamped)
        if isinstance(column, DateColumn) and kind in (Kind.DATE, Kind.TIMESTAMP):
            cuts = [(day - _EPOCH).days for day in column.cuts]
            steps = Steps.of(cuts, _DAYS, _days(missing), clamped, whole=True)
            return engine.stepped(f"({engine.day(x)})", steps)
        if isinstance(column, TimeColumn) and kind in (Kind.TIME, Kind.TIMESTAMP):
            seconds = (read_clock(text[-8:]) for text in missing if ":" in text)
            special = {int(each // 60) for each in seconds if each is not None}
            steps = Steps.of(column.cuts, (0, 1440), special, clamped, whole=True)
            return engine.stepped(f"({engine.minute(x, kind)})", steps)
        return None

    def _numbers(self, column: IntegerColumn | NumberColumn, clamped: int | None) -> str:
        (_, kind, x), engine, parser = self.field, self.engine, self.words.parser
        assert isinstance(parser, NumberParser)
        special = {value for value in parser.sentinels.tolist() if math.isfinite(value)}
        tests = [engine.is_number(x)]
        exact = kind is Kind.ANY or (kind is Kind.INTEGER and parser.whole)
        number = x if exact or kind is Kind.DOUBLE else f"CAST({x} AS {engine.double_type})"
        if parser.whole:
            special = {int(value) for value in special if value.is_integer()}
            tests.append(None if kind is Kind.INTEGER else engine.is_whole(x))
        if parser.whole and exact:
            steps = Steps.of(column.cuts, (1 - 2**63, 2**63 - 1), special, clamped, whole=True)
        else:
            limit = 2.0**53 if parser.whole else 1e308
            cuts, special = list(map(float, column.cuts)), set(map(float, special))
            steps = Steps.of(cuts, (-limit, limit), special, clamped, whole=False)
        binned = engine.stepped(number, steps.for_singles() if kind is Kind.SINGLE else steps)
        test = " AND ".join(filter(None, tests))
        return f"CASE WHEN {test} THEN {binned} END" if test else binned


def _days(missing: set[str]) -> set[int]:
    days = set()
    for text in missing:
        with suppress(ValueError):
            days.add((dt.date.fromisoformat(text[:10]) - _EPOCH).days)
    return days
