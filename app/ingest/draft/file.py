"""Draft a schema from a file: profile its columns, declare them, and try the result."""

from pathlib import Path

import numpy as np

from app.ingest.draft.columns import lacks_header, usable_positions
from app.ingest.draft.placeholders import codes_off_scale
from app.ingest.draft.profile import Profile
from app.ingest.draft.propose import Proposer
from app.ingest.draft.schema import REVIEW, Draft, Profiled, declared_from
from app.ingest.draft.trial import tried
from app.ingest.layout.body import Expected
from app.ingest.limits import ReadLimits
from app.ingest.markers import UNCALCULATED
from app.ingest.options import DraftOptions, ReadOptions, option
from app.ingest.people.identifiers import MissingIdentifiers, person_keys
from app.ingest.people.repeated_identifiers import IdentifierScan
from app.ingest.problems import Findings, Problem
from app.ingest.rows import bare, distinct
from app.ingest.source import Source, opened
from app.ingest.table import no_rows, try_draft
from app.ingest.values.faults import describe
from app.ingest.values.parser import Fault


def draft_schema(
    path: Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    limits: ReadLimits = ReadLimits(),  # noqa: B008
) -> Draft:
    """A schema that reads the file: it is tried before it is returned.

    It states how the file is written, so only `last_line` has to be given again.
    """
    notes, options = [], DraftOptions.of(options)
    with opened(path, None, options, limits) as source:
        headless = lacks_header(source)
    if headless:
        options = options.model_copy(update={"header_line": 0})
        notes.append(
            "The first line reads as a record, so the file may have no header. Rename the columns "
            f"in `columns` and in `file.names`. If it is a header, set {option('header_line')}."
        )
    codes: dict[str, set[str]] = {}

    def profile(person: str | None) -> Profiled:
        with opened(path, None, options, limits) as source:
            read = _profile(person, codes, source)
        if codes or not (found := _codes_off_scale(read.profiles)):
            return read
        codes.update(found)
        return profile(person)

    read, declared = declared_from(profile, options)
    schema = tried(
        declared, lambda each: try_draft(path, each, options, limits), read.source.findings
    )
    names = [each.name for each in read.profiles]
    return Draft(schema, [*notes, *read.source.findings.warnings, REVIEW], read.rows, names)


def _profile(person: str | None, codes: dict[str, set[str]], source: Source) -> Profiled:
    """With the name of the `person` column, people are counted in place of rows."""
    findings, options = source.findings, source.options
    findings.discreet = person is not None
    positions = usable_positions(source, options)
    profiles = [
        Profile(name := source.names[at], options, source.labels.get(at), codes.get(name, set()))
        for at in positions
    ]
    rows, people = 0, set[int]()
    watched = [name if at in positions else "" for at, name in enumerate(source.names)]
    scan = IdentifierScan([] if person else watched, None)
    for batch in source.records(Expected(positions)):
        rows, owners = rows + len(batch), None
        scan.add(dict(zip(positions, batch.columns, strict=True)))
        if person is not None:
            texts, which = distinct(batch.columns[[p.name for p in profiles].index(person)])
            spelt = person_keys(texts)
            keys = np.array(list(map(hash, spelt.to_pylist())), np.int64)
            # Rows with no identifier may all be one person's.
            keys[MissingIdentifiers([]).among(bare(texts), spelt)] = 0
            owners = keys[which]
            people.update(keys[: 20_000 if len(people) < 20_000 else 0].tolist())
        for profile, cells in zip(profiles, batch.columns, strict=True):
            profile.add(cells, batch.lines, owners)
    if not rows and not findings.problems:
        raise no_rows()
    for profile in profiles:
        if UNCALCULATED in profile.values:
            kind, message, remedy = describe(Fault.SHEET_ERROR, None, [UNCALCULATED], "")
            findings.problems.append(Problem(kind, None, profile.name, message, remedy))
    # A few people with many rows each make no small file.
    few = max(len(people), min(rows, 20))
    return Profiled(source, profiles, rows, rows if person is None else few, scan.identifiers())


def _codes_off_scale(profiles: list[Profile]) -> dict[str, set[str]]:
    return {
        each.name: codes
        for each in profiles
        if each.labels
        and Proposer(each, Findings()).numeric
        and (codes := codes_off_scale(each.labels.by_code, each.values) - each.no_answers)
    }
