"""Draft a schema from a file. A draft comes from private rows, so it is the admin's alone."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from app.ingest.body import Expected
from app.ingest.header import looks_numeric
from app.ingest.options import ReadLimits, ReadOptions, option
from app.ingest.problems import FileRefusedError, Findings, listed, refusal, shown
from app.ingest.profile import Profile
from app.ingest.propose import Proposer
from app.ingest.source import Source, with_source
from app.ingest.table import no_rows, read_table
from app.schema import MAX_COLUMNS, Schema, fold

REVIEW = (
    "This draft was read from private rows, and a schema is public. Review every name, category "
    "and range, and keep only what you could have declared without seeing the data."
)
_COUNT_NAMES = {"count", "n", "freq", "frequency"}


@dataclass(frozen=True)
class Draft:
    schema: Schema
    warnings: list[str]
    rows: int = 0
    """The file's rows, before any cap on a person."""


def draft_schema(
    path: Path,
    options: ReadOptions = ReadOptions(),  # noqa: B008 (frozen)
    limits: ReadLimits = ReadLimits(),  # noqa: B008
) -> Draft:
    """A schema that reads the file under the same options: it is tried before it is returned."""
    draft = with_source(path, None, options, limits, partial(_draft, options))
    checked = read_table(path, draft.schema, options, limits)
    conventions = [warning for warning in checked.warnings if " were read with " in warning]
    return Draft(
        draft.schema, [*draft.warnings, *conventions, REVIEW], checked.rows + checked.dropped
    )


def _draft(options: ReadOptions, source: Source) -> Draft:
    findings = source.findings
    positions = _usable_positions(source, options)
    profiles = [Profile(source.names[at], options) for at in positions]
    rows = 0
    for batch in source.records(Expected(positions)):
        rows += len(batch)
        for profile, cells in zip(profiles, batch.columns, strict=True):
            profile.add(cells, batch.lines)
    if not rows and not findings.problems:
        raise no_rows()
    declared = _declare(profiles, source.delimiter, findings)
    if findings.problems:
        raise FileRefusedError(findings.problems)
    if not declared["columns"]:
        raise _nothing_to_declare(findings)
    try:
        return Draft(Schema.model_validate(declared), findings.warnings)
    except ValidationError as error:
        message = f"The draft is no valid schema: {error.errors()[0]['msg']}."
        raise refusal("no_draft", message, "Draft from fewer columns.") from None


def _usable_positions(source: Source, options: ReadOptions) -> list[int]:
    warn = source.findings.warnings.append
    times = Counter(map(fold, source.names))
    named = [at for at, name in enumerate(source.names) if fold(name)]
    if any(not fold(name) for name in source.names[: max(named, default=0)]):
        warn("Columns with no name were left out.")
    reasons = {
        "the header repeats their names": lambda at: times[fold(source.names[at])] > 1,
        "their names are too long": lambda at: len(source.names[at]) > 500,
        "they hold no single values": lambda at: at in source.unreadable,
        f"a schema has at most {MAX_COLUMNS}": lambda at: at in named[MAX_COLUMNS:],
    }
    for reason, applies in reasons.items():
        if unfit := list(filter(applies, named)):
            warn(f"Columns were left out as {reason}: {listed(source.names[at] for at in unfit)}.")
            named = sorted(set(named) - set(unfit))
    if not named:
        raise _nothing_to_declare(source.findings)
    numeric = [name for name in source.names if looks_numeric(name)]
    if numeric and source.header_line and options.header_line is None:
        warn(
            f"Line {source.header_line} was taken for the header, though it holds "
            f"{listed(numeric, 3)}. If it is a record, add a header or set {option('header_line')}."
        )
    return named


def _declare(profiles: list[Profile], delimiter: str | None, findings: Findings) -> dict[str, Any]:
    proposers = [Proposer(profile, findings) for profile in profiles]
    proposers = [proposer for proposer in proposers if not proposer.unusable()]
    marks = {mark for proposer in proposers if (mark := proposer.evident_mark())}
    # Where commas part the cells, a point is the usual mark. The trial reading has the last word.
    usual = marks.pop() if len(marks) == 1 else "." if delimiter == "," and not marks else None
    typed = [proposer.typed(usual) for proposer in proposers]
    missing: set[str] = set()
    for proposer, proposal in zip(proposers, typed, strict=True):
        missing |= proposal.missing if proposal else proposer.category_markers()
    columns, used = [], set()
    for proposer, known in zip(proposers, typed, strict=True):
        if (proposal := known or proposer.category(missing)) is None:
            continue
        name = proposer.profile.name
        nullable = {"nullable": True} if proposer.profile.empty or proposal.missing else {}
        columns.append({"name": name, **proposal.fields, **nullable})
        used |= proposal.missing
        if fold(name) in _COUNT_NAMES and proposal.fields["type"] == "integer":
            findings.warnings.append(
                f"If {shown(name)} says how many rows a line stands for, take it out of `columns` "
                "and name it as `count_column`."
            )
    if used:
        findings.warnings.append(f"Taken to mean a missing value: {listed(sorted(used))}.")
    return {"columns": columns, **({"missing": sorted(used)} if used else {})}


def _nothing_to_declare(findings: Findings) -> FileRefusedError:
    message = " ".join(["No column is fit for a schema.", *findings.warnings[:10]])
    return refusal("no_draft", message, "Write the schema by hand.")
