"""Refusals. Each is decided from public state alone, so its words are safe to show to anyone."""

from typing import Any

import numpy as np


def in_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


def in_percent(share: float) -> str:
    """A share of the budget, to three digits."""
    return f"{np.format_float_positional(100 * share, precision=3, fractional=False, trim='-')}%"


class RefusalError(Exception):
    code = "refused"


class PolicyError(RefusalError):
    """The policy is invalid or buys nothing. `suggestion` is a nearby one that works, if any."""

    code = "policy_refused"

    def __init__(self, detail: str, suggestion: dict[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.suggestion = suggestion


class BudgetExhaustedError(RefusalError):
    code = "budget_exhausted"


class QuotaExhaustedError(RefusalError):
    code = "quota_exhausted"


class TooCostlyError(RefusalError):
    code = "cost_too_high"


class UnsupportedError(RefusalError):
    """The dataset's mechanism has no such kind of answer."""

    code = "unsupported"
