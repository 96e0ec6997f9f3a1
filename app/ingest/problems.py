"""What is wrong with a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    kind: str
    line: int | None
    column: str | None
    message: str
    remedy: str
    count: int = 1


class FileRefusedError(Exception):
    def __init__(self, problems: list[Problem], code: str = "invalid_file") -> None:
        super().__init__("\n".join(f"{p.message} {p.remedy}" for p in problems))
        self.problems = problems
        self.code = code
