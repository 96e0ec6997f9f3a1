"""From a guess or a noisy count to an `Answer` with its ranges. It sees released values only."""

import numpy as np

from mechanism.estimates import likely_count, likely_factor
from mechanism.model.estimator import Model
from mechanism.predicates import Predicate
from mechanism.privacy.plan import Plan
from mechanism.privacy.proofs import proved_count
from mechanism.records import Answer, Kind, Tally
from mechanism.rules import Rules
from mechanism.tabulation import NoisyTable


def exact(
    plan: Plan, predicate: Predicate, kind: Kind = "easy", impossible: Rules = ()
) -> Answer | None:
    """The answer, if the schema proves it. It needs no reservation, no model and no budget."""
    count = proved_count(plan, predicate, impossible)
    return None if count is None else proved(kind, count)


def proved(kind: Kind, count: int) -> Answer:
    only = count, count
    interval = None if kind == "unchecked" else only
    unclipped = count if kind == "direct" else None
    return Answer(kind, count, interval, stderr=0.0, likely=only, unclipped=unclipped, exact=True)


def easy(plan: Plan, guess: int, stderr: float | None) -> Answer:
    """A guess that the coin has passed. With no `stderr`, only the guarantee can be said of it."""
    interval = around(plan, guess, plan.bound)
    return _guessed("easy", guess, stderr, plan.policy.confidence, interval)


def unchecked(model: Model, predicate: Predicate, plan: Plan, impossible: Rules = ()) -> Answer:
    """The guess without the coin: free, and promised nothing."""
    if answer := exact(plan, predicate, "unchecked", impossible):
        return answer
    guess, stderr = plan.appraise(model, predicate)
    return _guessed("unchecked", guess, stderr, plan.policy.confidence, (0, plan.ceiling))


def hard(
    plan: Plan, predicate: Predicate, tally: Tally, noisy: int, measured: NoisyTable | None
) -> Answer:
    """The answer for what `Plan.release` drew."""
    count, sigma = clamped(plan, noisy), plan.hard_sigma(tally)
    return Answer(
        "hard",
        count,
        around(plan, count, plan.bound),
        plan.hard_charges(tally),
        plan.cut(predicate, count),
        stderr=sigma,
        likely=around(plan, count, min(radius_of(plan, sigma), plan.bound)),
        unclipped=noisy,
        table=measured,
    )


def bought(plan: Plan, noisy: int, sigma: float, radius: int) -> Answer:
    """The law of its noise is known, so its likely range is its interval."""
    count = clamped(plan, noisy)
    interval = around(plan, count, radius)
    return Answer("direct", count, interval, stderr=sigma, likely=interval, unclipped=noisy)


def recalled(
    plan: Plan, kind: Kind, count: int, interval: tuple[int, int], stderr: float | None
) -> Answer:
    """A stored answer, first given as `kind`, as a repeat with the ranges that it had."""
    if kind == "easy":
        return _guessed(kind, count, stderr, plan.policy.confidence, interval).repeated()
    likely = interval
    if kind == "hard" and stderr is not None:
        likely = around(plan, count, min(radius_of(plan, stderr), plan.bound))
    return Answer("repeat", count, interval, stderr=stderr, likely=likely)


def radius_of(plan: Plan, sigma: float) -> int:
    """One count's noise is within this, at the policy's confidence."""
    return int(plan.noise_radii(sigma, np.ones(1, np.int64))[0])


def clamped(plan: Plan, count: int) -> int:
    return min(max(count, 0), plan.ceiling)


def around(plan: Plan, count: int, radius: int) -> tuple[int, int]:
    return max(count - radius, 0), min(count + radius, plan.ceiling)


def _guessed(
    kind: Kind, guess: int, stderr: float | None, confidence: float, within: tuple[int, int]
) -> Answer:
    if stderr is None:
        stderr = max(guess - within[0], within[1] - guess) / likely_factor(confidence)
        likely = within
    else:
        likely = likely_count(guess, stderr, confidence, within)
    return Answer(kind, guess, within if kind == "easy" else None, stderr=stderr, likely=likely)
