"""Counts that follow from the schema and the plan alone. Nothing here reads a row.

A count that is not proved here may still be certain: it is then asked like any other.
"""

import numpy as np

from mechanism.marginals import Counts
from mechanism.predicates import Predicate
from mechanism.privacy.plan import Plan
from mechanism.rules import Rules, holds_always, ruled_out
from mechanism.tabulation import Checklist

UNPROVED = -1


def proved_count(plan: Plan, predicate: Predicate, impossible: Rules = ()) -> int | None:
    if ruled_out(impossible, predicate):
        return 0
    return plan.rows if plan.rows_exact and holds_always(impossible, predicate) else None


def proved_counts(plan: Plan, checklist: Checklist) -> Counts:
    """Each count of the list, or `UNPROVED`."""
    possible, covered = checklist.tabulation.possible, checklist.possible_cells
    counts = np.where(covered == 0, 0, UNPROVED)
    if plan.rows_exact and checklist.tabulation.exhaustive:
        counts[covered == np.count_nonzero(possible)] = plan.rows
    return counts
