"""Why a source cannot be read. Messages may quote private values, and never a password."""

from dataclasses import replace

from app.ingest import Problem


class SourceError(Exception):
    pass


class UsageError(SourceError):
    """The address, the query or the table's name is wrong on its face."""


class UnreachableError(SourceError):
    """No connection could be made, or it was lost."""


class SourceRefusedError(SourceError):
    """The rows do not fit the schema."""

    def __init__(self, problems: list[Problem]) -> None:
        self.problems = [replace(p, line=None, message=_of_source(p.message)) for p in problems]
        lines = [f"- {problem}" for problem in self.problems]
        super().__init__("\n".join(["The source was refused:", *lines]))


def _of_source(message: str) -> str:
    return message.replace("The file ", "The source ").replace("The header ", "The query ")


def no_rows() -> SourceRefusedError:
    problem = Problem("no_rows", None, None, "It has no rows.", "Check the query or the table.")
    return SourceRefusedError([problem])
