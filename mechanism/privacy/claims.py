"""Public guesses at a list of counts, on their way through the coin. Nothing here reads a row."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.policy import MAX_ROWS
from mechanism.privacy.plan import Plan
from mechanism.privacy.proofs import UNPROVED, proved_counts
from mechanism.tabulation import Checklist, Flags


class Checked(NamedTuple):
    """The counts of one list, each guaranteed to be within `low` and `high`.

    If the budget ended before a count had its turn it is a bare guess, and not `checked`.
    """

    counts: Counts
    low: Counts
    high: Counts
    checked: Flags


@dataclass(frozen=True, eq=False)
class Claims:
    """A public guess, in whole rows, at each count of a list. The `settled` ones are skipped."""

    checklist: Checklist
    guesses: Counts
    settled: Flags | None = None

    def __post_init__(self) -> None:
        guesses, settled, shape = self.guesses, self.settled, (len(self.checklist),)
        if guesses.shape != shape or guesses.dtype != np.int64:
            raise ValueError("a list needs one guess, a 64-bit integer, for each count")
        if not np.all((guesses >= 0) & (guesses <= MAX_ROWS)):
            raise ValueError("a guess must be at least 0 and below 2^62")
        if settled is not None and (settled.shape != shape or settled.dtype != np.bool_):
            raise ValueError("a list needs one flag for each count, or none")

    @classmethod
    def of_model(cls, plan: Plan, model: Model, checklist: Checklist) -> "Claims":
        values = checklist.sums(model.estimate(checklist.tabulation).values)
        guesses = np.clip(np.rint(values).astype(np.int64), 0, plan.ceiling)
        proved = proved_counts(plan, checklist)
        return cls(checklist, np.where(proved == UNPROVED, guesses, proved), proved != UNPROVED)

    def open_counts(self, plan: Plan) -> Counts:
        """The positions that need the coin: not settled, and not guessed as the schema proves."""
        unproved = self.guesses != proved_counts(plan, self.checklist)
        return np.flatnonzero(unproved & ~self._settled)

    def settling(self, stop: int | None = None) -> "Claims":
        """These claims with every count before position `stop` settled too; by default, all."""
        settled = self._settled.copy()
        settled[:stop] = True
        return replace(self, settled=settled)

    def guessed_again(self, plan: Plan, model: Model) -> "Claims":
        """The settled counts stay as they passed, and the others follow a newer model."""
        fresh = self.of_model(plan, model, self.checklist).guesses
        return replace(self, guesses=np.where(self._settled, self.guesses, fresh))

    def outcome(self, plan: Plan) -> Checked:
        counts = self.guesses
        radii = np.where(self._settled, plan.bound, plan.ceiling)
        radii[counts == proved_counts(plan, self.checklist)] = 0
        low, high = np.maximum(counts - radii, 0), np.minimum(counts + radii, plan.ceiling)
        return Checked(counts, low, high, self._settled)

    @property
    def _settled(self) -> Flags:
        return np.zeros(len(self.guesses), np.bool_) if self.settled is None else self.settled
