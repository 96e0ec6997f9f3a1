"""Why a command stops, in the command line's words and with its exit codes."""

import re
from enum import IntEnum

import halfspace
from app.cli.policy import FIELDS, as_flags
from halfspace.quote import buys_groups


class Exit(IntEnum):
    FAILED = 1
    USAGE = 2
    REFUSED_FOR_BUDGET = 3
    NOT_ALLOWED = 4
    UNREACHABLE = 5
    CLOSED_PIPE = 141


class Failure(Exception):
    """Printed as a plain message, with no traceback."""

    def __init__(self, message: str, exit_code: Exit = Exit.FAILED) -> None:
        super().__init__(message)
        self.exit_code = exit_code


_EXITS = {
    halfspace.InterfaceError: Exit.USAGE,
    halfspace.BudgetError: Exit.REFUSED_FOR_BUDGET,
    halfspace.CostError: Exit.REFUSED_FOR_BUDGET,
    halfspace.AuthenticationError: Exit.NOT_ALLOWED,
    halfspace.ForbiddenError: Exit.NOT_ALLOWED,
    halfspace.UnavailableError: Exit.UNREACHABLE,
    halfspace.InternalError: Exit.UNREACHABLE,
}
_MESSAGES = {
    "unauthorized": "The server does not accept HALFSPACE_TOKEN: "
    "it is mistyped, replaced or revoked.",
    "forbidden": "Only the admin may do this, and HALFSPACE_TOKEN holds an analyst's token.",
}
# What the API calls things, and what a user of the command line has to type for them.
_WORDS = {
    "not_found": ("your list of datasets", "`halfspace status`"),
    "duplicate_upload": ("allow_duplicate=true", "--allow-duplicate"),
    "not_new_people": ("new_people", "--new-people"),
    "cost_too_high": ("the cost limit", "--max-cost"),
}


def exit_code(error: halfspace.Error) -> Exit:
    if _policy_faults(error):
        return Exit.USAGE
    # A preparation that failed has no code, and waiting will not mend it.
    return Exit.UNREACHABLE if error.code == "not_ready" else _EXITS.get(type(error), Exit.FAILED)


def explain(error: halfspace.Error) -> str:
    code, problem, message = error.code, error.problem, str(error)
    if code is None or code in _MESSAGES:
        return _MESSAGES[code] if code else message
    if faults := _policy_faults(error):
        return "\n".join(faults)
    if code in _WORDS:
        message = message.replace(*_WORDS[code])
    if suggestion := problem.get("suggestion"):
        message = re.sub(r" is \{.*\}, which", "", message) + f"\nTo use it: {as_flags(suggestion)}"
    if offer := problem.get("offer"):
        message += f"\n--tolerance {offer['tolerance']} {buys_groups(offer)}"
    # A detail may start with a user's name for something, whose case has to stay.
    return message if "\n" in problem["detail"] else f"Refused: {message}"


def _policy_faults(error: halfspace.Error) -> list[str]:
    flags = {f"policy.{name}": "--" + name.replace("_", "-") for name in FIELDS}
    flags |= {"max_epsilon": "--max-epsilon", "max_delta": "--max-delta"}
    faults = (fault for fault in error.problem.get("errors", []) if fault["field"] in flags)
    return [f"{flags[fault['field']]}: {fault['message']}." for fault in faults]
