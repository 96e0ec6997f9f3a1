"""Rows that a schema's `impossible` rules forbid."""

import numpy as np
from numpy.typing import NDArray

from app.ingest.problems import Problem, Tally, shown
from app.ingest.rows import Wholes
from app.schema import Schema
from mechanism.domain import Domain

_REMEDY = (
    "Correct the row, or leave it out. The schema is public, so dropping or narrowing the rule "
    "now would reveal to analysts that such a row exists."
)


def impossible_rows(
    schema: Schema, codes: NDArray[np.integer], counts: Wholes | None, lines: Wholes | None
) -> list[Problem]:
    """A problem for each rule that a row meets. A line with a count of 0 is no row.

    `codes` begins with the declared columns. Without `lines`, the problems count rows.
    """
    if not schema.impossible:
        return []
    from mechanism.rules import breaches  # it needs Numba, which is slow to import

    declared = schema.domain.columns[: len(schema.columns)]
    domain = Domain(declared, impossible=schema.domain.impossible)
    met = breaches(domain, domain.checked(codes[: len(declared)]))
    problems = []
    for number, (text, flags) in enumerate(zip(schema.impossible, met, strict=True), 1):
        if len(found := np.flatnonzero(flags if counts is None else flags & (counts > 0))):
            message = f"A row meets rule {number} of `impossible`, {shown(text, 200)}."
            if lines is None:
                rows = len(found) if counts is None else int(counts[found].sum())
                problems.append(Problem("impossible_row", None, None, message, _REMEDY, rows))
            else:
                tally = Tally.of(lines[found])
                problems.append(Problem.on("impossible_row", tally, None, message, _REMEDY))
    return problems
