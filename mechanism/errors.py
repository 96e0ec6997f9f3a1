"""Refusals. Each is decided from public state alone, so its words are safe to show to anyone."""

from typing import Any


def in_rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"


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
