"""Draft a schema from a source, by the rules for files. A draft is the admin's alone."""

from typing import Any

from pydantic import ValidationError

from app.ingest import DraftOptions, FileRefusedError, Problem
from app.ingest.databases.cells import count_cells
from app.ingest.databases.engines.base import Field, Kind
from app.ingest.databases.errors import SourceRefusedError, no_rows
from app.ingest.databases.mixing.check import mixing
from app.ingest.databases.profile import profile_of
from app.ingest.databases.relation import Relation
from app.ingest.databases.repeated_identifiers import identifiers
from app.ingest.draft.columns import usable_positions
from app.ingest.draft.profile import Profile
from app.ingest.draft.schema import REVIEW, Draft, Profiled, declared_from
from app.ingest.problems import Findings, shown
from app.ingest.source import Source
from app.schema import Schema

# A profile sees only some of a long column's values. These make room for a rare one that it missed.
_UNREADABLE = {"nullable": True, "unreadable": "null"}
_MENDS: dict[str, dict[str, Any]] = {
    "missing_value": {"nullable": True},
    "out_of_range": {"clamp": True},
    "undeclared_value": {"other": "other", "ordered": False},
    **dict.fromkeys(("not_number", "not_finite", "not_date", "not_time"), _UNREADABLE),
}
_OF_PEOPLE = ("not_constant", "missing_person")
"""These are found last, when every row has its cell."""


def draft_schema(relation: Relation) -> Draft:
    """A schema that reads the source: it is tried before it is returned."""
    try:
        return _draft(relation)
    except FileRefusedError as error:
        raise SourceRefusedError(error.problems) from None


def _draft(relation: Relation) -> Draft:
    options = DraftOptions.of(relation.request.options)
    read, declared = declared_from(_Profiler(relation, options), options)
    findings = read.source.findings
    schema = _tried(relation, declared, findings)
    if causes := mixing(relation, schema.person.column if schema.person else None):
        refusal = "`check` and `upload` will refuse the query, as it may mix people:"
        findings.warnings.append("\n- ".join([refusal, *causes]))
    names = [profile.name for profile in read.profiles]
    return Draft(schema, [*findings.warnings, REVIEW], read.rows, names)


class _Profiler:
    """Profiles every column, counting people if it is told their column."""

    def __init__(self, relation: Relation, options: DraftOptions) -> None:
        self.relation, self.options, fields = relation, options, relation.fields
        nested = frozenset(at for at, field in enumerate(fields) if field.kind is Kind.NESTED)
        names = [field.name for field in fields]
        # As in a file with commas, the decimal mark is a point unless something speaks against it.
        self.source = Source(
            names, None, lambda _: iter(()), Findings(), ",", None, nested, options
        )
        usable = [fields[at] for at in usable_positions(self.source, options)]
        relation.tell("Counting the rows")
        counts = ", ".join(f"COUNT({field.sql})" for field in usable)
        [(self.rows, *filled)] = relation.engine.rows(
            f"SELECT COUNT(*), {counts} FROM {relation.sql}"
        )
        if not self.rows:
            raise no_rows()
        self.filled = dict(zip(usable, filled, strict=True))

    def __call__(self, person: str | None) -> Profiled:
        source, rows = self.source, self.rows
        if person is None:
            found = [] if self.options.person else identifiers(self.relation, None)
            if found or self.options.person:  # All will be profiled again, so spare the engine.
                unread = [Profile(field.name, self.options) for field in self.filled]
                return Profiled(source, unread, rows, rows, found)
            return Profiled(source, [self._profile(f, None) for f in self.filled], rows, rows)
        who = next(field for field in self.filled if field.name == person)
        profiles = {field: self._profile(field, who) for field in self.filled}
        # A few people with many rows each make no small table.
        people = max(len(profiles[who].values), min(rows, 20))
        return Profiled(source, list(profiles.values()), rows, people)

    def _profile(self, field: Field, who: Field | None) -> Profile:
        self.relation.tell(f"Reading the values of {shown(field.name)}")
        owner, filled = None if field == who else who, self.filled[field]
        return profile_of(self.relation, field, self.rows, filled, owner, fair=field == who)


def _tried(relation: Relation, declared: dict[str, Any], findings: Findings) -> Schema:
    while True:
        schema = _valid(declared)
        try:
            count_cells(relation, schema)
        except SourceRefusedError as error:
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
    column |= _MENDS.get(problem.kind, {})
    return bool(column != before)


def _valid(declared: dict[str, Any]) -> Schema:
    try:
        return Schema.model_validate(declared)
    except ValidationError as error:
        message = f"The draft is no valid schema: {error.errors()[0]['msg']}."
        problem = Problem("no_draft", None, None, message, "Draft from fewer columns.")
        raise SourceRefusedError([problem]) from None
