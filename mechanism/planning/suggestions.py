"""The nearest policy that works, for one that does not.

Accuracy and the mechanism give way first. Epsilon rises only when nothing else helps, and delta and
confidence never change.
"""

from collections.abc import Iterator
from dataclasses import replace

from mechanism.domain import Domain
from mechanism.paper import basic
from mechanism.paper.planning import PAPERS
from mechanism.planning.catalogue import attempt, projected
from mechanism.policy import MAX_EPSILON, MechanismName, Policy, round_accuracies
from mechanism.privacy.baselines import BASELINES, queries_bought
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.plan import Plan

FEW = 10
"""A policy that buys fewer hard queries than this is not worth a table's budget."""

COARSE = 0.05
"""No looser accuracy than this is suggested for `median` to someone who asked for a tight one."""

# `median` is slow to plan, so it is tried only where Gaussian noise buys this many queries.
_WORTH_A_COIN = 500
_MOST_COINS = 4
# A projection has to beat a guarantee by this factor to be preferred to it.
_DOUBT = 2


def nearest(rows: int, policy: Policy, domain: Domain | None) -> Plan | None:
    """The plan of the suggested policy. Making it is the proof that the policy works."""
    if policy.mechanism in PAPERS:
        for candidate in _paper_variants(policy, domain):
            if plan := attempt(rows, candidate, domain):
                return plan
        policy = replace(policy, mechanism="median", m=None)
    elif policy.accuracy is None:
        policy = replace(policy, expected_queries=None)
    for candidate in _practical_variants(rows, policy):
        if (plan := attempt(rows, candidate)) and worthwhile(plan):
            return plan
    larger = (epsilon for epsilon in _round_epsilons() if epsilon > policy.epsilon)
    for epsilon in (policy.epsilon, *larger):
        loosest = replace(policy, epsilon=epsilon, accuracy=0.5)
        if plan := attempt(rows, replace(loosest, mechanism=best_baseline(rows, loosest)[0])):
            return plan
    return None


def worthwhile(plan: Plan) -> bool:
    """It buys more than a few hard queries and, if it is `median`, should beat the baselines."""
    if not isinstance(plan, MedianPlan):
        return plan.max_hard >= FEW
    _, bought = best_baseline(plan.rows, plan.policy)
    return plan.max_hard >= FEW and projected(plan) > _DOUBT * bought


def best_baseline(rows: int, policy: Policy) -> tuple[MechanismName, int]:
    """The one that buys more queries at the policy's accuracy, and how many. Laplace wins a tie."""
    bought = queries_bought(rows, policy)
    name = max(BASELINES, key=bought.__getitem__)
    return name, bought[name]


def _paper_variants(policy: Policy, domain: Domain | None) -> Iterator[Policy]:
    if domain is None or domain.size < 2:
        return
    if (k := policy.expected_queries) is not None:
        policy = replace(policy, expected_queries=max(k, 2, int(policy.epsilon / 2) + 1))
    variants = [policy]
    if policy.mechanism == "paper-basic" and (largest := basic.largest_m(domain.size)):
        variants.append(replace(policy, m=min(policy.m or largest, largest)))
    for variant in variants:
        yield variant
        yield replace(variant, accuracy=None)


def _practical_variants(rows: int, policy: Policy) -> Iterator[Policy]:
    yield policy
    if policy.accuracy is None:
        yield from (
            replace(policy, mechanism=name, expected_queries=None) for name in BASELINES[::-1]
        )
        return
    yield replace(policy, mechanism=best_baseline(rows, policy)[0])
    looser = [
        replace(policy, accuracy=each) for each in round_accuracies() if each > policy.accuracy
    ]
    if policy.mechanism == "median":
        fine = (each for each in looser if (each.accuracy or 0) <= COARSE)
        hopeful = (each for each in fine if best_baseline(rows, each)[1] >= _WORTH_A_COIN)
        yield from (each for _, each in zip(range(_MOST_COINS), hopeful, strict=False))
    else:
        yield from looser
    yield from (replace(each, mechanism=best_baseline(rows, each)[0]) for each in looser)


def _round_epsilons() -> Iterator[float]:
    for exponent in range(-4, 3):
        for digit in (1, 2, 5):
            if (epsilon := float(f"{digit}e{exponent}")) <= MAX_EPSILON:
                yield epsilon
