"""The mechanism under audit: the real loop, coin, table and tally, around a fixed public guess.

The promise holds for any public guess, so the audit chooses it and skips the fit and the walk.
"""

import numpy as np

from mechanism.domain import Column, Domain
from mechanism.errors import BudgetExhaustedError
from mechanism.marginals import Axis, Marginal, Questionnaire
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate, one_of
from mechanism.privacy import loop
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Round, Tally

DOMAIN = Domain((Column("flag", 2),))
FLAGGED = one_of(DOMAIN, 0, [1])

SUPPORT_RECORDS = 500
"""Where the audit does fit a support, a small one. Neither promise depends on its size."""


def table_with(flagged: int, rows: int) -> PrivateTable:
    """Tables whose `flagged` differ by 1 are neighbours."""
    return PrivateTable(DOMAIN, (np.arange(rows) < flagged).astype(np.uint16)[None])


class FixedGuess(Model):
    def __init__(self, count: int) -> None:
        self._count = count

    def guess(self, predicate: Predicate) -> int:
        return self._count

    def appraise(self, predicate: Predicate) -> tuple[int, float]:
        return self._count, 0.0


class Target:
    """One dataset's life. It keeps no cache of repeats, so one predicate can stand for the many
    different queries that a real analyst would find with the same error."""

    def __init__(self, plan: MedianPlan, table: PrivateTable, noise: Noise) -> None:
        self.plan, self.table, self.noise = plan, table, noise
        self.tally = Tally()

    def survey(self, questions: Questionnaire | None = None) -> Round:
        """One round. By default, the survey's whole share on the one column."""
        if questions is None:
            questions = Questionnaire([Marginal((Axis.whole(0, 2),))], [1], self.plan.design.charge)
        released = loop.survey(self.plan, self.table, questions, self.tally, self.noise)
        self.tally = self.tally._replace(spent=self.tally.spent + released.charge)
        return released

    def ask(self, guess: int, queries: int) -> list[Answer]:
        """Answers until the mechanism refuses, or there are `queries` of them."""
        answers: list[Answer] = []
        model = FixedGuess(guess)
        while len(answers) < queries:
            batch = [FLAGGED] * min(queries - len(answers), 64)
            try:
                run = loop.decide(self.plan, model, self.table, batch, self.shown(), self.noise)
            except BudgetExhaustedError:
                break
            self.record(run)
            answers += run
        return answers

    def ask_within(self, tolerance: int) -> Answer:
        loop.direct_stake(self.plan, self.tally, tolerance, max_cost=1)
        answers = loop.direct(self.plan, self.table, FLAGGED, tolerance, (), self.noise)
        self.record(answers)
        return answers[0]

    def shown(self) -> Tally:
        """The tally by which the loop decides whether to go on."""
        return self.tally

    def record(self, answers: list[Answer]) -> None:
        self.tally = self.tally.after(answers)
