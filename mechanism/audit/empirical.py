"""A lower confidence bound on epsilon, from many runs on two neighbouring tables.

If an event has chances P and Q on two neighbours, the promise needs P ≤ e^epsilon · Q + delta. The
event is chosen on one set of runs and its chances are bounded on another.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mechanism.audit.losses import Floats
from mechanism.audit.rates import at_least, at_most
from mechanism.audit.target import (
    BY_FLAG,
    DOMAIN,
    MOMENTS,
    PROBES,
    SUM,
    Target,
    neighbours,
    table_with,
)
from mechanism.marginals import Counts, Marginal, Measurement, Questionnaire
from mechanism.policy import Policy
from mechanism.predicates import EVERYTHING
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.coin import SCALE
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.plan import Plan
from mechanism.privacy.revisions import BOUNDS
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_sigma
from mechanism.session import Session
from mechanism.sums import NoisyMoments, NoisySum

CLUES = (
    "survey",
    "calibration",
    "verdicts",
    "hard counts",
    "other cells",
    "direct count",
    "everything",
)
SUM_CLUES = ("moments", "sum", "everything")
SIZE_CLUES = ("published rows", "count of all rows", "end of its interval")

# The coin is at its steepest where about two verdicts in three are hard.
_STEEPEST = 2 / 3
_TRIALS = 400


class Leak(NamedTuple):
    """`epsilon` is the lower bound, and `clue` the part of the transcript that gave it."""

    epsilon: float
    clue: str


def lower_epsilon(
    plan: MedianPlan,
    noise: Noise,
    runs: int,
    risk: float,
    patience: int,
    target: type[Target] = Target,
) -> Leak:
    """The true epsilon at the plan's delta is at least this, except with chance `risk`.

    Each table is scored on `runs` runs, after half as many to choose the event. In a run, the
    analyst gives up after `patience` queries for each hard query of the plan.
    """
    error, queries = steepest_error(plan, noise, target), patience * plan.max_hard

    def life(table: PrivateTable) -> list[float]:
        return _clues(target(plan, table, noise), plan.rows // 2, error, queries)

    return _leak(life, neighbours(plan), CLUES, plan.policy.delta_for(plan.rows), runs, risk)


def sums_epsilon(plan: MedianPlan, noise: Noise, runs: int, risk: float) -> Leak:
    """The same when the survey is one round of moments, and the rest of the budget buys a sum."""
    vectors, above = MOMENTS.clipped(DOMAIN.every_cell()), np.triu_indices(MOMENTS.width, 1)
    products = np.array([np.outer(v, v)[above] for v in vectors])

    def odds(by_flag: Counts, released: NoisyMoments | NoisySum) -> float:
        """But for a constant and a factor, the log-odds that one more row is flagged."""
        return float((by_flag[1] - by_flag[0]) @ released.totals) / released.sigma**2

    def life(table: PrivateTable) -> list[float]:
        target = Target(plan, table, noise)
        clues = odds(products, target.moments()), odds(SUM.clipped, target.buy_sum())
        return [*clues, sum(clues)]

    # Two lines with counts: a row is clipped first, and its count multiplies it afterwards.
    ours, theirs = (
        PrivateTable(DOMAIN, DOMAIN.every_cell(), table.tabulate(BY_FLAG))
        for table in neighbours(plan)
    )
    return _leak(life, (ours, theirs), SUM_CLUES, plan.policy.delta_for(plan.rows), runs, risk)


def size_epsilon(
    policy: Policy, rows: int, noise: Noise, runs: int, risk: float, kind: type[Session] = Session
) -> Leak:
    """The same from what whole sessions say of their size, when one table lacks a person."""

    def life(table: PrivateTable) -> list[float]:
        return _size_clues(kind(table, policy, noise=noise))

    tables = table_with(0, rows + policy.shift), table_with(0, rows)
    return _leak(life, tables, SIZE_CLUES, policy.delta_for(rows), runs, risk)


def revised_size_epsilon(
    plan: Plan, noise: Noise, runs: int, risk: float, kind: type[Session] = Session
) -> Leak:
    """The same when a revision withdraws a row from one of two equal tables."""
    first = table_with(0, plan.rows)

    def life(table: PrivateTable) -> list[float]:
        session = kind(first, plan, noise=noise)
        session.revise(table, BOUNDS[0])
        return _size_clues(session)

    tables = first, table_with(0, plan.rows - 1)
    return _leak(life, tables, SIZE_CLUES, plan.policy.delta_for(plan.rows), runs, risk)


def _size_clues(session: Session) -> list[float]:
    answer = session.ask(EVERYTHING)
    return [session.plan.rows, answer.count, max(answer.interval or [0])]


def _leak(
    life: Callable[[PrivateTable], list[float]],
    tables: tuple[PrivateTable, PrivateTable],
    clues: Sequence[str],
    delta: float,
    runs: int,
    risk: float,
) -> Leak:
    def sample(table: PrivateTable, count: int) -> Floats:
        return np.array([life(table) for _ in range(count)], np.float64)

    # The event is "sign · clue ≥ threshold". With the sign −1 the two tables change places.
    practice = [sample(table, runs // 2) for table in tables]
    _, sign, clue, threshold = max(
        (bound, sign, clue, threshold)
        for sign in (1, -1)
        for clue in range(len(clues))
        for bound, threshold in [
            _best_threshold([sign * each[:, clue] for each in practice[::sign]], delta, risk)
        ]
    )
    likely, unlikely = (
        np.sum(sign * sample(table, runs)[:, clue] >= threshold) for table in tables[::sign]
    )
    return Leak(max(float(_epsilon(likely, unlikely, runs, delta, risk)), 0), clues[clue])


def steepest_error(plan: MedianPlan, noise: Noise, target: type[Target] = Target) -> int:
    """The error just below the steepest part, found by trying verdicts on a table of one's own."""
    own = target(plan, table_with(0, plan.rows), noise)

    def is_past(error: int) -> bool:
        verdicts = [own.run(error, 1)[0].kind for _ in range(_TRIALS)]
        return verdicts.count("hard") >= _STEEPEST * _TRIALS

    return bisect_left(range(1, plan.bound + 1), True, key=is_past)


