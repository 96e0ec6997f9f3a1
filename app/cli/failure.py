"""How a command stops for a reason that its user can mend."""

from enum import IntEnum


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
