"""Draft a schema from a file. A draft comes from private rows, so it is the admin's alone."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.ingest.body import Expected
from app.ingest.cells import Fault
from app.ingest.faults import describe
from app.ingest.header import locate
from app.ingest.headings import Rank, names_others
from app.ingest.markers import UNCALCULATED, marks_missing
from app.ingest.naming import lacks_header, nothing_to_declare, usable_positions
from app.ingest.options import DraftOptions, ReadLimits, ReadOptions, option
from app.ingest.people import Nobody, person_keys
from app.ingest.personal import NAMES
from app.ingest.placeholders import codes_off_scale
from app.ingest.problems import FileRefusedError, Findings, Problem, listed, plural, refusal, shown
from app.ingest.profile import Profile
from app.ingest.propose import Proposal, Proposer
from app.ingest.repeats import Watch
from app.ingest.rows import bare, distinct
from app.ingest.scale import rarity
from app.ingest.source import Source, with_source
from app.ingest.table import no_rows, try_draft
from app.ingest.witnesses import proven
from app.schema import Schema, fold

REVIEW = (
    "This draft was read from private rows, and a schema is public. Review every name, category "
    "and range, and keep only what you could have declared without seeing the data."
)
_COUNT_NAMES = {"count", "n", "freq", "frequency"}
_SURVEY_WEIGHT = re.compile(r"(?i)weight|wg?h?t|gewicht|pond|poids|peso")
_CAPS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True)
class Draft:
    schema: Schema
    warnings: list[str]
    rows: int = 0
    """The file's rows, before any cap on a person."""
    file_columns: list[str] = field(default_factory=list)
    """The columns that could be named as the person's."""


@dataclass(frozen=True)
class Profiled:
    source: Source
    profiles: list[Profile]
    rows: int
    people: int
    """Exact only while it is small."""
    identifiers: list[str] = field(default_factory=list)
    """The columns that were found to identify people and to repeat, the likeliest first."""


def draft_schema(
    path: Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    limits: ReadLimits = ReadLimits(),  # noqa: B008
) -> Draft:
    """A schema that reads the file: it is tried before it is returned.

    It states how the file is written, so only `last_line` has to be given again.
    """
    notes, options = [], DraftOptions.of(options)
    if with_source(path, None, options, limits, lacks_header):
        options = options.model_copy(update={"header_line": 0})
        notes.append(
            "The first line reads as a record, so the file may have no header. Rename the columns "
            f"in `columns` and in `file.names`. If it is a header, set {option('header_line')}."
        )
    read = with_source(path, None, options, limits, partial(_profile, None, {}))
    identifiers = [_named(options.person, read)] if options.person else read.identifiers
    owner = next(iter(identifiers), None) or _likeliest_owner(read, options)
    codes = {
        profile.name: codes_off_scale(profile.labels.by_code, profile.values)
        for profile in read.profiles
        if profile.labels and Proposer(profile, Findings()).numeric
    }
    if owner or any(codes.values()):
        again = with_source(path, None, options, limits, partial(_profile, owner, codes))
        # A column that is only doubted makes no value less rare than its rows make it.
        people = again.people if identifiers else read.people
        read = replace(again, people=people, identifiers=identifiers)
    findings = read.source.findings
    if owner and not identifiers:
        findings.warnings.append(
            f"Column {shown(owner)} could say who each row is about, so a value that goes with "
            "only a few of its values counts as rare."
        )
    counts = _counts(read)
    declared = declare(replace(read, profiles=[p for p in read.profiles if p is not counts]))
    rows = read.rows
    if counts:
        declared["count_column"] = counts.name
        rows = sum(int(text) * lines for text, lines in counts.values.items())
    if findings.problems:
        raise FileRefusedError(findings.problems)
    if not declared["columns"]:
        raise nothing_to_declare(findings)
    names = [profile.name for profile in read.profiles]
    if identifiers and not options.protect:
        person = Proposer(read.profiles[names.index(identifiers[0])], findings)
        declared |= declare_person(person, declared["columns"], findings)
    if rarity(read.people) == 1:
        findings.warnings.append("The file is so small that even a value of one row is declared.")
    schema = _tried(path, declared, options, limits)
    return Draft(schema, [*notes, *findings.warnings, REVIEW], rows, names)


