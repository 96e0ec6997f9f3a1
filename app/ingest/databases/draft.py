"""Draft a schema from a source, by the rules for files. A draft is the admin's alone."""

from functools import partial

from app.ingest import DraftOptions, FileRefusedError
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
from app.ingest.draft.trial import tried
from app.ingest.problems import Findings, shown
from app.ingest.source import Source


def draft_schema(relation: Relation) -> Draft:
    """A schema that reads the source: it is tried before it is returned."""
    options = DraftOptions.of(relation.request.options)
    try:
        read, declared = declared_from(_Profiler(relation, options), options)
        findings = read.source.findings
        schema = tried(declared, partial(count_cells, relation), findings)
    except FileRefusedError as error:
        raise SourceRefusedError(error.problems) from None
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
            names, None, lambda _: iter(()), Findings(), ",", unreadable=nested, options=options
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
