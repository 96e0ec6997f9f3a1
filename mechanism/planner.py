"""From a row count and a policy to a plan. It touches no data."""

from functools import lru_cache
from typing import Any

from mechanism.domain import Domain
from mechanism.errors import PolicyError
from mechanism.median import MedianPlan
from mechanism.median_planner import plan_median
from mechanism.plan import Plan
from mechanism.policy import MAX_ROWS, Policy


@lru_cache(maxsize=32)
def make_plan(rows: int, policy: Policy, domain: Domain | None = None) -> Plan:
    if not 1 <= rows <= MAX_ROWS:
        raise PolicyError("a table needs at least one row, and fewer than 2^62")
    if (plan := plan_median(rows, policy)) is None:
        raise PolicyError("this policy buys nothing")
    return plan


def load_plan(document: dict[str, Any]) -> Plan:
    return MedianPlan.from_json(document)


def compare(rows: int, policy: Policy, domain: Domain | None = None) -> dict[str, Any]:
    plan = make_plan(rows, policy, domain)
    return {"rows": rows, "policy": plan.policy.to_json(), "plan": plan.describe()}
