"""Keep at most `max_rows` rows of each person.

Each row gets a priority from a keyed hash of its identifier, its cells and its copy number, and a
person keeps the lowest. Under any key that depends on their own rows alone, and under the same key
a revision keeps the same rows of everyone who has not changed.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.ingest.hashing import Hashes, keyed_hashes, mixed
from app.ingest.limits import ReadLimits
from app.ingest.people.identifiers import Identifiers
from app.ingest.problems import FileRefusedError, Problem, Tally, plural, refusal, too_large
from app.ingest.rows import Wholes
from app.schema import Person, Schema
from mechanism.domain import Codes

FLAGS = ["false", "true", "dropped"]
"""Whether a line that was capped at its source is of first rows, or of rows over the cap."""


class Lines(NamedTuple):
    codes: Codes
    counts: Wholes | None


def capped(
    schema: Schema, person: Person, table: Lines, identifiers: Identifiers, key: bytes
) -> Lines:
    """At most `max_rows` units of each person, and a last column that flags one of them."""
    people, names, lines = identifiers.numbered()
    units = np.ones(len(people), np.int64) if table.counts is None else table.counts
    _require_constant(schema, person, table.codes, people, np.flatnonzero(units), lines)
    hashes = keyed_hashes(names, key, "cap")[people]
    for cells in table.codes:
        hashes = mixed(hashes + cells)
    # The first of a person's equal lines stands for them all.
    order = np.lexsort((hashes, people))
    order = order[units[order] > 0]
    starts = np.flatnonzero(_changes(people[order]) | _changes(hashes[order]))
    distinct, copies = order[starts], np.add.reduceat(units[order], starts)
    kept, first = _lowest(people[distinct], hashes[distinct], copies, person.max_rows)
    counts = np.zeros((len(units), 2), np.int64)
    counts[distinct, 0], counts[distinct, 1] = kept - first, first
    chosen, flags = np.nonzero(counts)
    codes = np.vstack([table.codes[:, chosen], flags.astype(np.uint16)])
    if table.counts is None:
        return Lines(np.repeat(codes, counts[chosen, flags], axis=1), None)
    return Lines(codes, counts[chosen, flags])


def _lowest(people: Wholes, hashes: Hashes, copies: Wholes, most: int) -> tuple[Wholes, Wholes]:
    """How many copies of each row are among its person's `most` lowest, and are the very lowest.

    `people` is sorted.
    """
    starts = np.flatnonzero(_changes(people))
    over = np.repeat(np.add.reduceat(copies, starts) > most, np.diff(starts, append=len(people)))
    rows, priorities = _priorities(hashes, copies, np.where(over, np.minimum(copies, most), 1))
    rows = rows[np.lexsort((priorities, people[rows]))]
    places = np.arange(len(rows)) - np.searchsorted(people[rows], people[rows])
    kept = np.bincount(rows[places < most], minlength=len(people))
    return np.where(over, kept, copies), np.bincount(rows[places == 0], minlength=len(people))


def _priorities(
    hashes: Hashes, copies: Wholes, wanted: Wholes
) -> tuple[Wholes, NDArray[np.float64]]:
    """The `wanted` lowest priorities among each row's copies, each with the row that it is of.

    Priorities are exponential, so the next lowest of n copies lies an exponential ÷ n higher
    (Rényi's representation), and a count of billions is never spelt out.
    """
    if wanted.sum() > ReadLimits.lines:
        remedy = "Lower `max_rows`, or cap the rows at their source."
        raise too_large("The choice among people's rows", ReadLimits.lines, "candidates", remedy)
    rows, reached, found = np.arange(len(hashes)), np.zeros(len(hashes)), []
    for copy in range(wanted.max()):
        rows = rows[wanted[rows] > copy]
        uniform = (mixed(hashes[rows] + np.uint64(copy)) + 0.5) / 2.0**64
        reached[rows] -= np.log(uniform) / (copies[rows] - copy)
        found.append((rows, reached[rows]))
    return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])


def _changes(values: NDArray[np.integer]) -> NDArray[np.bool_]:
    return np.append(True, values[1:] != values[:-1])


def vouched(schema: Schema, person: Person, table: Lines) -> Lines:
    """The kept lines. They are refused if they plainly break the cap; passing proves nothing."""
    kept = table.codes[-1] != FLAGS.index("dropped")
    table = Lines(table.codes[:, kept], None if table.counts is None else table.counts[kept])
    names = [schema.domain.index(name) for name in person.constant]
    units = np.ones(table.codes.shape[1], np.int64) if table.counts is None else table.counts
    keys = {str(at): table.codes[at] for at in names}
    cells = pa.table({**keys, "rows": units, "people": units * table.codes[-1]})
    sums = cells.group_by(list(keys), use_threads=False).aggregate(
        [("rows", "sum"), ("people", "sum")]
    )
    if not units.any():
        raise refusal("no_rows", "Every row is marked as dropped.", "Check the export.")
    least = -(-sums["rows_sum"].to_numpy() // person.max_rows)
    if (least > sums["people_sum"].to_numpy()).any():
        among = ", among those who share their constant columns" * bool(names)
        message = f"There are more than {plural(person.max_rows, 'row')} to a first row{among}."
        remedy = "Cap each person at the source, and flag one of the rows that are kept."
        raise FileRefusedError([Problem("not_capped", None, person.first_column, message, remedy)])
    return table


def _require_constant(
    schema: Schema, person: Person, codes: Codes, people: Wholes, rows: Wholes, lines: Wholes
) -> None:
    """Each of the `rows` must agree with its person's first."""
    _, first, whose = np.unique(people[rows], return_index=True, return_inverse=True)
    firsts, problems = rows[first][whose], []
    for name in person.constant:
        cells = codes[schema.domain.index(name)]
        if len(differing := np.flatnonzero(cells[rows] != cells[firsts])):
            earlier = lines[firsts[differing[0]]]
            message = f"The value differs from the same person's on line {earlier}."
            remedy = "Correct it, or take the column out of `constant`."
            found = Tally.of(lines[rows[differing]])
            problems.append(Problem.on("not_constant", found, name, message, remedy))
    if problems:
        raise FileRefusedError(problems)
