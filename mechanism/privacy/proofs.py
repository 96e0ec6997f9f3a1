"""Counts that follow from the schema and the plan alone. Nothing here reads a row.

A count that is not proved here may still be certain: it is then asked like any other.
"""

import numpy as np

from mechanism.marginals import Counts
from mechanism.predicates import EVERYTHING, NOTHING, In, Predicate
from mechanism.privacy.plan import Plan
from mechanism.tabulation import Checklist

UNPROVED = -1


def proved_count(plan: Plan, predicate: Predicate) -> int | None:
    if isinstance(predicate, In) or predicate.terms:
        return None
    if predicate == NOTHING:
        return 0
    return plan.rows if plan.rows_exact else None


def proved_counts(plan: Plan, checklist: Checklist) -> Counts:
    """Each count of the list, or `UNPROVED`."""
    possible = checklist.tabulation.possible
    covered = checklist.sums(possible.astype(np.int64))
    counts = np.where(covered == 0, 0, UNPROVED)
    rows = proved_count(plan, EVERYTHING)
    if rows is not None and checklist.tabulation.where == EVERYTHING:
        counts[covered == possible.sum()] = rows
    return counts
