"""Buying noisy counts outright: the cells of any tabulation, for one charge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mechanism.estimates import Reals
from mechanism.marginals import Counts
from mechanism.predicates import Predicate
from mechanism.privacy import answers, reservations
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.proofs import UNPROVED, proved_count, proved_counts
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Charge
from mechanism.tabulation import Checklist, NoisyTable, Tabulation


class Purchase(NamedTuple):
    table: NoisyTable
    charge: Charge


class Sums(NamedTuple):
    """Sums of bought cells. `low` and `high` come from the law of the summed noise."""

    counts: Counts
    low: Counts
    high: Counts
    stderr: Reals
    unclipped: Counts


def purchase(
    plan: Plan, table: PrivateTable, tabulation: Tabulation, tolerance: int | None, noise: Noise
) -> Purchase:
    """Each cell's count with noise, unclipped. The cells are disjoint, so one charge pays for all.

    With no `tolerance` the noise is that of the plan's hard answers. A cell that no row can be in
    is 0, with no noise.
    """
    charge = Charge("direct", reservations.price(plan, tolerance, bool(tabulation.shape)))
    tolerance = tolerance and int(tolerance)
    table.require_covered(plan.policy)
    tabulation = tabulation.under(table.domain.impossible)
    counts, possible = table.tabulate(tabulation), tabulation.possible
    noisy = np.zeros(tabulation.size, object)
    noisy[possible] = plan.direct_noise(counts[possible].tolist(), tolerance, noise)
    return Purchase(NoisyTable(tabulation, plan.direct_sigma(tolerance), noisy.tolist()), charge)


def direct(
    plan: Plan,
    table: PrivateTable,
    where: Predicate,
    tolerance: int,
    group_by: Sequence[int],
    noise: Noise,
) -> list[Answer]:
    """A purchase of `where` in each cell of `group_by`, the last column varying fastest.

    The first answer has the charge and the table.
    """
    tabulation = Tabulation.by_columns(table.domain, where, group_by)
    if proved := proved_direct(plan, tabulation):
        return proved
    released, charge = purchase(plan, table, tabulation, tolerance, noise)
    first, *others = cell_answers(plan, released, tolerance)
    return [first._replace(charges=(charge,), table=released), *others]


def proved_direct(plan: Plan, tabulation: Tabulation) -> list[Answer] | None:
    """The answer for each cell, if the schema proves them all and there is nothing to buy."""
    count = proved_count(plan, tabulation.where, tabulation.impossible)
    if count == 0 or (count is not None and tabulation.size == 1):
        return [answers.proved("direct", count)] * tabulation.size
    return None


def cell_answers(plan: Plan, released: NoisyTable, tolerance: int | None = None) -> list[Answer]:
    """An answer for each cell of a purchase, with no charges."""
    radius = int(tolerance or answers.radius_of(plan, released.sigma))
    proved = proved_counts(plan, Checklist.of_cells(released.tabulation)).tolist()
    return [
        answers.bought(plan, noisy, released.sigma, radius)
        if known == UNPROVED
        else answers.proved("direct", known)
        for noisy, known in zip(released.counts, proved, strict=True)
    ]


def bought_sums(plan: Plan, released: NoisyTable, checklist: Checklist, together: int = 1) -> Sums:
    """The counts of a list on the bought tabulation. Cells are added first, and clipped last.

    Any `together` of the intervals hold at once, at the policy's confidence.
    """
    if checklist.tabulation != released.tabulation:
        raise ValueError("the list is not of the tabulation that was bought")
    proved = proved_counts(plan, checklist.under(released.tabulation.impossible))
    cells = checklist.sums(released.tabulation.possible.astype(np.int64))
    cells[proved != UNPROVED] = 0
    fits = sum(map(abs, released.counts)) < 2**63
    sums = checklist.sums(np.array(released.counts, np.int64 if fits else object))
    sums = np.where(proved == UNPROVED, np.clip(sums, -(2**62), 2**62), proved).astype(np.int64)
    counts = np.clip(sums, 0, plan.ceiling)
    radii = plan.noise_radii(released.sigma, cells, together)
    low, high = np.maximum(counts - radii, 0), np.minimum(counts + radii, plan.ceiling)
    return Sums(counts, low, high, released.sigma * np.sqrt(cells), sums)
