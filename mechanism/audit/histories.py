"""The mechanism under audit, on histories with revisions in them."""

from functools import lru_cache

from mechanism.audit.target import FLAGGED, Listing, Target, table_with
from mechanism.errors import BudgetExhaustedError
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.revisions import BOUNDS, RevisionRefusedError, revised
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer

# Each revised plan is certified again, and the audit needs the same few in every run.
_revised = lru_cache(256)(revised)


class Revising(Target):
    """It is revised halfway through its hard verdicts, and again whenever it refuses.

    The first revision withdraws the row or person that makes one of `neighbours` the other, where
    that is not flagged. So from then on the two have different numbers of rows.
    """

    def revise(self) -> None:
        plan, shift = self.plan, self.plan.policy.shift
        if plan.changes:
            self.plan = _revised(plan, BOUNDS[0])
            return
        self.plan = _revised(plan, min(bound for bound in BOUNDS if bound >= shift))
        flagged, others = self.table.count(FLAGGED), plan.rows - plan.rows // 2 - shift
        self.table = table_with(flagged, flagged + others)

    def run(self, guess: int, queries: int) -> list[Answer]:
        if not self.plan.changes and self.tally.hard >= self.plan.max_hard // 2:
            self.revise()
        try:
            return super().run(guess, queries)
        except BudgetExhaustedError as refusal:
            try:
                self.revise()
            except RevisionRefusedError:
                raise refusal from None
        return super().run(guess, queries)


class RevisingLists(Revising, Listing):
    """The same, with every verdict on a list."""


class Revised(Revising):
    """All its reads are of the second version."""

    def __init__(self, plan: MedianPlan, table: PrivateTable, noise: Noise) -> None:
        super().__init__(plan, table, noise)
        self.revise()