def _clues(target: Target, flagged: int, error: int, queries: int) -> list[float]:
    """Spend the whole budget. Each clue is the log-odds, were the mechanism sound, that the table
    has one more flagged row or person than `flagged` rows."""
    plan, shift = target.plan, target.plan.policy.shift

    def odds(offset: int, sigma: float, moved: int = shift) -> float:
        return moved * (offset - moved / 2) / sigma**2

    def of_others(counts: Sequence[int], sigma: float) -> float:
        return odds(plan.rows - flagged - counts[0], sigma)

    # The last third is left for the direct count.
    third = plan.design.charge // 3
    questions = Questionnaire([Marginal(BY_FLAG.axes)], [1], third)
    seen = Measurement.from_json(target.survey(questions).content["marginals"][0])
    survey = odds(seen.counts[1] - flagged, seen.sigma) + of_others(seen.counts, seen.sigma)
    (sums,) = target.calibrate(third).content["calibrations"]
    calibration = odds(sums["sums"][0] - 2 * PROBES * flagged, sums["sigma"], 2 * PROBES * shift)

    answers = target.ask(flagged - error, queries)
    hard = [answer for answer in answers if answer.kind == "hard"]
    x, y = plan.coin.threshold(error + shift), plan.coin.threshold(error)
    verdicts = len(hard) * math.log1p((x - y) / y)
    verdicts += (len(answers) - len(hard)) * math.log1p((y - x) / (SCALE - y))
    counts = sum(odds(each.count - flagged, plan.sigma) for each in hard if each.interval)
    others = sum(of_others(each.table.counts, plan.sigma) for each in hard if each.table)

    direct = 0.0
    if tolerance := _tightest_tolerance(plan, WHOLE - target.tally.spent):
        sigma = gaussian_sigma(tolerance, 1 - plan.policy.confidence)
        direct = odds(target.ask_within(tolerance).count - flagged, sigma)
    clues = [survey, calibration, verdicts, counts, others, direct]
    return [*clues, sum(clues)]


def _tightest_tolerance(plan: MedianPlan, left: int) -> int | None:
    """A charge falls with the square of the tolerance. Past the rows, a count tells nothing."""
    if left <= 0:
        return None
    tolerance = math.isqrt(plan.direct_charge(1, partition=False) // left) + 1
    return tolerance if tolerance <= plan.rows else None


def _best_threshold(clues: list[Floats], delta: float, risk: float) -> tuple[float, float]:
    """The best bound that these runs suggest, and the middle of the thresholds that give it."""
    runs = len(clues[0])
    thresholds = np.unique(np.quantile(np.concatenate(clues), np.linspace(0, 1, 201)))
    likely, unlikely = ((each[:, None] >= thresholds).sum(axis=0) for each in clues)
    bounds = _epsilon(likely, unlikely, runs, delta, risk)
    return float(bounds.max()), float(np.median(thresholds[bounds == bounds.max()]))


def _epsilon(
    likely: ArrayLike, unlikely: ArrayLike, runs: int, delta: float, risk: float
) -> Floats:
    excess = np.maximum(at_least(likely, runs, risk / 2) - delta, 1e-300)
    return np.log(excess / at_most(unlikely, runs, risk / 2))
