"""Which of a query's tables hold people, and in which columns."""

from collections.abc import Iterator

from app.ingest.databases.catalog import Catalog
from app.ingest.databases.mixing.terms import Keys, Scan
from app.ingest.databases.mixing.tracing import Trace
from app.ingest.people.column_names import Rank, heading_rank

# Any table may call a column of its own by one of these.
_COMMON_NAMES = {"id", "uid", "uuid", "guid", "identifier", "key", "code", "no", "number", "name"}


def possible_keys(trace: Trace, catalog: Catalog, person: str | None) -> Iterator[Keys]:
    """First the identifier itself, and then any other key of its table that determines it.

    Tables may be joined on `patients.id`, though the result names people by `patients.mrn`.
    """
    term = trace.result.column(person) if person else None
    keys: Keys = {}
    for scan, column in term.leaves if term else ():
        keys[scan.table] = tuple(dict.fromkeys((*keys.get(scan.table, ()), column)))
    if not keys and trace.scans:
        scan, column = _likeliest(trace.scans, person)
        keys[scan.table] = (column,)
    yield _spread(trace, catalog, keys, person)
    if len(keys) != 1:
        return
    [(table, key)] = keys.items()
    if any(set(key) <= set(scan.columns or ()) for scan in trace.scans if scan.table != table):
        return  # Another table has the identifier, so a join can use it, and must.
    home = next(scan for scan in trace.scans if scan.table == table)
    for column in home.columns or ():
        another = column not in key and _rank(column) >= Rank.LIKELY
        if another and not catalog.repeats(home.node, column):
            yield _spread(trace, catalog, {table: (column,)}, person)


def _spread(trace: Trace, catalog: Catalog, keys: Keys, person: str | None) -> Keys:
    while found := _next(trace, catalog, keys, person):
        keys = keys | {found[0].table: found[1]}
    return keys


def _next(
    trace: Trace, catalog: Catalog, keys: Keys, person: str | None
) -> tuple[Scan, tuple[str, ...]] | None:
    """One more table of people, by the surest sign that any shows."""
    rest = [scan for scan in trace.scans if scan.table not in keys]
    known = [*keys.values(), *([(person,)] if person else [])]
    alike = [(scan, key) for key in known for scan in rest if set(key) <= set(scan.columns or ())]
    for scan, key in alike:
        if len(key) > 1 or key[0] not in _COMMON_NAMES:
            return scan, key
    for scan in rest:
        for one, other in trace.links:
            if other.scan is scan and keys.get(one.scan.table) == (one.column,):
                return scan, (other.column,)
    # A look-up table has an `id` of its own, but that does not repeat. It is joined on any key
    # that names other people, such as `staff_id`.
    linked = {leaf for leaf, _ in trace.links}
    alike += [
        (scan, (column,))
        for scan in rest
        for column in scan.columns or ()
        if _rank(column) is Rank.NAMED and (scan, column) not in linked
    ]
    return next((each for each in alike if catalog.repeats(each[0].node, each[1][0])), None)


def _likeliest(scans: list[Scan], person: str | None) -> tuple[Scan, str]:
    """Where the result has no identifier. With none at all, each row of the first table is one."""
    columns = [(scan, column) for scan in scans for column in scan.columns or ()]
    for scan, column in columns:
        if column == person:
            return scan, column
    for scan, column in columns:
        if _rank(column) is Rank.NAMED:
            return scan, column
    first = scans[0]
    best = max(first.columns or [""], key=_rank)
    return first, best if _rank(best) else ""


def _rank(name: str) -> Rank:
    return heading_rank(name, 10**6)
