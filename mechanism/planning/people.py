"""The plan for a table of people, from its noisy number of rows and its policy alone.

The count is paid for by then, and the policy cannot change, so a policy that buys nothing gives
way. Epsilon, delta, the Rényi order and the confidence never do. Nor does the kind of accounting,
under which the count was charged: `laplace` stays `laplace`, and the others never become it.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import Any

from mechanism.domain import Domain
from mechanism.planning.catalogue import attempt, planned
from mechanism.planning.comparison import comparison, offer, recommended
from mechanism.planning.outlook import prospects
from mechanism.planning.suggestions import worthwhile
from mechanism.policy import MAX_ROWS, Policy
from mechanism.privacy.plan import Plan

_PRIVATE_COUNT = (
    "The number of rows is private and the policy is public, so do not fit the policy to these "
    "figures. The server settles what it leaves open from a noisy count."
)


def plan_for_people(rows: int, policy: Policy, domain: Domain | None = None) -> Plan:
    """`policy` is from `for_people`. A `PolicyError` means that lost counts took the budget."""
    assert policy.people is not None
    choose = policy.people.choose_mechanism
    policy = replace(policy, people=replace(policy.people, choose_mechanism=False))
    if plan := _best(rows, policy, domain) if choose else attempt(rows, policy):
        return plan
    policy = replace(policy, accuracy=None, expected_queries=None)
    if plan := _best(rows, policy, domain):
        return plan
    policy = _independent(policy)
    return planned(_fewest_rows(policy), policy)


def fallback(plan: Plan, asked: Policy) -> str | None:
    """What gave way, as a sentence."""
    made = plan.policy
    named = not (asked.people and asked.people.choose_mechanism)
    enough = made.expected_queries == asked.expected_queries
    same_mechanism = made.mechanism == asked.mechanism or not named
    if enough and same_mechanism and asked.accuracy in (None, made.accuracy):
        return None
    return (
        f"At about {plan.rows:,} rows the policy as given buys nothing, so the plan is "
        f"{made.mechanism} at accuracy {made.accuracy:g}, with the same epsilon and delta."
    )


def preview(rows: int, policy: Policy, domain: Domain | None) -> dict[str, Any]:
    """`compare` for people: what the plan would be if the noisy count came out at `rows`.

    `rows` may be the exact count. So nothing is refused for it, and no part of a policy is filled
    in, recommended or suggested from it.
    """
    plan, given = plan_for_people(rows, policy, domain), policy.to_json()
    if policy.people and policy.people.choose_mechanism:
        del given["mechanism"]
    compared = comparison(plan, policy, domain)
    compared["mechanisms"][plan.policy.mechanism] = offer(plan, domain, None)
    advice = [fallback(plan, policy), *prospects(plan, domain), _PRIVATE_COUNT]
    return compared | {
        "policy": given,
        "recommended": None,
        "recommended_policy": given,
        "advice": [sentence for sentence in advice if sentence],
        "fallback": fallback(plan, policy),
    }


def _best(rows: int, policy: Policy, domain: Domain | None) -> Plan | None:
    """Under independent noise, or under `median` if the policy has that and it is the better."""
    noise = attempt(rows, _independent(policy))
    median = attempt(rows, policy) if policy.mechanism == "median" else None
    plans = (noise, median) if median and worthwhile(median) else (noise,)
    return recommended({plan.policy.mechanism: plan for plan in plans if plan}, policy, domain)


def _independent(policy: Policy) -> Policy:
    return replace(policy, mechanism="gaussian") if policy.mechanism == "median" else policy


def _fewest_rows(policy: Policy) -> int:
    """The public minimum: the fewest rows on which one query is bought.

    It is less than the standard deviation of the count's own noise, at the usual confidence.
    """
    loosest = replace(policy, accuracy=0.5)
    sizes = range(1, MAX_ROWS)
    return 1 + bisect_left(sizes, True, key=lambda rows: attempt(rows, loosest) is not None)
