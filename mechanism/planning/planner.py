"""From a row count and a policy to a plan. It touches no data."""

import json
from typing import Any

from mechanism.domain import Domain
from mechanism.errors import PolicyError
from mechanism.planning.catalogue import PLAN_TYPES, planned
from mechanism.planning.comparison import comparison, summary
from mechanism.planning.suggestions import nearest
from mechanism.policy import MAX_ROWS, Policy
from mechanism.privacy.plan import FORMAT, Plan


def make_plan(rows: int, policy: Policy, domain: Domain | None = None) -> Plan:
    """The plan, or a `PolicyError` that names the nearest policy that works.

    Only the paper's mechanisms need the domain.
    """
    if not 1 <= rows <= MAX_ROWS:
        raise PolicyError("a table needs at least one row, and fewer than 2^62")
    try:
        return planned(rows, policy, domain)
    except PolicyError as error:
        if (plan := nearest(rows, policy, domain)) is None:
            raise
        suggestion = plan.policy.in_place_of(policy)
        raise PolicyError(
            f"{error}. The nearest policy that works is {json.dumps(suggestion)}, "
            f"which answers {summary(plan)}",
            suggestion,
        ) from None


def load_plan(document: dict[str, Any]) -> Plan:
    """The plan that `Plan.to_json` stored, certified again. It raises if the certificate fails."""
    if (found := document.get("format")) != FORMAT:
        raise ValueError(f"this version reads plans of format {FORMAT}, not {found}")
    return PLAN_TYPES[Policy(**document["policy"]).mechanism].from_json(document)


def compare(rows: int, policy: Policy, domain: Domain | None = None) -> dict[str, Any]:
    """The policy's plan beside every other mechanism's, with a recommendation, as JSON."""
    return comparison(make_plan(rows, policy, domain), policy, domain)
