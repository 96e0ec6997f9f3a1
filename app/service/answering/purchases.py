"""What to buy, what it costs, and whether an earlier purchase already holds it. All is public."""

import hashlib
import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from app.service.budget.transaction import Bill, Transaction
from app.service.budget.work import Snapshot
from app.storage import purchases
from mechanism.domain import Domain
from mechanism.errors import in_percent
from mechanism.estimates import Estimates
from mechanism.kernels.bitsets import BitIndex
from mechanism.privacy import loop
from mechanism.privacy.answers import radius_of
from mechanism.privacy.baselines import BASELINES
from mechanism.privacy.budget import as_share
from mechanism.privacy.plan import Plan
from mechanism.privacy.purchases import proved_direct
from mechanism.records import Reservation, Tally
from mechanism.tabulation import Cells, Checklist, NoisyTable, Tabulation

# Two tabulations are compared on every combination of their columns' values, up to so many.
_MOST_COMBINATIONS = 1 << 17
_WIDEST = 2**32


@dataclass(frozen=True, eq=False)
class Bought:
    """The cells of `wanted`, as sums of those of `table`. Its cell c adds to their `into[c]`."""

    table: NoisyTable
    wanted: Tabulation
    into: Cells | None = None

    def sums(self, plan: Plan, checklist: Checklist, together: int = 1) -> loop.Sums:
        if self.into is not None:
            checklist = checklist.on(self.table.tabulation, self.into)
        return loop.bought_sums(plan, self.table, checklist, together)

    def estimates(self) -> Estimates:
        """Unclipped, the same each time, and with replicates unrelated to another dataset's."""
        table = self.table
        drawn = repr((table.sigma, list(table.counts))).encode()
        name = hashlib.blake2b(table.tabulation.key + drawn, digest_size=8)
        cells = Estimates.of_noise(table.counts, table.sigma, name.digest())
        cells.deviations[~table.tabulation.possible] = 0
        return cells if self.into is None else cells.summed(self.into, self.wanted.size)


@dataclass(frozen=True)
class Order:
    """With no `tolerance`, the noise is that of the plan's hard answers."""

    plan: Plan
    tabulation: Tabulation
    tolerance: int | None
    max_cost: float | None

    @classmethod
    def costing(cls, plan: Plan, tabulation: Tabulation, amount: int) -> Self:
        """At the tightest tolerance that so many units buy."""

        def affordable(tolerance: int) -> bool:
            return cls(plan, tabulation, tolerance, 1).price <= amount

        return cls(plan, tabulation, bisect_left(range(_WIDEST), True, 1, key=affordable), 1)

    @property
    def price(self) -> int:
        return self.plan.direct_charge(self.tolerance, partition=bool(self.tabulation.shape))

    @property
    def within(self) -> int:
        return self.tolerance or usual_tolerance(self.plan)

    @property
    def outdates_model(self) -> bool:
        """Revisions may have moved a cell further than its noise will, so it is shown alone."""
        return self.plan.changes >= self.within

    def reservation(self, tally: Tally, quota: int) -> Reservation:
        terms = self.tabulation, self.tolerance, self.max_cost, quota
        return Reservation(loop.purchase_reservation(self.plan, tally, *terms), queries=0)

    def held(self, snapshot: Snapshot, *, oldest: bool) -> Bought | None:
        """An earlier purchase that gives each cell as tightly, alone or as a sum of finer ones.

        A table that the schema proves is held too, with no noise.
        """
        wanted = self.tabulation
        if proved := proved_direct(self.plan, wanted):
            return Bought(NoisyTable(wanted, 0.0, [answer.count for answer in proved]), wanted)
        snapshot.require_present()
        within, connection, dataset = self.within, snapshot.connection, snapshot.dataset
        for stored, _ in purchases.candidates(
            connection, dataset.id, dataset.older_tables, wanted, within, oldest
        ):
            table = replace(stored, tabulation=stored.tabulation.under(wanted.impossible))
            if table.tabulation == wanted:
                return Bought(table, wanted)
            if (into := _nesting(dataset.schema.domain, table.tabulation, wanted)) is not None:
                most = np.bincount(into, minlength=wanted.size)[: wanted.size].max(keepdims=True)
                if self.plan.noise_radii(table.sigma, most)[0] <= within:
                    return Bought(table, wanted, into)
        return None

    def buy(self, transaction: Transaction, bill: Bill) -> Bought:
        table = transaction.buy(self.tabulation, self.tolerance, self.within, bill)
        return Bought(table, self.tabulation)


def keeps_no_model(plan: Plan) -> bool:
    return plan.policy.mechanism in BASELINES


def usual_tolerance(plan: Plan) -> int:
    """The tolerance that buys about the noise of a hard answer."""
    return max(radius_of(plan, plan.direct_sigma(None)), 1)


def offer(plan: Plan, amount: int) -> dict[str, Any] | None:
    """One purchase of a cross-tab, if it is cheaper than the `amount` that its groups cost."""
    if not keeps_no_model(plan) or amount <= 2 * plan.hard_charges(Tally())[0].amount:
        return None
    tolerance = usual_tolerance(plan)
    price = plan.direct_charge(tolerance, partition=True)
    return {"tolerance": tolerance, "cost": as_share(price)} if price < amount else None


def advice(offered: dict[str, Any]) -> str:
    cost = offered["cost"]
    limit = ", if you raise the cost limit" * (cost > loop.DEFAULT_MAX_COST)
    return (
        f"tolerance {offered['tolerance']} buys every group as precisely, "
        f"for one charge of {in_percent(cost)}{limit}"
    )


def _nesting(domain: Domain, fine: Tabulation, coarse: Tabulation) -> Cells | None:
    """For each cell of `fine`, the cell of `coarse` that holds it, or `coarse.size` for none.

    None unless each cell of `coarse` is made of whole cells of `fine`.
    """
    columns = sorted(fine.columns)
    sizes = [domain.shape[column] for column in columns]
    if not columns or math.prod(sizes) > _MOST_COMBINATIONS:
        return None
    codes = np.zeros((len(domain.shape), math.prod(sizes)), np.uint16)
    codes[columns] = np.indices(sizes, np.uint16).reshape(len(sizes), -1)
    index = BitIndex(domain, codes)
    small, large = fine.cells(codes, index), coarse.cells(codes, index)
    into = np.full(fine.size + 1, coarse.size, np.int32)
    into[small] = large
    nested = into[-1] == coarse.size and np.array_equal(into[small], large)
    return into[:-1] if nested else None
