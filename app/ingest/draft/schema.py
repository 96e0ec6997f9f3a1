"""From columns' profiles to a schema. A draft comes from private rows, so it is the admin's."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import ValidationError

from app.columns.fields import MAX_TEXT
from app.ingest.draft.columns import nothing_to_declare
from app.ingest.draft.person import declare_person, likeliest_identifier, named_person, people_known
from app.ingest.draft.profile import Profile
from app.ingest.draft.propose import Proposal, Proposer
from app.ingest.draft.scale import rarity
from app.ingest.markers import marks_missing
from app.ingest.options import DraftOptions
from app.ingest.problems import FileRefusedError, Findings, listed, shown
from app.ingest.source import Source
from app.ingest.values.format_evidence import proven
from app.schema import Schema, fold

REVIEW = (
    "This draft was read from private rows, and a schema is public. Review every name, "
    "description, category and range, and keep only what you could have declared without seeing "
    "the data."
)
_COUNT_NAMES = {"count", "n", "freq", "frequency"}
_SURVEY_WEIGHT = re.compile(r"(?i)weight|wg?h?t|gewicht|pond|poids|peso")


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


def declared_from(
    profile: Callable[[str | None], Profiled], options: DraftOptions
) -> tuple[Profiled, dict[str, Any]]:
    """A schema that is yet to be tried. `profile` reads the table, counting a column's people."""
    read = profile(None)
    named = options.person and named_person(options.person, read.profiles)
    identifiers = [named] if named else read.identifiers
    if identifiers:
        read = replace(profile(identifiers[0]), identifiers=identifiers)
    elif not options.protect and (owner := likeliest_identifier(read.profiles)):
        # A column that is only doubted makes no value less rare than its rows make it.
        read = replace(profile(owner), people=read.people)
        read.source.findings.warnings.append(
            f"Column {shown(owner)} could say who each row is about, so a value that goes with "
            "only a few of its values counts as rare."
        )
    findings, counts = read.source.findings, _counts(read)
    declared = _declare(replace(read, profiles=[p for p in read.profiles if p is not counts]))
    if findings.problems:
        raise FileRefusedError(findings.problems)
    if not declared["columns"]:
        raise nothing_to_declare(findings)
    if counts:
        declared["count_column"] = counts.name
        read = replace(read, rows=sum(int(text) * lines for text, lines in counts.values.items()))
    elif weight := read.source.weight:
        declared |= _survey_weight(weight.column, declared, findings)
    if identifiers and not options.protect:
        person = next(each for each in read.profiles if each.name == identifiers[0])
        declared |= declare_person(Proposer(person, findings), declared, findings)
    if rarity(read.people) == 1:
        findings.warnings.append("The table is so small that even a value of one row is declared.")
    return read, declared


def _counts(read: Profiled) -> Profile | None:
    """The column that the file weights its cases by, if it says how many rows a line stands for."""
    weight = read.source.weight
    if weight is None or not weight.may_be_count or _SURVEY_WEIGHT.search(weight.column):
        return None
    found = next((each for each in read.profiles if each.name == weight.column), None)
    if not found or found.empty or found.overflowed or not all(map(str.isdigit, found.values)):
        return None
    read.source.findings.warnings.append(
        f"The file weights its cases by {shown(found.name)}, so a line stands for that many rows. "
        "If each line is one person with a survey weight, move it from `count_column` to `columns` "
        "and name it as `weight`, or only a part of each person is protected."
    )
    return found


def _survey_weight(name: str, declared: dict[str, Any], findings: Findings) -> dict[str, str]:
    said = f"The file weights its cases by {shown(name)}"
    try:
        Schema.model_validate({"columns": declared["columns"], "weight": name})
    except ValidationError:
        findings.warnings.append(
            f"{said}, which was not drafted as numbers from 0. Declare it so, and name it as "
            "`weight`."
        )
        return {}
    findings.warnings.append(
        f"{said}. It was taken for a survey weight, so each line is one row. If it says how many "
        "rows a line stands for, name it as `count_column` instead."
    )
    return {"weight": name}


def _declare(read: Profiled) -> dict[str, Any]:
    source, findings = read.source, read.source.findings
    proposers = [Proposer(profile, findings, read.people) for profile in read.profiles]
    options = DraftOptions.of(source.options)
    known = options.person is not None or people_known(proposers)
    identifiers = {*read.identifiers, options.person}
    proposers = [
        each
        for each in proposers
        if not each.unusable(
            each.profile.name in identifiers, known, not known and not options.protect
        )
    ]
    evidence = [
        {mark: proposer.profile.evidence[mark] for mark in proposer.profile.numbers}
        for proposer in proposers
        if proposer.numeric
    ]
    usual = next(iter(proven(evidence)), None)
    # Where commas part the cells, the mark is a point unless something speaks against it.
    if source.delimiter == "," and not any(each[","].found for each in evidence if "," in each):
        usual = "."
    typed = [proposer.typed(usual) for proposer in proposers]
    missing: set[str] = set()
    for proposer, proposal in zip(proposers, typed, strict=True):
        missing |= set(filter(marks_missing, proposal.missing if proposal else proposer.markers))
    columns, used, conventions = [], set[str](), set[tuple[str, str]]()
    for proposer, found in zip(proposers, typed, strict=True):
        if proposal := found or proposer.category(missing):
            columns.append(_column(proposer.profile, proposal, source))
            used.update(filter(marks_missing, proposal.missing))
            conventions.update(proposal.conventions.items())
    declared: dict[str, Any] = {"columns": columns}
    if clamped := [column["name"] for column in columns if column.get("clamp")]:
        findings.warnings.append(
            "No rare value sets a range, so any beyond it, now or in a later file, count in the "
            f"end cells of {listed(clamped)}. Widen each range to what the column could hold."
        )
    if used:
        findings.warnings.append(f"Taken to mean a missing value: {listed(sorted(used))}.")
        declared["missing"] = sorted(used)
    # Where columns disagree, each has evidence of its own for the reader to find.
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


def _column(profile: Profile, proposal: Proposal, source: Source) -> dict[str, Any]:
    column = {"name": profile.name, **proposal.fields}
    label = " ".join(source.descriptions.get(profile.name, "").split())
    if label and fold(label) != fold(profile.name):
        column["description"] = label[:MAX_TEXT]
    if own := sorted(text for text in proposal.missing if not marks_missing(text)):
        column["missing"] = own
    if profile.empty or proposal.missing or "unreadable" in column:
        column["nullable"] = True
    if fold(profile.name) in _COUNT_NAMES and column["type"] == "integer":
        source.findings.warnings.append(
            f"If {shown(profile.name)} says how many rows a line stands for, take it out of "
            "`columns` and name it as `count_column`."
        )
    return column
