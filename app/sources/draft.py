"""Draft a schema from a source, by the rules for files. A draft is the admin's alone."""

from typing import Any

from pydantic import ValidationError

from app.ingest import FileRefusedError, Problem
from app.ingest.draft import REVIEW, Draft, Profiled, declare, declare_person, likeliest_person
from app.ingest.naming import nothing_to_declare, usable_positions
from app.ingest.problems import Findings, shown
from app.ingest.profile import Profile
from app.ingest.scale import rarity
from app.ingest.source import Source
from app.schema import Schema
from app.sources import people
from app.sources.cells import count_cells
from app.sources.engines.base import Field, Kind
from app.sources.errors import SourceRefusedError, no_rows
from app.sources.mixing.check import mixing
from app.sources.relation import Relation
from app.sources.tallies import profile_of

# A profile sees only some of a long column's values. These make room for a rare one that it missed.
_UNREADABLE = {"nullable": True, "unreadable": "null"}
_MENDS: dict[str, dict[str, Any]] = {
    "missing_value": {"nullable": True},
    "out_of_range": {"clamp": True},
    "undeclared_value": {"other": "other", "ordered": False},
    **dict.fromkeys(("not_number", "not_finite", "not_date", "not_time"), _UNREADABLE),
}


def draft_schema(relation: Relation) -> Draft:
    """A schema that reads the source: it is tried before it is returned."""
    try:
        return _draft(relation)
    except FileRefusedError as error:
        raise SourceRefusedError(error.problems) from None


def _draft(relation: Relation) -> Draft:
    fields, options, findings = relation.fields, relation.request.options, Findings()
    unreadable = frozenset(at for at, field in enumerate(fields) if field.kind is Kind.NESTED)
    names = [field.name for field in fields]
    # As in a file with commas, the decimal mark is a point unless something speaks against it.
    source = Source(names, None, lambda _: iter(()), findings, ",", None, unreadable, options)
    usable = [fields[at] for at in usable_positions(source, options)]
    relation.tell("Counting the rows")
    counts = ", ".join(f"COUNT({field.sql})" for field in usable)
    [(rows, *filled)] = relation.engine.rows(f"SELECT COUNT(*), {counts} FROM {relation.sql}")
    if not rows:
        raise no_rows()

    def profile(field: Field, person: Field | None = None, fair: bool = False) -> Profile:
        relation.tell(f"Reading the values of {shown(field.name)}")
        return profile_of(relation, field, rows, filled[usable.index(field)], person, fair=fair)

    suspects = {f: profile(f, fair=True) for f in people.suspects(relation) if f in usable}
    person = likeliest_person(list(suspects.values()))
    who = None if person is None else fields[names.index(person.profile.name)]
    profiles = [
        suspects[field] if field in suspects and who in (None, field) else profile(field, who)
        for field in usable
    ]
    # A few people with many rows each make no small table.
    crowd = rows if person is None else max(len(person.real), min(rows, 20))
    declared = declare(Profiled(source, profiles, rows, crowd))
    if findings.problems:
        raise SourceRefusedError(findings.problems)
    if not declared["columns"]:
        raise nothing_to_declare(findings)
    if person:
        declared |= declare_person(person, declared["columns"], findings)
    if rarity(crowd) == 1:
        findings.warnings.append("The table is so small that even a value of one row is declared.")
    schema = _tried(relation, declared, findings)
    doubts = [
        f"`check` and `upload` will refuse the query, as it may mix people: {cause}"
        for cause in mixing(relation, None if who is None else who.name)
    ]
    return Draft(schema, [*findings.warnings, *doubts, REVIEW], rows)


def _tried(relation: Relation, declared: dict[str, Any], findings: Findings) -> Schema:
    while True:
        schema = _valid(declared)
        try:
            count_cells(relation, schema)
        except SourceRefusedError as error:
            if not any([_mend(declared, each, findings) for each in error.problems]):  # noqa: C419
                raise
            if any(problem.kind != "not_constant" for problem in error.problems):
                continue
        return _valid(declared)


def _mend(declared: dict[str, Any], problem: Problem, findings: Findings) -> bool:
    """Whether the draft was changed to take what it refused."""
    name = problem.column or ""
    if problem.kind == "not_constant":
        if "person" in declared:
            declared["person"]["constant"].remove(name)
        return True
    if problem.kind == "missing_person":
        findings.warnings.append(f"But {shown(name)} has gaps: fill them, then add `person`.")
        del declared["person"]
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
    column |= _MENDS.get(problem.kind, {})
    return bool(column != before)


def _valid(declared: dict[str, Any]) -> Schema:
    try:
        return Schema.model_validate(declared)
    except ValidationError as error:
        message = f"The draft is no valid schema: {error.errors()[0]['msg']}."
        problem = Problem("no_draft", None, None, message, "Draft from fewer columns.")
        raise SourceRefusedError([problem]) from None
