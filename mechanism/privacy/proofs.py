"""Counts that follow from the schema and the plan alone. Nothing here reads a row.

A count that is not proved here may still be certain: it is then asked like any other.
"""

import numpy as np
from numpy.typing import NDArray

from mechanism.marginals import Counts
from mechanism.predicates import EVERYTHING, NOTHING, And, In, Predicate, negate
from mechanism.privacy.plan import Plan
from mechanism.tabulation import Checklist, Tabulation

UNPROVED = -1

Flags = NDArray[np.bool_]


def proved_count(plan: Plan, predicate: Predicate) -> int | None:
    if isinstance(predicate, In) or predicate.terms:
        return None
    if predicate == NOTHING:
        return 0
    return plan.rows if plan.rows_exact else None


def proved_counts(plan: Plan, checklist: Checklist) -> Counts:
    """Each count of the list, or `UNPROVED`."""
    possible = possible_cells(checklist.tabulation)
    covered = checklist.sums(possible.astype(np.int64))
    counts = np.where(covered == 0, 0, UNPROVED)
    rows = proved_count(plan, EVERYTHING)
    if rows is not None and checklist.tabulation.where == EVERYTHING:
        counts[covered == possible.sum()] = rows
    return counts


def possible_cells(tabulation: Tabulation) -> Flags:
    """False for each cell that no row can be in."""
    possible = np.ones(tabulation.shape, np.bool_) & _may_hold(tabulation.where, tabulation)
    for divider, split in enumerate(tabulation.splits, len(tabulation.axes)):
        sides = _may_hold(split, tabulation), _may_hold(negate(split), tabulation)
        possible &= np.where(_along(np.array([False, True]), divider, tabulation), *sides)
    return np.reshape(possible, -1)


def _may_hold(predicate: Predicate, tabulation: Tabulation) -> Flags:
    """For each bin of the axes, whether it may have a row that satisfies the predicate."""
    if not isinstance(predicate, In):
        conjunction = isinstance(predicate, And)
        result = np.array(conjunction)
        for term in predicate.terms:
            holds = _may_hold(term, tabulation)
            result = result & holds if conjunction else result | holds
        return result
    result = np.array(True)
    for divider, axis in enumerate(tabulation.axes):
        if axis.column == predicate.column:
            octets = np.frombuffer(predicate.mask.to_bytes(predicate.size // 8 + 1, "little"), "u1")
            inside = np.unpackbits(octets, count=predicate.size, bitorder="little").view(np.bool_)
            touched = np.bincount(axis.array[inside], minlength=axis.size) > 0
            result = result & _along(touched, divider, tabulation)
    return result


def _along(flags: Flags, divider: int, tabulation: Tabulation) -> Flags:
    return flags.reshape(-1, *[1] * (len(tabulation.shape) - divider - 1))
