"""Why a source cannot be read. Messages may quote private values, and never a password."""

from dataclasses import replace

from app.ingest import FileRefusedError, Problem


class SourceError(Exception):
    pass


class UsageError(SourceError):
    """The address, the query or the table's name is wrong on its face."""


class UnreachableError(SourceError):
    """No connection could be made, or it was lost."""


class SourceRefusedError(FileRefusedError, SourceError):
    """The rows do not fit the schema."""

    subject = "source"

    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(
            [replace(p, line=None, lines=[], message=_of_source(p.message)) for p in problems]
        )


def _of_source(message: str) -> str:
    return message.replace("The file ", "The source ").replace("The header ", "The query ")


def no_rows() -> SourceRefusedError:
    problem = Problem("no_rows", None, None, "It has no rows.", "Check the query or the table.")
    return SourceRefusedError([problem])
