"""A dataset in memory, for using the mechanisms as a library."""

import hashlib
import threading
from collections.abc import Sequence

import numpy as np

from mechanism.domain import Codes
from mechanism.errors import BudgetExhaustedError
from mechanism.estimates import Estimates
from mechanism.model.ageing import aged, widened
from mechanism.planning.people import plan_for_people
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.predicates import Predicate, key, require_in
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share
from mechanism.privacy.claims import Checked, Claims
from mechanism.privacy.noise import Noise, SecureNoise
from mechanism.privacy.plan import Plan
from mechanism.privacy.purchases import proved_direct
from mechanism.privacy.reservations import price, sum_price
from mechanism.privacy.revisions import revised
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Halfspace, Round, Tally
from mechanism.sums import NoisySum, Sum
from mechanism.tabulation import Checklist, NoisyTable, Tabulation


class Session:
    """Takes the survey, then answers queries until the budget ends.

    The budget lives and dies with this object: a second session on the same people spends a second
    budget. `rng` seeds synthetic tables and the paper's walks. `noise` is for tests: a guessable
    one voids the promise.

    For a table of people it first buys a noisy count of the rows, and plans from that.
    """

    def __init__(
        self,
        table: PrivateTable,
        policy: Policy | Plan,
        *,
        rng: np.random.Generator | None = None,
        noise: Noise | None = None,
    ) -> None:
        self.tally = Tally()
        self.survey: list[Round] = []
        self.halfspaces: list[Halfspace] = []
        self.tables: list[NoisyTable] = []
        self.sums: list[NoisySum] = []
        self._table = table
        self._rng = rng or np.random.default_rng()
        self._noise = noise or SecureNoise()
        self._lock = threading.Lock()
        self._learnt: list[NoisyTable | NoisySum] = []
        self._counts: dict[bytes, Answer] = {}
        self._bought: dict[Tabulation, tuple[NoisyTable, int | None]] = {}
        self._swept: dict[tuple[bytes, ...], tuple[int, list[Checked]]] = {}
        self.plan = plan = self._planned(policy)
        self._estimator = plan.estimator(table.domain, rng=self._rng)
        while questions := self._estimator.next_round():
            before = self._spend(reserved := loop.survey_reservation(plan, questions, self.tally))
            released = loop.survey(plan, table, questions, before, self._noise, reserved)
            self.survey.append(released)
            self._estimator.add_round(released)
        self.model = self._estimator.model(self.halfspaces)

    @property
    def spent(self) -> float:
        """The share of the budget that is gone."""
        return as_share(self.tally.spent)

    def ask(self, predicate: Predicate) -> Answer:
        """An easy or hard answer, or a repeat. Raises `BudgetExhaustedError` at the end."""
        name = key(predicate)
        with self._lock:
            if earlier := self._counts.get(name):
                return earlier.repeated()
            require_in(self._table.domain, predicate)
            if proved := loop.exact(self.plan, predicate, impossible=self._table.domain.impossible):
                return proved
            before = self._reservation()
            (answer,) = loop.decide(
                self.plan, self.model, self._table, (predicate,), before, self._noise
            )
            self.tally = before.after((answer,))
            self._counts[name] = answer
            self._learn(answer.table, answer.halfspace)
            return answer

    def ask_within(
        self,
        where: Predicate,
        tolerance: int,
        group_by: Sequence[int] = (),
        max_cost: float = loop.DEFAULT_MAX_COST,
    ) -> list[Answer]:
        """Direct noisy counts, one for each cell of the `group_by` columns, for one charge."""
        tabulation = Tabulation.by_columns(self._table.domain, where, group_by)
        tabulation.require_in(self._table.domain)
        price(self.plan, tolerance, bool(group_by))
        if proved := proved_direct(self.plan, tabulation):
            return proved
        with self._lock:
            if held := self._held(tabulation, tolerance):
                return [answer.repeated() for answer in loop.cell_answers(self.plan, *held)]
            self._spend(
                loop.direct_reservation(self.plan, self.tally, tolerance, group_by, max_cost)
            )
            answers = loop.direct(self.plan, self._table, where, tolerance, group_by, self._noise)
            assert answers[0].table is not None
            self._bought[tabulation] = answers[0].table, tolerance
            self._learn(answers[0].table)
            return answers

    def buy(
        self, tabulation: Tabulation, tolerance: int | None = None, max_cost: float | None = None
    ) -> NoisyTable:
        """Every cell with noise, unclipped, for one charge; for none if it is held that tightly.

        With no `tolerance`, the noise is that of a hard answer.
        """
        tabulation.require_in(self._table.domain)
        price(self.plan, tolerance, bool(tabulation.shape))
        with self._lock:
            if held := self._held(tabulation, tolerance):
                return held[0]
            self._spend(
                loop.purchase_reservation(self.plan, self.tally, tabulation, tolerance, max_cost)
            )
            released = loop.purchase(self.plan, self._table, tabulation, tolerance, self._noise)
            self._bought[tabulation] = released.table, tolerance
            self._learn(released.table)
            return released.table

    def buy_sum(self, question: Sum, share: float) -> NoisySum:
        """The sum with noise, for this share of the budget; for none if it is held that tightly.

        For `median`.
        """
        question.require_in(self._table.domain)
        sigma = self.plan.sum_sigma(question.bound, sum_price(share))
        with self._lock:
            for held in reversed(self.sums):
                if held.sigma <= sigma and held.question.same_as(question):
                    return held
            reserved = loop.sum_reservation(self.plan, self.tally, question.bound, share)
            before = self._spend(reserved)
            released = loop.buy_sum(self.plan, self._table, question, before, self._noise, reserved)
            self._learn(released)
            return released

    def check(self, checklists: Sequence[Checklist]) -> list[Checked]:
        """The model's counts under one verdict, or count by count if that is hard. For `median`."""
        for checklist in checklists:
            checklist.tabulation.require_in(self._table.domain)
        checklists = [each.under(self._table.domain.impossible) for each in checklists]
        name = tuple(map(_name, checklists))
        with self._lock:
            # Until the model learns more, a list that was hard would only be hard again.
            if (earlier := self._swept.get(name)) and earlier[0] == self._releases:
                return earlier[1]
            lists = [Claims.of_model(self.plan, self.model, each) for each in checklists]
            if opened := sum(len(claims.open_counts(self.plan)) for claims in lists):
                if opened > 1 and loop.affords_list(self.plan, self.tally):
                    before = self._reservation()
                    verdict = loop.check_list(self.plan, self._table, lists, before, self._noise)
                    self.tally = verdict.tally
                    if not verdict.hard:
                        return [each.settling().outcome(self.plan) for each in lists]
                loop.reservation(self.plan, self.tally)
            results = [each.outcome(self.plan) for each in self._sweep(lists)]
            self._swept[name] = self._releases, results
            return results

    def revise(self, table: PrivateTable, changes: int) -> None:
        """Go on with other rows, on the same budget. You vouch that at most `changes` differ.

        Earlier releases no longer repeat, and only teach the model.
        """
        if table.domain != self._table.domain:
            raise ValueError("a revision keeps the table's domain")
        table.require_covered(self.plan.policy)
        with self._lock:
            self.plan, self._table = revised(self.plan, changes), table
            self._counts, self._bought, self._swept, self.sums = {}, {}, {}, []
            self.halfspaces = [widened(cut, changes, self.plan.rows) for cut in self.halfspaces]
            self._learnt = [aged(released, changes) for released in self._learnt]
            checkpoint = self._estimator.checkpoint()
            self._estimator = self.plan.estimator(table.domain, self.survey, self._rng)
            for released in self._learnt:
                self._estimator.add_release(released)
            if checkpoint is not None:
                self._estimator.restore(checkpoint)

    def ask_unchecked(self, predicate: Predicate) -> Answer:
        return loop.unchecked(self.model, predicate, self.plan, self._table.domain.impossible)

    def estimate(self, tabulation: Tabulation) -> Estimates:
        """The model's count of each cell, with replicates: unchecked, and at no charge."""
        tabulation.require_in(self._table.domain)
        values, deviations = self.model.estimate(tabulation)
        possible = tabulation.under(self._table.domain.impossible).possible
        return Estimates(values * possible, deviations.astype(float) * possible[:, None])

    def replicates(self) -> tuple[Codes, Estimates]:
        """The model's records and their weights, for the error of any statistic, at no charge."""
        return self.model.weighted_records()

    def synthetic(self, rows: int) -> Codes:
        """A table drawn from the model, at no charge."""
        return self.model.sample(rows, self._rng)

    def _planned(self, policy: Policy | Plan) -> Plan:
        table = self._table
        if isinstance(policy, Plan):
            if table.max_rows is not None or not policy.rows_exact:
                raise ValueError("a table of people is planned from a noisy count; give a Policy")
            if policy.rows != table.rows:
                raise ValueError(
                    f"the plan is for {policy.rows} rows and the table has {table.rows}"
                )
            return policy
        if table.max_rows is None and policy.people is None:
            return make_plan(table.rows, policy, table.domain)
        policy = loop.for_people(policy, max(policy.shift, table.max_rows or 1))
        before = self._spend(loop.row_count_reservation(self.tally))
        rows, policy, _ = loop.count_rows(policy, table, before, self._noise)
        return plan_for_people(rows, policy, table.domain)

    def _spend(self, amount: int) -> Tally:
        """Pay before reading, so that an interrupted read stays paid. Returns the tally before."""
        before = self.tally
        self.tally = before._replace(spent=before.spent + amount)
        return before

    def _reservation(self) -> Tally:
        """The same for flips: an interruption could hide a hard verdict, so it costs one."""
        before = self.tally
        self.tally = before.forfeiting(loop.reservation(self.plan, before, model=self.model))
        return before

    def _held(
        self, tabulation: Tabulation, tolerance: int | None
    ) -> tuple[NoisyTable, int | None] | None:
        held = self._bought.get(tabulation)
        return held if held and held[0].sigma <= self.plan.direct_sigma(tolerance) else None

    @property
    def _releases(self) -> int:
        return len(self.halfspaces) + len(self.tables) + len(self.sums)

    def _learn(
        self, measured: NoisyTable | NoisySum | None, halfspace: Halfspace | None = None
    ) -> None:
        if isinstance(measured, NoisySum):
            self.sums.append(measured)
        elif measured is not None:
            self.tables.append(measured)
        if measured is not None:
            self._learnt.append(measured)
            self._estimator.add_release(measured)
        if halfspace is not None:
            self.halfspaces.append(halfspace)
        if measured or halfspace:
            self.model = self._estimator.model(self.halfspaces)

    def _sweep(self, lists: list[Claims]) -> list[Claims]:
        """The lists with as many counts settled as the budget allows."""
        while any(len(claims.open_counts(self.plan)) for claims in lists):
            try:
                before = self._reservation()
            except BudgetExhaustedError:
                break
            swept = loop.sweep(self.plan, self._table, lists, before, self._noise)
            self.tally, done = swept.tally, swept.number
            lists[:done] = [claims.settling() for claims in lists[:done]]
            if (answer := swept.answer) is not None:
                lists[done] = lists[done].settling(swept.position + 1)
                lists[done].guesses[swept.position] = answer.count
                self._learn(answer.table, answer.halfspace)
                lists[done:] = [each.guessed_again(self.plan, self.model) for each in lists[done:]]
        return lists


def _name(checklist: Checklist) -> bytes:
    runs = np.concatenate([[len(checklist)], checklist.starts, checklist.stops, checklist.order])
    return checklist.tabulation.key + hashlib.blake2b(runs.tobytes()).digest()
