"""The audit's checks: each method on the real mechanism, then on the faults that it must catch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mechanism.audit import accuracy, empirical, exact, faults, ledger, rates
from mechanism.audit.faults import planted, with_coin
from mechanism.audit.target import Target
from mechanism.planning.median_planner import plan_median
from mechanism.policy import Policy
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise

EPSILON_RISK = 0.01
"""The chance that a lower bound on epsilon is above the truth."""

ACCURACY_RISK = 1e-4
"""The chance that a lower bound on the share of runs with a wrong answer is above the truth."""


class Check(NamedTuple):
    """`figure` breaks the promise if it is above `limit`. With a `fault`, it is meant to."""

    method: str
    subject: str
    figure: float
    limit: float
    note: str = ""
    fault: bool = False

    @property
    def passed(self) -> bool:
        return self.figure > self.limit if self.fault else self.figure <= self.limit


class Effort(NamedTuple):
    """The grid and the (rows, policy) plans for the exact method, and the runs for the others."""

    points: int
    plans: tuple[tuple[int, Policy], ...]
    privacy_runs: int
    accuracy_runs: int
    sessions: int


# A large delta leaves a large budget beside epsilon, and few hard queries make a run cheap. Both
# give the methods that count runs their power.
_TINY = 1_000, Policy(1, 1e-2, 0.03, confidence=0.8)
_SAMPLED = 1_000, Policy(1, 1e-2, 0.05)
_SMALL = 2_000, Policy(1, 1e-6, 0.2)
_SURVEYED = 100_000, Policy(1, 1e-6, 0.005)

QUICK = Effort(2_000, (_TINY, _SMALL), 2_000, 3_000, 10)
LONG = Effort(
    6_000,
    (
        _TINY,
        _SMALL,
        (50_000, Policy(1, 1e-6, 0.02)),
        (10_000, Policy(0.25, 1e-6, 0.1)),
        (1_000, Policy(4, 1e-9, 0.15)),
    ),
    40_000,
    30_000,
    300,
)

_LEAKY_RUNS = 80
_INACCURATE_RUNS = 3_000


def checks(effort: Effort, noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    """Every check, as it finishes. `rng` makes tables and drives fits, never noise."""
    yield from exact_checks(effort)
    yield from ledger_checks(noise, rng)
    yield from empirical_checks(effort, noise)
    yield from accuracy_checks(effort, noise, rng)


def exact_checks(effort: Effort) -> Iterator[Check]:
    def check(subject: str, plan: MedianPlan, fault: bool = False) -> Check:
        deltas = exact.worst_delta(plan, effort.points)
        note = f"{deltas.gaussian_survey:.2g} if the survey has no contest"
        limit = plan.policy.delta_for(plan.rows)
        return Check("exact", subject, deltas.any_survey, limit, note, fault)

    for plan in (audited_plan(*each) for each in effort.plans):
        yield check(f"epsilon {plan.policy.epsilon:g}, A {plan.bound}, c {plan.max_hard}", plan)
    underpriced = planted(faults.FreeVerdicts, audited_plan(*_SMALL))
    yield check("verdicts not charged, cap kept", underpriced, fault=True)


def ledger_checks(noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    # The charges are nearly exact, so allow for the rounding of the meter's own sums.
    limit = 1 + 1e-10
    plan = audited_plan(*_SMALL)
    yield Check("ledger", "hard and direct queries", ledger.loop_ratio(plan, noise), limit)
    ratio = ledger.loop_ratio(planted(faults.FreeVerdicts, plan), noise)
    yield Check("ledger", "verdicts not charged, cap kept", ratio, limit, fault=True)

    plan = audited_plan(*_SURVEYED)
    ratio, contests = ledger.survey_ratio(plan, noise, rng)
    yield Check("ledger", "the survey's dearest round", ratio, limit, f"{contests} contests")
    ratio, _ = ledger.survey_ratio(planted(faults.FaintSurvey, plan), noise, rng)
    yield Check("ledger", "survey noise 1% too small", ratio, limit, fault=True)


def empirical_checks(effort: Effort, noise: Noise) -> Iterator[Check]:
    real = audited_plan(*_TINY)

    def check(
        subject: str, plan: MedianPlan, runs: int, target: type[Target] = Target, patience: int = 10
    ) -> Check:
        leak = empirical.lower_epsilon(plan, noise, runs, EPSILON_RISK, patience, target)
        note = f"{runs:,} runs a table; clue: {leak.clue}"
        fault = plan is not real or target is not Target
        return Check("empirical", subject, leak.epsilon, plan.policy.epsilon, note, fault)

    yield check("the real mechanism", real, effort.privacy_runs)
    yield check("noise 20 times too small", planted(faults.FaintCounts, real), 500)
    yield check("fixed threshold, no coin", with_coin(faults.FixedThreshold, real), 500)
    silent = planted(faults.SilentCounts, real)
    yield check("verdicts not charged or counted", silent, _LEAKY_RUNS, faults.RolledBack, 1_000)
    yield check("no cap and no end of budget", real, _LEAKY_RUNS, faults.Uncapped, 300)


def accuracy_checks(effort: Effort, noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    real = audited_plan(*_SAMPLED)

    def check(subject: str, plan: MedianPlan, misses: int, runs: int, more: str = "") -> Check:
        least = float(rates.at_least(misses, runs, ACCURACY_RISK))
        most = float(rates.at_most(misses, runs, ACCURACY_RISK))
        note = f"{misses:,} of {runs:,} runs; at most {most:.3g}{more}"
        return Check("accuracy", subject, least, 1 - plan.policy.confidence, note, plan is not real)

    for subject, plan, runs in (
        ("every guess off by A + 1", real, effort.accuracy_runs),
        ("last entry 3 times too weak", with_coin(faults.WeakLastEntry, real), _INACCURATE_RUNS),
        ("noise twice too large", planted(faults.LoudCounts, real), _INACCURATE_RUNS),
    ):
        yield check(subject, plan, accuracy.loop_misses(plan, noise, runs), runs)
    for subject, plan, runs in (
        ("whole sessions", real, effort.sessions),
        ("sessions with the error halved", with_coin(faults.HalvedError, real), 20),
    ):
        misses, attacks = accuracy.session_misses(plan, noise, runs, rng)
        yield check(subject, plan, misses, runs, f"; {attacks:.1f} bad guesses a run")


def audited_plan(rows: int, policy: Policy) -> MedianPlan:
    """The plan that an upload would get."""
    plan = plan_median(rows, policy)
    if plan is None:
        raise ValueError(f"the planner no longer accepts {policy} for {rows} rows")
    return plan
