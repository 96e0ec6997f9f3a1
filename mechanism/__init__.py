"""The mathematics of Halfspace as a library. Start at `Session`; docs/mechanism.md has an example.

The names below load on first use, so a command that needs only the schema starts without Numba or
OpenDP.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mechanism.domain import Column, Domain
    from mechanism.errors import (
        BudgetExhaustedError,
        PolicyError,
        QuotaExhaustedError,
        RefusalError,
        TooCostlyError,
        UnsupportedError,
    )
    from mechanism.estimates import Estimates
    from mechanism.marginals import Axis
    from mechanism.planning.planner import compare, load_plan, make_plan
    from mechanism.policy import People, Policy
    from mechanism.predicates import (
        EVERYTHING,
        NOTHING,
        Predicate,
        all_of,
        any_of,
        between,
        negate,
        one_of,
    )
    from mechanism.privacy.plan import Plan
    from mechanism.privacy.table import PrivateTable
    from mechanism.records import Answer
    from mechanism.session import Session
    from mechanism.sums import Sum
    from mechanism.tabulation import Checklist, Tabulation

__all__ = [
    "EVERYTHING",
    "NOTHING",
    "Answer",
    "Axis",
    "BudgetExhaustedError",
    "Checklist",
    "Column",
    "Domain",
    "Estimates",
    "People",
    "Plan",
    "Policy",
    "PolicyError",
    "Predicate",
    "PrivateTable",
    "QuotaExhaustedError",
    "RefusalError",
    "Session",
    "Sum",
    "Tabulation",
    "TooCostlyError",
    "UnsupportedError",
    "all_of",
    "any_of",
    "between",
    "compare",
    "load_plan",
    "make_plan",
    "negate",
    "one_of",
]

# The light ones first.
_HOMES = (
    "domain",
    "errors",
    "policy",
    "predicates",
    "estimates",
    "marginals",
    "tabulation",
    "sums",
    "records",
    "privacy.table",
    "privacy.plan",
    "planning.planner",
    "session",
)


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := import_module(f"mechanism.{home}"), name):
            return getattr(module, name)
    raise AttributeError(f"module 'mechanism' has no attribute {name!r}")
