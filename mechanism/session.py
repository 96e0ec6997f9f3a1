"""A dataset in memory, for using the mechanisms as a library."""

import threading
from collections.abc import Sequence

import numpy as np

from mechanism.domain import Codes
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.predicates import Predicate, key, require_in
from mechanism.privacy import loop
from mechanism.privacy.budget import as_share
from mechanism.privacy.noise import Noise, SecureNoise
from mechanism.privacy.plan import Plan
from mechanism.privacy.table import PrivateTable
from mechanism.records import Answer, Halfspace, Round, Tally


class Session:
    """Takes the survey, then answers queries until the budget ends.

    The budget lives and dies with this object: a second session on the same people spends a second
    budget. `rng` seeds fits and walks. `noise` is for tests: a guessable one voids the promise.
    """

    def __init__(
        self,
        table: PrivateTable,
        policy: Policy | Plan,
        *,
        rng: np.random.Generator | None = None,
        noise: Noise | None = None,
    ) -> None:
        plan = policy if isinstance(policy, Plan) else make_plan(table.rows, policy, table.domain)
        if plan.rows != table.rows:
            raise ValueError(f"the plan is for {plan.rows} rows and the table has {table.rows}")
        self.plan = plan
        self.tally = Tally()
        self.survey: list[Round] = []
        self.halfspaces: list[Halfspace] = []
        self._table = table
        self._rng = rng or np.random.default_rng()
        self._noise = noise or SecureNoise()
        self._lock = threading.Lock()
        self._counts: dict[bytes, tuple[int, tuple[int, int] | None]] = {}
        self._direct: dict[tuple[bytes, tuple[int, ...]], tuple[int, list[Answer]]] = {}
        self._estimator = plan.estimator(table.domain, rng=self._rng)
        while questions := self._estimator.next_round():
            released = loop.survey(plan, table, questions, self.tally, self._noise)
            self.tally = self.tally._replace(spent=self.tally.spent + released.charge)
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
                return Answer("repeat", *earlier)
            require_in(self._table.domain, predicate)
            before = self.tally
            # An interruption between here and the answer could hide a hard verdict: it costs one.
            self.tally = before.forfeiting(loop.stake(self.plan, before, model=self.model))
            (answer,) = loop.decide(
                self.plan, self.model, self._table, (predicate,), before, self._noise
            )
            self.tally = before.after((answer,))
            self._counts[name] = answer.count, answer.interval
            if answer.halfspace is not None:
                self.halfspaces.append(answer.halfspace)
                self._estimator.polish(self.halfspaces)
                self.model = self._estimator.model(self.halfspaces)
            return answer

    def ask_within(
        self,
        where: Predicate,
        tolerance: int,
        group_by: Sequence[int] = (),
        max_cost: float = loop.DEFAULT_MAX_COST,
    ) -> list[Answer]:
        """Direct noisy counts, one for each cell of the `group_by` columns, for one charge."""
        name = key(where), tuple(group_by)
        with self._lock:
            if (earlier := self._direct.get(name)) and earlier[0] <= tolerance:
                return [answer.repeated() for answer in earlier[1]]
            loop.direct_stake(self.plan, self.tally, tolerance, group_by, max_cost)
            answers = loop.direct(self.plan, self._table, where, tolerance, group_by, self._noise)
            self.tally = self.tally.after(answers)
            self._direct[name] = tolerance, answers
            return answers

    def ask_unchecked(self, predicate: Predicate) -> Answer:
        return loop.unchecked(self.model, predicate)

    def synthetic(self, rows: int) -> Codes:
        """A table drawn from the model, at no charge."""
        return self.model.sample(rows, self._rng)