def _named(person: str, read: Profiled) -> str:
    """The file's own spelling of the column that the admin names."""
    names, findings = [profile.name for profile in read.profiles], Findings()
    [at] = locate(names, [person], read.source.header_line, findings)
    if at is None or findings.problems:
        raise FileRefusedError(findings.problems)
    return names[at]


def _counts(read: Profiled) -> Profile | None:
    """The column that the file weights its cases by, if it says how many rows a line stands for."""
    weight = next((each for each in read.profiles if each.name == read.source.weight), None)
    if weight is None:
        return None
    said = f"The file weights its cases by {shown(weight.name)}"
    whole = not weight.empty and not weight.overflowed and all(map(str.isdigit, weight.values))
    if whole and not _SURVEY_WEIGHT.search(weight.name):
        read.source.findings.warnings.append(
            f"{said}, so a line stands for that many rows. If each line is one person with a "
            "survey weight, move it from `count_column` to `columns`, or only a part of each "
            "person is protected."
        )
        return weight
    read.source.findings.warnings.append(
        f"{said}. That looks like a survey weight, so each line is one row, and counts are not "
        "weighted. If it says how many rows a line stands for, name it as `count_column`."
    )
    return None


def _likeliest_owner(read: Profiled, options: DraftOptions) -> str | None:
    """With no identifier, a column whose values could be people. Rarity is counted in those."""
    proposers = [Proposer(profile, Findings()) for profile in read.profiles]
    if options.protect or _people_known(proposers):
        return None
    doubted = [
        each
        for each in proposers
        if len(each.real) >= 20
        and (each.may_be_people or each.look in NAMES)
        and not names_others(each.profile.name)
    ]
    return min(doubted, key=lambda each: len(each.real)).profile.name if doubted else None


def _people_known(proposers: list[Proposer]) -> bool:
    """A bare `id` that never repeats may only number the rows."""
    return any(
        each.person_rank > Rank.LIKELY or (each.person_rank is Rank.LIKELY and each.repeats)
        for each in proposers
    )


def _tried(
    path: Path, declared: dict[str, Any], options: ReadOptions, limits: ReadLimits
) -> Schema:
    """The schema, without the `constant` columns that the trial finds to vary."""
    try:
        schema = Schema.model_validate(declared)
    except ValidationError as error:
        message = f"The draft is no valid schema: {error.errors()[0]['msg']}."
        raise refusal("no_draft", message, "Draft from fewer columns.") from None
    try:
        try_draft(path, schema, options, limits)
    except FileRefusedError as error:
        if any(problem.kind != "not_constant" for problem in error.problems):
            raise
        for problem in error.problems:
            declared["person"]["constant"].remove(problem.column)
        return Schema.model_validate(declared)
    return schema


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
    watch = Watch([] if person else watched, None)
    for batch in source.records(Expected(positions)):
        rows, owners = rows + len(batch), None
        watch.add(dict(zip(positions, batch.columns, strict=True)))
        if person is not None:
            texts, which = distinct(batch.columns[[p.name for p in profiles].index(person)])
            spelt = person_keys(texts)
            keys = np.array(list(map(hash, spelt.to_pylist())), np.int64)
            keys[Nobody([]).among(bare(texts), spelt)] = 0  # They may all be one person's rows.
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
    return Profiled(source, profiles, rows, rows if person is None else few, watch.identifiers())


def likeliest_person(profiles: list[Profile]) -> Proposer | None:
    """The likeliest of the identifiers that repeat."""
    proposers = [Proposer(profile, Findings()) for profile in profiles]
    repeating = [p for p in proposers if p.repeats and p.person_rank]
    return max(repeating, key=lambda proposer: proposer.person_rank, default=None)


