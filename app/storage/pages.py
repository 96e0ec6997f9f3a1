"""A dataset's numbered lines (ledger, halfspaces, history), a page at a time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from app.storage.tables import analysts, history

PAGE_BYTES = 4 << 20


class Paging(NamedTuple):
    """Up to `limit` lines that come after the line numbered `cursor`, in the chosen order."""

    cursor: int | None
    limit: int
    descending: bool


class Page(NamedTuple):
    lines: list[dict[str, Any]]
    next: int | None


def mentions(word: str) -> sa.ColumnElement[bool]:
    """Whether a line of the history has the word in its query's text, or in its asker's name."""
    document = sa.cast(history.c.query, sa.JSON().with_variant(sa.Text(), "sqlite"))
    query = sa.type_coerce(document, sa.JSON)
    fields = (query[name].as_string() for name in ("sql", "where", "group_by", "params"))
    askers = sa.select(analysts.c.id).where(analysts.c.name.icontains(word, autoescape=True))
    return sa.or_(
        *(field.icontains(word, autoescape=True) for field in fields),
        history.c.analyst_id.in_(askers.correlate(None)),
    )


def page(
    connection: Connection,
    table: sa.Table,
    dataset_id: int,
    paging: Paging,
    only_analyst: int | None = None,
    conditions: Iterable[sa.ColumnElement[bool]] = (),
) -> Page:
    """Each line has the table's columns and `analyst`, a name. Long lines make a shorter page."""
    number = table.c.number
    wanted = [table.c.dataset_id == dataset_id, *conditions]
    if only_analyst is not None:
        wanted.append(table.c.analyst_id == only_analyst)
    if paging.cursor is not None:
        wanted.append(number < paging.cursor if paging.descending else number > paging.cursor)
    order = number.desc() if paging.descending else number

    size = table.c.size if "size" in table.c else sa.func.length(table.c.condition)
    sizing = sa.select(number, size).where(*wanted).order_by(order).limit(paging.limit + 1)
    sizes = connection.execute(sizing).all()
    taken = total = 0
    while taken < min(len(sizes), paging.limit) and total < PAGE_BYTES:
        total += sizes[taken][1] or 0
        taken += 1
    if not taken:
        return Page([], None)

    first, last = sizes[0][0], sizes[taken - 1][0]
    shown = (column for column in table.c if column.name != "predicate")
    statement = (
        sa.select(*shown, analysts.c.name.label("analyst"))
        .outerjoin_from(table, analysts)
        .where(*wanted, number.between(min(first, last), max(first, last)))
        .order_by(order)
    )
    lines = [dict(line) for line in connection.execute(statement).mappings()]
    return Page(lines, last if taken < len(sizes) else None)
