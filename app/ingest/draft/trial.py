"""Try a draft on the whole table, and make room for what its profile did not show."""

from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from app.ingest.problems import FileRefusedError, Findings, Problem, listed, plural, refusal, shown
from app.schema import Schema

# These make room for rare values: those that a profile missed, and dates that lack a day.
_UNREADABLE = {"nullable": True, "unreadable": "null"}
_MENDS: dict[str, dict[str, Any]] = {
    "missing_value": {"nullable": True},
    "out_of_range": {"clamp": True},
    "undeclared_value": {"other": "other", "ordered": False},
    **dict.fromkeys(("not_number", "not_finite", "not_date", "not_time"), _UNREADABLE),
}
_OF_PEOPLE = ("not_constant", "missing_person")
"""These are found last, when every row has its cell."""


def tried(declared: dict[str, Any], read: Callable[[Schema], object], findings: Findings) -> Schema:
    """The schema, once it has been mended until `read` takes the table."""
    while True:
        schema = _valid(declared)
        try:
            read(schema)
        except FileRefusedError as error:
            if not any([_mend(declared, each, findings) for each in error.problems]):  # noqa: C419
                raise
            if any(problem.kind not in _OF_PEOPLE for problem in error.problems):
                continue
        return _valid(declared)


def _mend(declared: dict[str, Any], problem: Problem, findings: Findings) -> bool:
    """Whether the draft was changed to take what it refused."""
    name = problem.column or ""
    if problem.kind == "not_constant":
        declared["person"]["constant"].remove(name)
        return True
    if problem.kind == "missing_person":  # The draft has warned of it, and keeps `person`.
        return True
    column = next((each for each in declared["columns"] if each["name"] == name), None)
    if column is None:
        return False
    if problem.kind == "too_large":
        findings.warnings.append(f"Column {shown(name)} was left out. {problem.remedy}")
        declared["columns"].remove(column)
        if "person" in declared:
            declared["person"]["constant"].remove(name)
        return True
    before = dict(column)
    column |= (mends := _MENDS.get(problem.kind, {}))
    if column == before:
        return False
    findings.warnings.append(
        f"Column {shown(name)} was given {listed(mends)}, for {plural(problem.count, 'row')}: "
        f"{problem.message}"
    )
    return True


def _valid(declared: dict[str, Any]) -> Schema:
    try:
        return Schema.model_validate(declared)
    except ValidationError as error:
        message = f"The draft is no valid schema: {error.errors()[0]['msg']}."
        raise refusal("no_draft", message, "Draft from fewer columns.") from None