def declare_person(
    person: Proposer, columns: list[dict[str, Any]], findings: Findings
) -> dict[str, Any]:
    name = person.profile.name
    if gaps := person.profile.empty + sum(person.profile.values[text] for text in person.markers):
        findings.warnings.append(
            f"Column {shown(name)} has no identifier in {plural(gaps, 'row')}, so an upload will "
            "be refused. Every row must be someone's: fill its gaps, or delete those rows."
        )
    counts = sorted(person.real.values()) or [1]
    usual = counts[max(min(len(counts) * 95 // 100, len(counts) - person.rare), 0)]
    most = next((cap for cap in _CAPS if cap >= usual), _CAPS[-1])
    findings.warnings.append(
        f"Column {shown(name)} is taken to say who each row is about, so the draft proposes "
        f"`person`; for another column, set {option('person')}. Its `max_rows` and `constant` are "
        "public: choose them from what you know of the data, not from its rows."
    )
    constant = [column["name"] for column in columns]
    return {"person": {"column": name, "max_rows": most, "constant": constant}}


def declare(read: Profiled) -> dict[str, Any]:
    source, findings = read.source, read.source.findings
    proposers = [Proposer(profile, findings, read.people) for profile in read.profiles]
    options = DraftOptions.of(source.options)
    known = options.person is not None or _people_known(proposers)
    identifiers = {*read.identifiers, options.person}
    proposers = [
        each
        for each in proposers
        if not each.unusable(
            each.profile.name in identifiers, known, not known and not options.protect
        )
    ]
    witnesses = [
        {mark: proposer.profile.witnesses[mark] for mark in proposer.profile.numbers}
        for proposer in proposers
        if proposer.numeric
    ]
    usual = next(iter(proven(witnesses)), None)
    # Where commas part the cells, the mark is a point unless something speaks against it.
    if source.delimiter == "," and not any(each[","].found for each in witnesses if "," in each):
        usual = "."
    typed = [proposer.typed(usual) for proposer in proposers]
    missing: set[str] = set()
    for proposer, proposal in zip(proposers, typed, strict=True):
        missing |= set(filter(marks_missing, proposal.missing if proposal else proposer.markers))
    columns, used, conventions = [], set[str](), set[tuple[str, str]]()
    for proposer, known in zip(proposers, typed, strict=True):
        if proposal := known or proposer.category(missing):
            columns.append(_column(proposer.profile, proposal, findings))
            used.update(filter(marks_missing, proposal.missing))
            conventions.update(proposal.conventions.items())
    declared: dict[str, Any] = {"columns": columns}
    if clamped := [column["name"] for column in columns if column.get("clamp")]:
        findings.warnings.append(
            f"No rare value sets a range, so the few beyond it count in the end cells of "
            f"{listed(clamped)}. Widen each range to what the column could hold."
        )
    if used:
        findings.warnings.append(f"Taken to mean a missing value: {listed(sorted(used))}.")
        declared["missing"] = sorted(used)
    # Where columns disagree, each has witnesses of its own for the reader to find.
    times = Counter(name for name, _ in conventions)
    inferred = source.inferred | {
        name: way for name, way in sorted(conventions) if times[name] == 1
    }
    layout: dict[str, Any] = inferred | source.options.model_dump(
        exclude_none=True, exclude={"last_line", "person", "protect"}
    )
    if source.options.header_line == 0 and source.sample:
        layout["names"] = source.names
    if options.protect:
        declared["protect"] = options.protect
    return declared | ({"file": layout} if layout else {})


def _column(profile: Profile, proposal: Proposal, findings: Findings) -> dict[str, Any]:
    column = {"name": profile.name, **proposal.fields}
    if own := sorted(text for text in proposal.missing if not marks_missing(text)):
        column["missing"] = own
    if profile.empty or proposal.missing or "unreadable" in column:
        column["nullable"] = True
    if fold(profile.name) in _COUNT_NAMES and column["type"] == "integer":
        findings.warnings.append(
            f"If {shown(profile.name)} says how many rows a line stands for, take it out of "
            "`columns` and name it as `count_column`."
        )
    return column
