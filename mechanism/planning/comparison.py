"""One policy under every mechanism, and which of them to use."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mechanism.domain import Domain
from mechanism.errors import PolicyError, in_rows
from mechanism.paper.plan import PaperPlan
from mechanism.planning.catalogue import PLAN_TYPES, guaranteed, planned, projected
from mechanism.planning.outlook import likely_error, prospects, study_error, too_small
from mechanism.planning.suggestions import COARSE, FEW, best_baseline, worthwhile
from mechanism.policy import Policy
from mechanism.privacy.baselines import BASELINES
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.plan import Plan


def comparison(plan: Plan, asked: Policy, domain: Domain | None) -> dict[str, Any]:
    """`plan` is the one for `asked`. Each entry is what changing only `mechanism` would give."""
    plans: dict[str, Plan] = {}
    entries: dict[str, dict[str, Any]] = {}
    for name in PLAN_TYPES:
        policy = replace(asked, mechanism=name, m=asked.m if name == "paper-basic" else None)
        try:
            plans[name] = planned(plan.rows, policy, domain)
        except PolicyError as error:
            entries[name] = offer(None, domain, str(error))
        else:
            entries[name] = offer(plans[name], domain, None)
    best = recommended(plans, asked, domain) or plan
    return {
        "rows": plan.rows,
        "policy": plan.policy.to_json(),
        "plan": plan.describe(),
        "mechanisms": entries,
        "recommended": best.policy.mechanism,
        "recommended_policy": best.policy.in_place_of(asked),
        "advice": [*_choice(plan, best, asked), *prospects(best, domain), *_cautions(plan, asked)],
    }


def offer(plan: Plan | None, domain: Domain | None, reason: str | None) -> dict[str, Any]:
    """What one mechanism buys, or the `reason` why it has no plan."""
    reach = projected(plan) if isinstance(plan, MedianPlan) else None
    return {
        "available": plan is not None,
        "queries": guaranteed(plan) if plan else 0,
        "expected_queries": reach,
        "expected_queries_basis": None if reach is None else "projection",
        "accuracy": plan.policy.accuracy if plan else None,
        "error_bound": plan.bound if plan else None,
        "likely_error": likely_error(plan, domain) if plan else None,
        "too_small": too_small(plan, domain) if plan else None,
        "reason": reason,
    }


def recommended(plans: dict[str, Plan], asked: Policy, domain: Domain | None) -> Plan | None:
    """Never one of the paper's: wherever they run, Laplace noise answers as many queries."""
    baselines = (plans[name] for name in BASELINES if name in plans)
    baseline = min(baselines, key=lambda each: (each.bound, -each.max_hard), default=None)
    median = plans.get("median")
    if not isinstance(median, MedianPlan) or baseline is None:
        return baseline or median
    pays, reach = worthwhile(median), projected(median)
    # With no guarantee asked for, what counts is the error that analysts are likely to see.
    error = likely_error(median, domain)
    if asked.accuracy is None and asked.expected_queries:
        pays = pays and error < likely_error(baseline) and reach >= asked.expected_queries
    elif asked.accuracy is None:
        pays = pays and (median.bound <= COARSE * median.rows or error <= study_error(median))
    return median if pays else baseline


def summary(plan: Plan) -> str:
    """What a plan buys, as a phrase."""
    each = f"within {in_rows(plan.bound)} (accuracy {plan.policy.accuracy:g})"
    if isinstance(plan, MedianPlan):
        return (
            f"a projected {projected(plan):,} typical queries {each}, "
            f"and {plan.max_hard:,} whatever is asked"
        )
    if isinstance(plan, PaperPlan):
        return f"up to {plan.guesses[-1]:,} queries {each}"
    return f"{plan.max_hard:,} {'query' if plan.max_hard == 1 else 'queries'} {each}"


def _choice(plan: Plan, best: Plan, asked: Policy) -> Iterator[str]:
    name = best.policy.mechanism
    yield f"Use {name}: it answers {summary(best)}."
    if name != asked.mechanism:
        yield f"With {asked.mechanism}, this policy answers {summary(plan)}."
    if name == "median":
        other, queries = best_baseline(best.rows, best.policy)
        yield (
            f"At that accuracy {other} answers exactly {queries:,}. The projection assumes a table "
            "and queries like a census's; queries that the model gets wrong use the budget sooner."
        )
    elif asked.mechanism == "median":
        yield (
            "Here median answers more queries only at a much looser accuracy."
            if worthwhile(plan)
            else "Here median's survey and checks are unlikely to repay what they cost."
        )
        yield "Independent noise offers no synthetic table and no unchecked answers."


def _cautions(plan: Plan, asked: Policy) -> Iterator[str]:
    if isinstance(plan, PaperPlan):
        if not plan.describe()["usefulness_theorem_applies"]:
            yield (
                "m is below the paper's equation 1, so its usefulness theorem does not apply: "
                "answers keep their promise, but a hard one may leave no database, which halts it."
            )
    else:
        reach = projected(plan) if isinstance(plan, MedianPlan) else plan.max_hard
        if reach < (wanted := asked.expected_queries or FEW):
            remedy = "a looser accuracy" if 2 * plan.bound + 1 < plan.rows else "a larger epsilon"
            yield f"This policy buys fewer than {wanted:,} queries; {remedy} buys more."
    if asked.accuracy is None:
        yield "No accuracy was given, so each mechanism has chosen its own."
    if plan.policy.mechanism != "laplace" and plan.policy.delta_for(plan.rows) * plan.rows >= 1:
        yield "delta is at least 1/rows, which would allow a few rows to be revealed; lower it."
