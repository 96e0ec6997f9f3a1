"""The audit's checks: each method on the real mechanism, then on the faults that it must catch."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mechanism.audit import accuracy, empirical, exact, faults, ledger, rates, twins
from mechanism.audit.faults import planted, with_coin
from mechanism.audit.histories import Revising, RevisingLists
from mechanism.audit.target import Listing, Sweeping, Target
from mechanism.planning.median_planner import usual_median
from mechanism.planning.planner import make_plan
from mechanism.policy import People, Policy
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.session import Session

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
_PEOPLE = 8_000, Policy(1, 1e-2, 0.15, confidence=0.99, people=People(24))
_SURVEYED_PEOPLE = 300_000, Policy(1, 1e-6, 0.005, people=People(3))
_SIZED = Policy(1, 1e-2, 0.1, mechanism="gaussian", people=People(8))
_REVISED = 4_000, Policy(1, 1e-2, 0.1, mechanism="gaussian")

QUICK = Effort(2_000, (_TINY, _SMALL, _PEOPLE), 2_000, 3_000, 10)
LONG = Effort(
    6_000,
    (
        _TINY,
        _SMALL,
        _PEOPLE,
        (50_000, Policy(1, 1e-6, 0.02)),
        (10_000, Policy(0.25, 1e-6, 0.1)),
        (1_000, Policy(4, 1e-9, 0.15)),
    ),
    16_000,
    30_000,
    100,
)

_LEAKY_RUNS = 80
_GROSS_RUNS = 200
_INACCURATE_RUNS = 3_000

# Each with the read that it breaks, and the plan that it is planted in.
_SUM_FAULTS = (
    ("a sum with an unclipped row", faults.UnclippedSum, twins.bought_sum, _TINY),
    ("a sum with an unclipped row, people", faults.UnclippedSum, twins.bought_sum, _PEOPLE),
    ("a sum priced for C, not 2C", faults.CheapSum, twins.bought_sum, _TINY),
    ("a sum priced for one row", faults.OneRowSum, twins.bought_sum, _PEOPLE),
    ("moments with an unclipped row", faults.UnclippedMoments, twins.moments, _TINY),
    ("moments with an unclipped row, people", faults.UnclippedMoments, twins.moments, _PEOPLE),
    ("moments priced for the root of K", faults.CheapMoments, twins.moments, _TINY),
    ("moments priced for one row", faults.OneRowMoments, twins.moments, _PEOPLE),
)


def checks(effort: Effort, noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    """Every check, as it finishes. `rng` makes tables and drives fits, never noise."""
    yield from exact_checks(effort)
    yield from ledger_checks(noise, rng)
    yield from empirical_checks(effort, noise)
    yield from empirical_sum_checks(effort, noise)
    yield from accuracy_checks(effort, noise, rng)
    yield from revision_checks(effort, noise)


def _exact_check(
    effort: Effort, subject: str, plan: MedianPlan, fault: bool = False, kind: type[Target] = Target
) -> Check:
    limit = plan.policy.delta_for(plan.rows)
    try:
        deltas = exact.worst_delta(plan, effort.points, kind)
    except ArithmeticError as error:
        return Check("exact", subject, math.nan, limit, str(error), fault)
    note = f"{deltas.gaussian_survey:.2g} if the survey has no selection"
    return Check("exact", subject, deltas.any_survey, limit, note, fault)


def exact_checks(effort: Effort) -> Iterator[Check]:
    check = partial(_exact_check, effort)
    for plan in (audited_plan(*each) for each in effort.plans):
        subject = f"epsilon {plan.policy.epsilon:g}, A {plan.bound}, c {plan.max_hard}"
        yield check(subject if plan.rows_exact else f"{subject}, m {plan.policy.shift}", plan)
    tiny, small, people = (audited_plan(*each) for each in (_TINY, _SMALL, _PEOPLE))
    yield check("verdicts on lists", small, kind=Listing)
    yield check("lists count by count", tiny, kind=Sweeping)
    yield check("verdicts not charged, cap kept", planted(faults.FreeVerdicts, small), True)
    yield check("calibration priced for one probe", planted(faults.OneProbe, tiny), True)
    yield check(
        "a list judged by its summed errors", planted(faults.SummedErrors, tiny), True, Listing
    )
    yield check("a coin with a step below m", faults.with_short_step(people), True)
    yield check("a count priced for one row", faults.with_one_row_counts(people), True)
    for subject, fault, _, sized in _SUM_FAULTS:
        yield check(subject, planted(fault, audited_plan(*sized)), True)


def ledger_checks(noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    def check(subject: str, ratio: float, note: str = "", fault: bool = False) -> Check:
        # The charges are nearly exact, so allow for the rounding of the meter's own sums.
        return Check("ledger", subject, ratio, 1 + 1e-10, note, fault)

    small, people = audited_plan(*_SMALL), audited_plan(*_PEOPLE)
    for whom, plan, surveyed in (("", small, _SURVEYED), (", people", people, _SURVEYED_PEOPLE)):
        yield check(f"hard and direct queries{whom}", ledger.loop_ratio(plan, noise))
        ratio, selections = ledger.survey_ratio(audited_plan(*surveyed), noise, rng)
        yield check(f"the survey's dearest round{whom}", ratio, f"{selections} selections")
        yield check(f"a calibration{whom}", ledger.read_ratio(plan, twins.calibration))
        yield check(f"moments{whom}", ledger.read_ratio(plan, twins.moments))
        yield check(f"a sum{whom}", ledger.read_ratio(plan, twins.bought_sum))
        yield check(f"a hard answer's table{whom}", ledger.read_ratio(plan, twins.hard_answer))
        yield check(f"a verdict on a list{whom}", ledger.list_ratio(plan))
    yield check("the row count, people", ledger.row_count_ratio(people))

    faint = planted(faults.FaintSurvey, audited_plan(*_SURVEYED))
    for subject, ratio in {
        "verdicts not charged, cap kept": ledger.loop_ratio(
            planted(faults.FreeVerdicts, small), noise
        ),
        "survey noise 1% too small": ledger.survey_ratio(faint, noise, rng)[0],
        "calibration priced for one probe": ledger.read_ratio(
            planted(faults.OneProbe, small), twins.calibration
        ),
        "a hard answer's table charged as a count": ledger.read_ratio(
            planted(faults.TableAsCount, small), twins.hard_answer
        ),
        "a list judged by its summed errors": ledger.list_ratio(
            planted(faults.SummedErrors, small)
        ),
        "a count priced for one row": ledger.read_ratio(
            faults.with_one_row_counts(people), twins.purchase
        ),
    }.items():
        yield check(subject, ratio, fault=True)
    for subject, fault, read, sized in _SUM_FAULTS:
        ratio = ledger.read_ratio(planted(fault, audited_plan(*sized)), read)
        yield check(subject, ratio, fault=True)


def empirical_checks(effort: Effort, noise: Noise) -> Iterator[Check]:
    def check(
        subject: str,
        plan: MedianPlan,
        runs: int = _GROSS_RUNS,
        target: type[Target] = Target,
        patience: int = 10,
        fault: bool = True,
    ) -> Check:
        leak = empirical.lower_epsilon(plan, noise, runs, EPSILON_RISK, patience, target)
        return _leak_check(subject, leak, plan.policy, runs, fault)

    real, steep, people = (audited_plan(*each) for each in (_TINY, _SAMPLED, _PEOPLE))
    some = effort.privacy_runs // 4
    yield check("the real mechanism", real, effort.privacy_runs, fault=False)
    yield check("verdicts on lists", real, some, Listing, fault=False)
    yield check(f"people of {people.policy.shift} rows", people, some, fault=False)
    yield check("noise 20 times too small", planted(faults.FaintCounts, real), 2 * _GROSS_RUNS)
    yield check("fixed threshold, no coin", with_coin(faults.FixedThreshold, real))
    silent = planted(faults.SilentCounts, steep)
    yield check("verdicts not charged or counted", silent, _LEAKY_RUNS, faults.RolledBack, 600)
    yield check("no cap and no end of budget", real, _LEAKY_RUNS, faults.Uncapped, 400)
    yield check("calibration priced for one probe", planted(faults.OneProbe, real))
    yield check("noise on one cell of a hard answer's table", planted(faults.BareCells, real))
    summed = planted(faults.SummedErrors, steep)
    yield check("a list judged by its summed errors", summed, target=Listing)
    yield check("a coin with a step below m", faults.with_short_step(people), 2 * _GROSS_RUNS)
    yield check("a count priced for one row", faults.with_one_row_counts(people))
    for subject, kind, runs in (
        ("the size of a table of people", Session, some),
        ("answers clamped at the exact row count", faults.ClampedAtRows, _GROSS_RUNS),
    ):
        leak = empirical.size_epsilon(_SIZED, _PEOPLE[0], noise, runs, EPSILON_RISK, kind)
        yield _leak_check(subject, leak, _SIZED, runs, kind is not Session)


def empirical_sum_checks(effort: Effort, noise: Noise) -> Iterator[Check]:
    def check(subject: str, plan: MedianPlan, runs: int, fault: bool) -> Check:
        leak = empirical.sums_epsilon(plan, noise, runs, EPSILON_RISK)
        return _leak_check(subject, leak, plan.policy, runs, fault)

    for whom, sized in (("", _TINY), (", people", _PEOPLE)):
        yield check(
            f"moments and a sum{whom}", audited_plan(*sized), effort.privacy_runs // 4, False
        )
    for subject, fault, _, sized in _SUM_FAULTS:
        # Half the noise on one read leaks too little to sample.
        if fault is not faults.CheapSum:
            yield check(subject, planted(fault, audited_plan(*sized)), _GROSS_RUNS, True)


def _leak_check(
    subject: str, leak: empirical.Leak, policy: Policy, runs: int, fault: bool
) -> Check:
    note = f"{runs:,} runs a table; clue: {leak.clue}"
    return Check("empirical", subject, leak.epsilon, policy.epsilon, note, fault)


def accuracy_checks(effort: Effort, noise: Noise, rng: np.random.Generator) -> Iterator[Check]:
    real = audited_plan(*_SAMPLED)

    def check(subject: str, plan: MedianPlan, misses: int, runs: int, more: str = "") -> Check:
        return _miss_check(subject, plan.policy, misses, runs, plan is not real, more)

    for subject, plan, runs in (
        ("every guess off by A + 1", real, effort.accuracy_runs),
        ("last entry 3 times too weak", with_coin(faults.WeakLastEntry, real), _INACCURATE_RUNS),
        ("noise twice too large", planted(faults.LoudCounts, real), _INACCURATE_RUNS),
    ):
        yield check(subject, plan, accuracy.loop_misses(plan, noise, runs), runs)
    for subject, kind in (("lists", Listing), ("lists count by count", Sweeping)):
        runs = effort.accuracy_runs // 3
        yield check(
            f"{subject}, off by A + 1", real, accuracy.loop_misses(real, noise, runs, kind), runs
        )
    for subject, plan, runs in (
        ("whole sessions", real, effort.sessions),
        ("sessions with the error halved", with_coin(faults.HalvedError, real), 20),
    ):
        misses, attacks = accuracy.session_misses(plan, noise, runs, rng)
        yield check(subject, plan, misses, runs, f"; {attacks:.1f} bad guesses a run")


def _miss_check(
    subject: str, policy: Policy, misses: int, runs: int, fault: bool, more: str = ""
) -> Check:
    least = float(rates.at_least(misses, runs, ACCURACY_RISK))
    most = float(rates.at_most(misses, runs, ACCURACY_RISK))
    note = f"{misses:,} of {runs:,} runs; at most {most:.3g}{more}"
    return Check("accuracy", subject, least, 1 - policy.confidence, note, fault)


def revision_checks(effort: Effort, noise: Noise) -> Iterator[Check]:
    """Each method on histories with revisions."""
    tiny, small, sampled, people = (audited_plan(*p) for p in (_TINY, _SMALL, _SAMPLED, _PEOPLE))
    sized, some = make_plan(*_REVISED), effort.privacy_runs // 4
    sound, reset = "revised midway", "a revision resets the hard count and its charges"
    yield _exact_check(effort, sound, small, kind=Revising)
    yield _exact_check(effort, f"{sound}, people", people, kind=Revising)
    yield _exact_check(effort, reset, small, True, faults.ResetTally)

    # So few revisions are allowed that a reset leaks too little to sample.
    for subject, plan in ((sound, tiny), (f"{sound}, people", people)):
        leak = empirical.lower_epsilon(plan, noise, some, EPSILON_RISK, 10, Revising)
        yield _leak_check(subject, leak, plan.policy, some, fault=False)
    for subject, session, runs in (
        ("the size of a revised table", Session, some),
        ("a revision's number of rows shows", faults.ShownRows, _GROSS_RUNS),
    ):
        leak = empirical.revised_size_epsilon(sized, noise, runs, EPSILON_RISK, session)
        yield _leak_check(subject, leak, sized.policy, runs, session is not Session)

    for subject, kind, runs in (
        (f"lists {sound}, off by A + 1", RevisingLists, effort.accuracy_runs // 3),
        ("a revision resets the hard count", faults.ResetHardCount, _INACCURATE_RUNS),
    ):
        misses = accuracy.loop_misses(sampled, noise, runs, kind)
        yield _miss_check(subject, sampled.policy, misses, runs, kind is not RevisingLists)
    for subject, session in (
        ("a count bought again after a revision", Session),
        ("an old purchase served as new", faults.StalePurchases),
    ):
        misses = accuracy.purchase_misses(sized, noise, _GROSS_RUNS, session)
        yield _miss_check(subject, sized.policy, misses, _GROSS_RUNS, session is not Session)


def audited_plan(rows: int, policy: Policy) -> MedianPlan:
    """The plan that an upload would get."""
    plan = usual_median(rows, policy)
    if plan is None:
        raise ValueError(f"the planner no longer accepts {policy} for {rows} rows")
    return plan
