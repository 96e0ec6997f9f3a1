"""The likely errors that analysts can expect of a plan. It is a projection, from no data."""

import math

from mechanism.domain import Domain
from mechanism.errors import in_rows
from mechanism.estimates import likely_factor
from mechanism.paper.plan import PaperPlan
from mechanism.privacy.answers import radius_of
from mechanism.privacy.budget import budget_of
from mechanism.privacy.median import MedianPlan
from mechanism.privacy.plan import Plan

STUDY_TABLES = 100
"""The cross-tabs in a modest study, for comparing mechanisms."""

_USUAL_COLUMNS = 12
# Past this share of the rows, the error swamps all but the largest groups.
_TOO_SMALL = 0.04


def likely_error(plan: Plan, domain: Domain | None = None) -> int:
    """The half-width of a typical count's likely range, in rows."""
    if isinstance(plan, PaperPlan):
        return plan.bound
    if not isinstance(plan, MedianPlan):
        return radius_of(plan, plan.direct_sigma(None))
    # The survey's noise is spread over the columns, and larger tables have larger cells. The form
    # is within a third of what eight public tables of 5,000 to 340,000 rows gave.
    noise = plan.design.sigma * (len(domain.columns) if domain else _USUAL_COLUMNS) ** 0.4
    stderr = 0.52 * noise**0.8 * plan.rows**0.2
    return min(math.ceil(likely_factor(plan.policy.confidence) * stderr), plan.bound)


def study_error(plan: Plan) -> float:
    """The same, if the plan's whole budget went on Gaussian noise for `STUDY_TABLES` tables."""
    total = max(float(budget_of(plan.policy, plan.rows).for_one_row), 1e-300)
    return likely_factor(plan.policy.confidence) * math.sqrt(STUDY_TABLES / total)


def too_small(plan: Plan, domain: Domain | None = None) -> bool:
    return likely_error(plan, domain) > _TOO_SMALL * plan.rows


def prospects(plan: Plan, domain: Domain | None = None) -> list[str]:
    """What analysts will get, in rows and in percentage points."""
    error, rows = likely_error(plan, domain), plan.rows
    points = [f"±{float(f'{min(100 * error / size, 100):.2g}'):g}" for size in (rows, rows / 10)]
    sentences = [
        f"A count will typically be within ±{in_rows(error)}, a projection: {points[0]} percentage "
        f"points on a share of the whole table, and {points[1]} in a group of a tenth of it. "
        f"The guarantee is ±{in_rows(plan.bound)}."
    ]
    if (each := plan.policy.shift) > 1:
        sentences.append(
            f"Protecting {each:,} rows a person makes the noise {each:,} times that for one row; "
            "a smaller max_rows narrows the errors, and drops more rows."
        )
    if too_small(plan, domain):
        sentences.append(
            f"At epsilon {plan.policy.epsilon:g} this table is too small to learn much from: "
            "only its largest groups will stand out from the noise."
        )
    return sentences
