"""Where a draft gets its names: whether the header is one, and which columns it can use."""

from collections import Counter
from itertools import count

from app.ingest.layout.header import is_record, looks_numeric, names_columns
from app.ingest.options import ReadOptions, option
from app.ingest.problems import FileRefusedError, Findings, listed, refusal
from app.ingest.rows import Row
from app.ingest.source import Source
from app.schema import MAX_COLUMNS, fold


def lacks_header(source: Source) -> bool:
    """Whether the first line is a record. Rows of labels under a header are refused."""
    rows = [row for row in source.sample if row.filled]
    line, options = source.header_line, source.options
    if line is None:
        return False
    if options.first_line is None and len(rows) > 5:
        labels = next(at for at in count() if at > 3 or not names_columns(rows[at], rows[at + 1 :]))
        if labels:
            message = f"The row looks like labels, not a record: {rows[0]}."
            remedy = (
                f"Set {option('first_line')} to {rows[labels].line} to skip it, or to "
                f"{rows[0].line} if it is a record. If it is the header, set "
                f"{option('header_line')}."
            )
            raise refusal("label_row", message, remedy, rows[0].line)
    return options.header_line is None and line == 1 and is_record(Row(1, source.names), rows)


def usable_positions(source: Source, options: ReadOptions) -> list[int]:
    warn = source.findings.warnings.append
    times, folded = Counter(source.names), list(map(fold, source.names))
    named = [at for at, name in enumerate(source.names) if fold(name)]
    if any(not fold(name) for name in source.names[: max(named, default=0)]):
        warn("Columns with no name were left out.")
    reasons = {
        "the header repeats their names": lambda at: times[source.names[at]] > 1,
        "an earlier name differs only in case": lambda at: folded.index(folded[at]) < at,
        "their names are too long": lambda at: len(source.names[at]) > 500,
        "they hold no single values": lambda at: at in source.unreadable,
        f"a schema has at most {MAX_COLUMNS}": lambda at: at in named[MAX_COLUMNS:],
    }
    for reason, applies in reasons.items():
        if unfit := list(filter(applies, named)):
            warn(f"Columns were left out as {reason}: {listed(source.names[at] for at in unfit)}.")
            named = sorted(set(named) - set(unfit))
    # If no column can be read, reading them will say why.
    if source.columnar and (legible := sorted(source.first_batch(named))) and legible != named:
        warn(
            f"Columns were left out as they hold bytes, or text that needs {option('encoding')}: "
            f"{listed(source.names[at] for at in named if at not in legible)}."
        )
        named = legible
    if not named:
        raise nothing_to_declare(source.findings)
    numeric = [name for name in source.names if looks_numeric(name)]
    if numeric and source.header_line and options.header_line is None:
        warn(
            f"Line {source.header_line} was taken for the header, though it holds "
            f"{listed(numeric, 3)}. If it is a record, add a header or set {option('header_line')}."
        )
    return named


def nothing_to_declare(findings: Findings) -> FileRefusedError:
    message = " ".join(["No column is fit for a schema.", *findings.warnings[:10]])
    return refusal("no_draft", message, "Write the schema by hand.")
