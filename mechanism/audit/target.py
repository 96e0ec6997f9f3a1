"""The mechanism under audit: the real loop, coin, table and tally, around a fixed public guess.

The promise holds for any public guess, so the audit chooses it and skips the fit and the walk.
"""

import numpy as np

from mechanism.calibration import Calibration, Probe
from mechanism.domain import Column, Domain
from mechanism.errors import BudgetExhaustedError
from mechanism.marginals import Axis, Marginal, Questionnaire
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate, one_of
from mechanism.privacy import loop
from mechanism.privacy.budget import WHOLE, as_share, spent_before
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Round, Tally
from mechanism.sums import Moments, NoisyMoments, NoisySum, Scores, Sum
from mechanism.tabulation import Checklist, Tabulation

DOMAIN = Domain((Column("flag", 2),))
FLAGGED = one_of(DOMAIN, 0, [1])
BY_FLAG = Tabulation(axes=(Axis.whole(0, 2),))

SUPPORT_RECORDS = 500
"""Where the audit does fit a support, a small one. Neither promise depends on its size."""

PROBES = 12
LIST_LENGTH = 30

# Every count of the list is of the flagged rows, so a neighbour moves all its errors together.
_LIST = Checklist(
    BY_FLAG, np.array([1]), np.zeros(LIST_LENGTH, np.int64), np.ones(LIST_LENGTH, np.int64)
)

# Every row's vector is too long. Once they are clipped, flagging a row moves the totals as far as
# the price allows: the sum's two vectors are opposite, and the moments' two are at right angles.
SUM = Sum(BY_FLAG, np.array([[-60, -80], [60, 80]]), bound=5)
MOMENTS = Moments(
    25, (Scores(BY_FLAG.axes[0], np.array([[25, -25, -25], [25, 25, 25]])),), squared_bound=100
)


def table_with(flagged: int, rows: int) -> PrivateTable:
    """Tables whose `flagged` differ by a policy's `shift` are neighbours."""
    return PrivateTable(DOMAIN, (np.arange(rows) < flagged).astype(np.uint16)[None])


def neighbours(plan: MedianPlan) -> tuple[PrivateTable, PrivateTable]:
    """Half of the second's rows are flagged. In the first, one more row or person is."""
    flagged = plan.rows // 2
    return table_with(flagged + plan.policy.shift, plan.rows), table_with(flagged, plan.rows)


def listed(guess: int) -> list[loop.Claims]:
    return [loop.Claims(_LIST, np.full(LIST_LENGTH, guess, np.int64))]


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
        self.tally = Tally(spent_before(plan.policy))

    def survey(self, questions: Questionnaire | None = None) -> Round:
        """One round. By default, the survey's whole share on the one column."""
        if questions is None:
            questions = Questionnaire([Marginal(BY_FLAG.axes)], [1], self.plan.design.charge)
        reserved = loop.survey_reservation(self.plan, questions, self.tally)
        released = loop.survey(self.plan, self.table, questions, self.tally, self.noise, reserved)
        self.tally = self.tally._replace(spent=self.tally.spent + released.charge)
        return released

    def calibrate(self, charge: int) -> Round:
        """A round whose sum rises by all that its probes allow, with each flagged row."""
        cells, guesses = np.arange(2), np.array([self.plan.rows, 0])
        probe = Probe(BY_FLAG, cells, np.ones_like(cells), guesses, np.zeros_like(cells))
        calibration = Calibration([probe] * PROBES, [1.0])
        return self.survey(Questionnaire([], [], charge, calibrations=[calibration]))

    def moments(self) -> NoisyMoments:
        """The survey's whole share on `MOMENTS`."""
        released = self.survey(Questionnaire([], [], self.plan.design.charge, moments=MOMENTS))
        return NoisyMoments.from_json(released.content["moments"])

    def buy_sum(self) -> NoisySum:
        """Nearly all that the survey leaves, on `SUM`."""
        share = 0.99 * as_share(WHOLE - self.plan.survey_end)
        reserved = loop.sum_reservation(self.plan, self.tally, SUM.bound, share)
        released = loop.buy_sum(self.plan, self.table, SUM, self.tally, self.noise, reserved)
        self.tally = self.tally._replace(spent=self.tally.spent + reserved)
        return released

    def ask(self, guess: int, queries: int) -> list[Answer]:
        """Answers until the mechanism refuses, or there are `queries` of them."""
        answers: list[Answer] = []
        while len(answers) < queries:
            try:
                run = self.run(guess, min(queries - len(answers), 64))
            except BudgetExhaustedError:
                break
            self.record(run)
            answers += run
        return answers

    def run(self, guess: int, queries: int) -> list[Answer]:
        """What one reservation gives."""
        batch, model = [FLAGGED] * queries, FixedGuess(guess)
        return loop.decide(self.plan, model, self.table, batch, self.shown(), self.noise)

    def ask_within(self, tolerance: int) -> Answer:
        loop.direct_reservation(self.plan, self.tally, tolerance, max_cost=1)
        answers = loop.direct(self.plan, self.table, FLAGGED, tolerance, (), self.noise)
        self.record(answers)
        return answers[0]

    def shown(self) -> Tally:
        """The tally by which the loop decides whether to go on."""
        return self.tally

    def record(self, answers: list[Answer]) -> None:
        self.tally = self.tally.after(answers)


class Listing(Target):
    """Every verdict is on a list. A hard one has no count, and so its answer shows the guess."""

    def run(self, guess: int, queries: int) -> list[Answer]:
        verdict = loop.check_list(self.plan, self.table, listed(guess), self.shown(), self.noise)
        if verdict.hard:
            return [Answer("hard", guess, None, verdict.charges)]
        return [loop.easy(self.plan, guess, None)]


class Sweeping(Target):
    """Every verdict is one of a list's, taken count by count."""

    def run(self, guess: int, queries: int) -> list[Answer]:
        swept = loop.sweep(self.plan, self.table, listed(guess), self.shown(), self.noise)
        easy = [loop.easy(self.plan, guess, None)]
        return (
            easy * LIST_LENGTH if swept.answer is None else [*easy * swept.position, swept.answer]
        )
