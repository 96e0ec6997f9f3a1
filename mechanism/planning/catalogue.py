"""The mechanisms by name."""

from functools import lru_cache

from mechanism.domain import Domain
from mechanism.errors import PolicyError, in_rows
from mechanism.paper.plan import PaperPlan
from mechanism.paper.planning import PAPERS, plan_paper
from mechanism.planning.median_planner import expected_reach, usual_median
from mechanism.policy import MechanismName, Policy, error_bound
from mechanism.privacy.baselines import BASELINES, GaussianPlan, LaplacePlan, plan_baseline
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.people import require_mechanism
from mechanism.privacy.plan import Plan

PLAN_TYPES: dict[MechanismName, type[Plan]] = {
    "median": MedianPlan,
    "laplace": LaplacePlan,
    "gaussian": GaussianPlan,
    "paper": PaperPlan,
    "paper-basic": PaperPlan,
}

# Building a coin is slow, and a comparison, a suggestion and an upload often want the same one.
_plan_median = lru_cache(maxsize=32)(usual_median)


def planned(rows: int, policy: Policy, domain: Domain | None = None) -> Plan:
    """The plan, or a `PolicyError` that says why not and suggests nothing."""
    require_mechanism(policy)
    if policy.mechanism in BASELINES:
        return plan_baseline(rows, policy)
    if policy.mechanism in PAPERS:
        return plan_paper(rows, policy, domain)
    if plan := _plan_median(rows, policy):
        return plan
    where = f"on {in_rows(rows)} at any accuracy"
    if accuracy := policy.accuracy:
        where = f"within {in_rows(error_bound(accuracy, rows))} (accuracy {accuracy:g} of {rows:,})"
    raise PolicyError(
        f"at epsilon {policy.epsilon:g}, the median mechanism cannot afford one hard query {where}"
    )


def attempt(rows: int, policy: Policy, domain: Domain | None = None) -> Plan | None:
    try:
        return planned(rows, policy, domain)
    except PolicyError:
        return None


def projected(plan: MedianPlan) -> int:
    """The queries that a typical workload should reach, to two digits."""
    return max(int(float(f"{expected_reach(plan):.2g}")), plan.max_hard)


def guaranteed(plan: Plan) -> int:
    """The queries that are answered whatever is asked: all of them may be hard."""
    if not isinstance(plan, PaperPlan):
        return plan.max_hard
    if plan.policy.mechanism == "paper-basic" and not plan.describe()["usefulness_theorem_applies"]:
        return 1  # the first hard answer may leave no database
    return min(plan.max_hard, plan.guesses[-1])
