"""A lower confidence bound on epsilon, from many runs on two neighbouring tables.

If an event has chances P and Q on two neighbours, the promise needs P ≤ e^epsilon · Q + delta. The
event is chosen on one set of runs and its chances are bounded on another.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mechanism.audit.losses import Floats
from mechanism.audit.rates import at_least, at_most
from mechanism.audit.target import FLAGGED, FixedGuess, Target, table_with
from mechanism.marginals import Measurement
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.coin import SCALE
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.noise import Noise
from mechanism.privacy.table import PrivateTable
from mechanism.privacy.tails import gaussian_sigma
from mechanism.records import Tally

CLUES = ("survey", "verdicts", "hard counts", "direct count", "everything")

# The coin is at its steepest where about two verdicts in three are hard.
_STEEPEST = 2 / 3
_PROBES = 400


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
    flagged, error = plan.rows // 2, steepest_error(plan, noise)
    tables = table_with(flagged + 1, plan.rows), table_with(flagged, plan.rows)
    delta, queries = plan.policy.delta_for(plan.rows), patience * plan.max_hard

    def sample(table: PrivateTable, count: int) -> Floats:
        lives = (target(plan, table, noise) for _ in range(count))
        return np.array([_clues(life, flagged, error, queries) for life in lives])

    # The event is "sign · clue ≥ threshold". With the sign −1 the two tables change places.
    practice = [sample(table, runs // 2) for table in tables]
    _, sign, clue, threshold = max(
        (bound, sign, clue, threshold)
        for sign in (1, -1)
        for clue in range(len(CLUES))
        for bound, threshold in [
            _best_threshold([sign * each[:, clue] for each in practice[::sign]], delta, risk)
        ]
    )
    likely, unlikely = (
        np.sum(sign * sample(table, runs)[:, clue] >= threshold) for table in tables[::sign]
    )
    return Leak(max(float(_epsilon(likely, unlikely, runs, delta, risk)), 0), CLUES[clue])


def steepest_error(plan: MedianPlan, noise: Noise) -> int:
    """The error just below the steepest part, found by trying verdicts on a table of one's own."""
    table = table_with(0, plan.rows)

    def is_past(error: int) -> bool:
        model = FixedGuess(error)
        verdicts = [plan.judge(table, FLAGGED, model, Tally(), noise) for _ in range(_PROBES)]
        return verdicts.count(None) >= _STEEPEST * _PROBES

    return bisect_left(range(1, plan.bound + 1), True, key=is_past)


def _clues(target: Target, flagged: int, error: int, queries: int) -> list[float]:
    """Spend the whole budget. Each clue is the log-odds, were the mechanism sound, that the table
    has `flagged + 1` flagged rows and not `flagged`."""
    plan = target.plan

    def odds(offset: int, sigma: float) -> float:
        return (offset - 0.5) / sigma**2

    seen = Measurement.from_json(target.survey().content["marginals"][0])
    offsets = seen.counts[1] - flagged, plan.rows - flagged - seen.counts[0]
    survey = sum(odds(offset, seen.sigma) for offset in offsets)

    answers = target.ask(flagged - error, queries)
    hard = [answer.count for answer in answers if answer.kind == "hard"]
    x, y = plan.coin.threshold(error + 1), plan.coin.threshold(error)
    verdicts = len(hard) * math.log(x / y)
    verdicts += (len(answers) - len(hard)) * math.log((SCALE - x) / (SCALE - y))
    counts = sum(odds(count - flagged, plan.sigma) for count in hard)

    direct = 0.0
    if tolerance := _tightest_tolerance(plan, WHOLE - target.tally.spent):
        sigma = gaussian_sigma(tolerance, 1 - plan.policy.confidence)
        direct = odds(target.ask_within(tolerance).count - flagged, sigma)
    return [survey, verdicts, counts, direct, survey + verdicts + counts + direct]


def _tightest_tolerance(plan: MedianPlan, left: int) -> int | None:
    """A charge falls with the square of the tolerance. Past the rows, a count tells nothing."""
    if left <= 0:
        return None
    tolerance = math.isqrt(plan.direct_charge(1, partition=False) // left) + 1
    return tolerance if tolerance <= plan.rows else None


def _best_threshold(clues: list[Floats], delta: float, risk: float) -> tuple[float, float]:
    """The best bound that these runs suggest, and its threshold."""
    runs = len(clues[0])
    thresholds = np.unique(np.quantile(np.concatenate(clues), np.linspace(0, 1, 201)))
    likely, unlikely = ((each[:, None] >= thresholds).sum(axis=0) for each in clues)
    bounds = _epsilon(likely, unlikely, runs, delta, risk)
    return float(bounds.max()), float(thresholds[bounds.argmax()])


def _epsilon(
    likely: ArrayLike, unlikely: ArrayLike, runs: int, delta: float, risk: float
) -> Floats:
    excess = np.maximum(at_least(likely, runs, risk / 2) - delta, 1e-300)
    return np.log(excess / at_most(unlikely, runs, risk / 2))
