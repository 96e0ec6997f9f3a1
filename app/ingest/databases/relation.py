"""A table or a query, open on its engine."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from sqlglot import exp

from app.ingest import ReadOptions
from app.ingest.databases import query as queries
from app.ingest.databases.address import Address
from app.ingest.databases.catalog import ALIAS, Catalog
from app.ingest.databases.engines import engine_for
from app.ingest.databases.engines.base import Engine, Field, Kind
from app.ingest.problems import TYPED

_STORED = (Kind.DECIMAL, Kind.DOUBLE, Kind.SINGLE, Kind.DATE, Kind.TIMESTAMP, Kind.TIME)


@dataclass(frozen=True)
class Request:
    """One of `query` and `table` is given. Of `options`, `decimal` and `date_order` apply."""

    url: str = field(repr=False)
    query: str | None = None
    table: str | None = None
    zone: str = "UTC"
    options: ReadOptions = field(default_factory=ReadOptions)
    trusted: bool = False
    """The admin vouches that each row depends on one person alone."""
    key: bytes = b""
    """Chooses each person's kept rows. It need not be secret, but must not follow from the rows."""


@dataclass(frozen=True)
class Relation:
    request: Request
    engine: Engine
    sql: str
    """What follows FROM."""
    tree: exp.Expr | None
    """The admin's query, or one for the whole of their table. None if it cannot be parsed."""
    catalog: Catalog
    fields: list[Field]
    tell: Callable[[str], None]
    """Takes a few words on what is being done."""
    identities: dict[Field, str] = field(default_factory=dict)
    """Those that `people.identity` has worked out."""


@contextmanager
def opened(request: Request, tell: Callable[[str], None] = lambda _: None) -> Iterator[Relation]:
    with closing(engine_for(Address.parse(request.url))) as engine:
        if request.query is None:
            source = engine.table(request.table or "")
            tree = queries.parsed(f"SELECT * FROM {source}", engine.dialect)
        else:
            source = queries.as_subquery(request.query, engine.dialect)
            tree = queries.parsed(source, engine.dialect)
        sql = f"{source} AS {ALIAS}"
        tell(f"Connecting to {engine.title}")
        engine.open(request.zone)
        fields, catalog = engine.fields(sql), Catalog(engine)
        tell("Looking at the tables")
        engine.watch(sql, [] if tree is None else catalog.behind(tree))
        yield Relation(request, engine, sql, tree, catalog, fields, tell)


def for_reader(text: str, kind: Kind) -> str:
    """No locale applies to a number or a date that the engine stores as one."""
    return TYPED + text if text and kind in _STORED else text


def without_clock(x: str, part: str = "1, 10") -> str:
    """Text such as 2024-01-31 09:05:00 is cut to one `part`, or no two rows would share it."""
    return f"CASE WHEN {x} LIKE '____-__-_____:__%' THEN SUBSTR({x}, {part}) ELSE {x} END"
