"""The server's errors, in the command line's words and with its exit codes."""

import re
from collections.abc import Mapping
from typing import Any

from app.cli.failure import Exit, Failure
from app.cli.policy import FIELDS, as_flags
from halfspace.rounding import percent
from halfspace.text import pointer

_EXITS = {
    "budget_exhausted": Exit.REFUSED_FOR_BUDGET,
    "quota_exhausted": Exit.REFUSED_FOR_BUDGET,
    "storage_exhausted": Exit.REFUSED_FOR_BUDGET,
    "cost_too_high": Exit.REFUSED_FOR_BUDGET,
    "unauthorized": Exit.NOT_ALLOWED,
    "forbidden": Exit.NOT_ALLOWED,
    "not_ready": Exit.UNREACHABLE,
    "rate_limited": Exit.UNREACHABLE,
    "request_timeout": Exit.UNREACHABLE,
    "internal_error": Exit.UNREACHABLE,
    "busy": Exit.UNREACHABLE,
    "unavailable": Exit.UNREACHABLE,
}
# What the API calls things, and what a user of the command line has to type for them.
_WORDS = {
    "not_found": ("your list of datasets", "`halfspace status`"),
    "duplicate_upload": ("allow_duplicate=true", "--allow-duplicate"),
    "cost_too_high": ("the cost limit", "--max-cost"),
}


class RefusedError(Failure):
    def __init__(self, error: Mapping[str, Any], text: str | None = None) -> None:
        """`error` has at least `code` and `detail`; `text` is the query that it is about."""
        super().__init__(explain(error, text), exit_code(error))
        self.error, self.code = error, error["code"]


def exit_code(error: Mapping[str, Any]) -> Exit:
    if _policy_faults(error):
        return Exit.USAGE
    return _EXITS.get(error["code"], Exit.FAILED)


def explain(error: Mapping[str, Any], text: str | None = None) -> str:
    code, detail = error["code"], error["detail"]
    if faults := _policy_faults(error):
        return "\n".join(faults)
    if code == "unauthorized":
        return "The server does not accept HALFSPACE_TOKEN: it is mistyped, replaced or revoked."
    if code == "forbidden":
        return "Only the admin may do this, and HALFSPACE_TOKEN holds an analyst's token."
    if code in _WORDS:
        detail = detail.replace(*_WORDS[code])
    if suggestion := error.get("suggestion"):
        detail = re.sub(r" is \{.*\}, which", "", detail)
        return f"{_sentence(detail)}\nTo use it: {as_flags(suggestion)}"
    lines = [_sentence(detail)]
    if text and error.get("position") is not None:
        lines += pointer(text, error["position"], error.get("length") or 1)
    if offer := error.get("offer"):
        lines.append(offered(offer))
    return "\n".join(lines)


def offered(offer: Mapping[str, Any]) -> str:
    price = f"one charge, of {percent(offer['cost'])} of the budget"
    return f"--tolerance {offer['tolerance']} buys all these groups for {price}."


def _sentence(detail: str) -> str:
    # A detail may start with a user's name for something, whose case has to stay.
    return detail if "\n" in detail else f"Refused: {detail}"


def _policy_faults(error: Mapping[str, Any]) -> list[str]:
    flags = {f"policy.{name}": "--" + name.replace("_", "-") for name in FIELDS}
    faults = (fault for fault in error.get("errors", []) if fault["field"] in flags)
    return [f"{flags[fault['field']]}: {fault['message']}." for fault in faults]
