"""The remedies for a revision's rows, whose schema can no longer be changed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from app.ingest.options import option
from app.ingest.problems import FileRefusedError

_REMEDIES = {
    "ambiguous_encoding": f"Set {option('encoding')}",
    "impossible_row": "Correct the row, or leave it out",
    "missing_column": "Add or rename the column",
    "missing_value": "Fill it in, or leave the row out",
    "not_boolean": "Write true/false, yes/no or 1/0",
    "not_constant": "Give all of that person's rows one value",
    "not_date": f"Write it as the first upload wrote its dates, or check {option('date_order')}",
    "not_finite": "Correct it",
    "not_number": f"Write a plain number, or check {option('decimal')}",
    "not_time": "Write it as 14:30 or 2:30 PM",
    "not_whole": "Round it",
    "out_of_range": "Correct it, or leave the row out",
    "repeated_identifier": "Keep one row for each",
    "sheet_error": "Mend the formula, recalculate the workbook and save it again",
    "undeclared_value": "Write a declared value, or leave the row out",
}


@contextmanager
def fixed_schema() -> Iterator[None]:
    """Around a reading: its refusal advises no change to the schema."""
    try:
        yield
    except FileRefusedError as error:
        error.problems = [
            replace(problem, remedy=f"{_REMEDIES[problem.kind]}: the schema is fixed.")
            if problem.kind in _REMEDIES
            else problem
            for problem in error.problems
        ]
        raise
