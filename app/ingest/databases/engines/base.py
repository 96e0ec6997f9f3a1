"""What Halfspace needs of an engine: a read-only connection, and a few spellings of SQL."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple

from sqlglot import exp

from app.ingest.databases.address import Address
from app.ingest.databases.errors import SourceError, UnreachableError, UsageError
from app.ingest.databases.steps import Steps, as_tree

BATCH_ROWS = 20_000

Rows = Sequence[Sequence[Any]]


class Kind(Enum):
    INTEGER = auto()
    DECIMAL = auto()
    DOUBLE = auto()
    SINGLE = auto()
    BOOLEAN = auto()
    DATE = auto()
    TIMESTAMP = auto()
    TIME = auto()
    TEXT = auto()
    BYTES = auto()
    ANY = auto()
    """In SQLite, each value has a type of its own."""
    NESTED = auto()
    """Lists, records and durations."""


NUMBERS = (Kind.INTEGER, Kind.DECIMAL, Kind.DOUBLE, Kind.SINGLE, Kind.ANY)
TEXTS = (Kind.TEXT, Kind.BYTES, Kind.ANY)


class Field(NamedTuple):
    name: str
    kind: Kind
    sql: str


class Engine(ABC):
    """Methods that take `x` take an expression of SQL, and return one."""

    title: ClassVar[str]
    dialect: ClassVar[str]
    errors: ClassVar[tuple[type[Exception], ...]]
    random: ClassVar[str] = "RANDOM()"
    integer_type: ClassVar[str] = "BIGINT"
    double_type: ClassVar[str] = "DOUBLE"
    frame = ""
    """What a window needs after an ORDER BY on a hash."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._cleanup = ExitStack()
        self._scanned: set[tuple[Any, ...]] = set()

    def open(self, zone: str) -> None:
        """Connect, with all reads in one snapshot where the engine has them."""
        # A driver refuses an option that it does not know as it would any wrong argument.
        refusals: tuple[type[Exception], ...] = (*self.errors, OSError, TypeError, ValueError)
        try:
            self._connect()
        except refusals as error:
            raise UnreachableError(f"Cannot connect to {self.title}: {self._told(error)}") from None
        with self._failures():
            self._begin(zone)

    def fields(self, relation: str) -> list[Field]:
        with self._failures():
            return self._fields(f"SELECT * FROM {relation} LIMIT 0")

    def fields_if_readable(self, relation: str) -> list[Field] | None:
        try:
            with self._attempt():
                return self.fields(relation)
        except UnreachableError:
            raise
        except SourceError:
            return None

    @abstractmethod
    def view(self, name: str, schema: str, sql: str) -> str | None:
        """The SELECT or CREATE VIEW behind the table that `sql` names, if there is one to see."""

    def batches(self, sql: str) -> Iterator[Rows]:
        """Read them to the end before the next query."""
        try:
            with self._failures():
                yield from self._batches(sql)
        except SourceError:
            self._require_unchanged()
            raise
        self._require_unchanged()

    def watch(self, relation: str, queries: list[exp.Expr]) -> None:
        """No transaction holds files still. From now on, a read fails if they have changed.

        `queries` are the relation's own, and those of its views.
        """
        with self._failures():
            self._find_files(relation, queries)
            self._scanned = self._versions()

    def _require_unchanged(self) -> None:
        if self._scanned:
            with self._failures():
                changed = self._versions() ^ self._scanned
            if changed:
                raise SourceError(
                    f"{min(name for name, *_ in changed)} was changed, added or removed while the "
                    "source was being read, so the reads would not agree.\n"
                    "Nothing was sent. Try again when nothing writes there, or load from a copy."
                )

    def _find_files(self, relation: str, queries: list[exp.Expr]) -> None:
        """Of an engine that reads files. It may refuse the way in which they are read."""
        return

    def _files(self) -> Rows:
        """The name of each file as it is now, and whatever else tells its version."""
        return []

    def _versions(self) -> set[tuple[Any, ...]]:
        return {(*file, *_local_version(file[0])) for file in self._files()}

    def rows(self, sql: str) -> Rows:
        return [row for batch in self.batches(sql) for row in batch]

    def fraction_done(self) -> float | None:
        """Of the running query, if the engine tells. Another thread asks."""
        return None

    def close(self) -> None:
        self._cleanup.close()

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _begin(self, zone: str) -> None: ...

    @abstractmethod
    def _fields(self, sql: str) -> list[Field]: ...

    @abstractmethod
    def _batches(self, sql: str) -> Iterator[Rows]: ...

    def _attempt(self) -> AbstractContextManager[object]:
        """Around a statement whose failure is not to end the transaction."""
        return nullcontext()

    def _lost(self, error: Exception) -> bool:
        return False

    def _reason(self, error: Exception) -> str:
        return str(error).strip().partition("\n")[0]

    def _told(self, error: Exception) -> str:
        return self.address.hidden(self._reason(error))[:500].rstrip(". ") + "."

    @contextmanager
    def _failures(self) -> Iterator[None]:
        failures: tuple[type[Exception], ...] = (*self.errors, OSError, UnicodeError)
        try:
            yield
        except failures as error:
            if self._lost(error):
                message = f"The connection to {self.title} was lost: {self._told(error)}"
                raise UnreachableError(f"{message}\nNothing was sent. Try again.") from None
            raise SourceError(f"{self.title} stopped: {self._told(error)}") from None

    def table(self, name: str) -> str:
        """A name as one would write it in this engine's SQL. Any other text is one quoted name."""
        if not name.strip():
            raise UsageError("--table needs a name.")
        try:
            parts = exp.to_table(name, dialect=self.dialect).parts
        except Exception:  # sqlglot has several ways to say that this is no name
            parts = []
        if parts and all(isinstance(part, exp.Identifier) for part in parts):
            return ".".join(self._table_part(part) for part in parts)
        return self.name(name)

    def _table_part(self, part: exp.Expr) -> str:
        return self.name(part.name)

    def name(self, text: str) -> str:
        return exp.to_identifier(text, quoted=True).sql(self.dialect)

    def quoted(self, text: str) -> str:
        return exp.Literal.string(text).sql(self.dialect)

    def literal(self, text: str) -> str:
        """A text, to compare with the result of `exact`."""
        return self.quoted(text)

    def real(self, value: float) -> str:
        return repr(value) if "e" in repr(value) else f"{value!r}e0"

    @abstractmethod
    def string(self, x: str, kind: Kind) -> str: ...

    @abstractmethod
    def exact(self, x: str) -> str:
        """A string that equals no other, whatever the collation makes of case and spaces."""

    @abstractmethod
    def identity(self, x: str) -> str:
        """A string without case, spare spaces, or a number's leading zeros and `.0`."""

    def unusual(self, x: str) -> str | None:
        """What a string has beyond printable ASCII. None if `identity` sees to all of that."""
        return f"REGEXP_REPLACE({x}, '[ -~]+', '', 'g')"

    def replaced(self, x: str, old: str, new: str) -> str:
        return f"REPLACE({x}, {self.literal(old)}, {self.literal(new)})"

    def digest(self, x: str, salt: str, *numbers: str) -> str:
        """A hash of a value and of whole `numbers`, in hexadecimal."""
        return self._hash(", ':', ".join([f"'{salt}'", *numbers, self._hashable(x)]))

    def _hashable(self, x: str) -> str:
        return x

    def _hash(self, parts: str) -> str:
        return f"MD5(CONCAT({parts}))"

    def is_number(self, x: str) -> str | None:
        """None if the column's type says so already."""
        return None

    def is_whole(self, x: str) -> str:
        return f"{x} = FLOOR({x})"

    def day(self, x: str) -> str:
        """The days since 1970-01-01, or NULL if that cannot be told."""
        return f"CASE WHEN isfinite({x}) THEN CAST({x} AS DATE) - DATE '1970-01-01' END"

    def minute(self, x: str, kind: Kind) -> str:
        return f"60 * EXTRACT(HOUR FROM {x}) + EXTRACT(MINUTE FROM {x})"

    def stepped(self, x: str, steps: Steps) -> str:
        return as_tree(x, steps, self.real, self.integer_type)


class BytewiseEngine(Engine):
    """It compares texts as bytes, since no name of a collation is sure to exist."""

    def literal(self, text: str) -> str:
        """In hexadecimal, which no setting reads differently."""
        return f"X'{text.encode().hex()}'"

    def exact(self, x: str) -> str:
        return f"CAST({x} AS BINARY)"

    def replaced(self, x: str, old: str, new: str) -> str:
        texts = (self.string(self.literal(each), Kind.TEXT) for each in (old, new))
        return f"REPLACE({x}, {', '.join(texts)})"


def _local_version(path: str) -> tuple[int, ...]:
    """A copy can keep the time of its last change, but not that of its inode."""
    try:
        found = os.stat(path)
    except OSError:
        return ()
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino


def fetched(cursor: Any) -> Iterator[Rows]:
    while rows := cursor.fetchmany(BATCH_ROWS):
        yield rows
