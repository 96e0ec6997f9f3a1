"""The commands that read a file or a database and need no server: `schema` and `check`."""

import json
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import sources
from app.cli.errors import Exit, Failure
from app.cli.options import with_flags
from app.cli.output import print_json, say, warn

if TYPE_CHECKING:
    from app.ingest import Encoded, ReadOptions
    from app.schema import Schema


def _flag(kind: type, text: str, metavar: str) -> Any:
    option = typer.Option(help=text, metavar=metavar, rich_help_panel="If the file is ambiguous")
    return Annotated[kind | None, option]


File = Annotated[
    Path | None,
    typer.Argument(
        default_factory=lambda: None,
        show_default=False,
        help="CSV or TSV (zipped or not), XLSX, Parquet, Stata, SPSS or SAS.",
    ),
]
SchemaFile = Annotated[Path, typer.Option(help="The schema, as a JSON file.")]
READER_FLAGS = {
    "sheet": _flag(str, "The workbook's sheet, by name or number from 1.", "SHEET"),
    "encoding": _flag(str, "Such as cp1252 or shift_jis.", "NAME"),
    "delimiter": _flag(str, "A character, or tab, comma, semicolon, pipe.", "CHAR"),
    "decimal": _flag(str, "The decimal mark in numbers.", ".|,"),
    "date_order": _flag(str, "How to read 01/02/2024.", "dmy|mdy"),
    "header_line": _flag(int, "The line that names the columns; 0 if none does.", "N"),
    "first_line": _flag(int, "The first record's line, if labels lie above it.", "N"),
    "last_line": _flag(int, "The last line of the table.", "N"),
    "blank_lines": _flag(str, "No row, or a row of NULLs.", "skip|null"),
    "totals": _flag(str, "What to do with rows labelled Total.", "skip|keep"),
    "line_breaks": _flag(str, "Lines between quotes belong to their cell.", "keep"),
    **sources.FLAGS,
}

_SHOWN_LABELS = 6


@with_flags(READER_FLAGS)
def schema(
    file: File,
    person: Annotated[
        str | None, typer.Option(help="The column that says who a row is about.", metavar="COLUMN")
    ] = None,
    protect: Annotated[
        str | None,
        typer.Option(help="Protect single rows, though an identifier repeats.", metavar="rows"),
    ] = None,
    **reader: Any,
) -> None:
    """Draft a schema from a local file or a database. Review it before you publish it."""
    options = read_options(reader | {"person": person, "protect": protect})
    origin = sources.read_request(file, reader, options)
    from app.ingest.draft import draft_schema

    if isinstance(origin, Path):
        with reading(origin):
            draft = draft_schema(origin, options)
    else:
        draft = sources.draft(origin)
    print_json(_layout(draft.schema.model_dump(mode="json", exclude_unset=True)))
    warn(draft.warnings)


@with_flags(READER_FLAGS)
def check(
    file: File,
    schema: SchemaFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print every count as JSON.")] = False,
    **reader: Any,
) -> None:
    """Read a file or a database as an upload would. The counts printed are exact, and private."""
    options = read_options(reader)
    origin = sources.read_request(file, reader, options)
    from app.ingest import read_table

    declared = load_schema(schema)
    if isinstance(origin, Path):
        with reading(origin):
            read = read_table(origin, declared, options)
        noun, warnings = "file", read.warnings
    else:
        with sources.loaded(origin, declared) as cells:
            noun, read, warnings = "source", cells.table, cells.warnings
    counts = _counts(read, declared)
    if as_json:
        dropped = {} if declared.person is None else {"dropped": read.dropped}
        print_json(
            json.dumps({"rows": read.rows, **dropped, "columns": counts}, ensure_ascii=False)
        )
    else:
        say(_summary(noun, read.rows, counts))
    warn(warnings)


def read_options(flags: dict[str, Any]) -> "ReadOptions":
    """The reader's options among a command's arguments."""
    from pydantic import ValidationError

    from app.ingest import DraftOptions, ReadOptions

    kind = DraftOptions if "person" in flags else ReadOptions
    try:
        return kind(**{name: flags.get(name) for name in kind.model_fields})
    except ValidationError as error:
        first = error.errors()[0]
        flag = str(next(iter(first["loc"]), "person")).replace("_", "-")
        reason = first["msg"].removeprefix("Value error, ")
        raise Failure(f"--{flag}: {reason}.", Exit.USAGE) from None


def load_schema(path: Path) -> "Schema":
    from pydantic import ValidationError

    from app.schema import Schema

    try:
        # From bytes, json tells UTF-8 from the UTF-16 that PowerShell's ">" writes.
        return Schema.model_validate(json.loads(path.read_bytes()))
    except OSError as error:
        raise Failure(f"Cannot read the schema {path}: {error.strerror}.") from None
    except ValidationError as error:
        faults = [
            f"- {'.'.join(map(str, fault['loc'])) or 'schema'}: "
            + fault["msg"].removeprefix("Value error, ")
            for fault in error.errors()[:20]
        ]
        raise Failure("\n".join([f"The schema {path} is not valid:", *faults])) from None
    except (ValueError, RecursionError) as error:
        raise Failure(f"The schema {path} is not JSON in UTF-8: {error}.") from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a refusal of the file, or a failure to open it, into the command's failure."""
    from app.ingest import FileRefusedError

    try:
        if path.exists() and not path.is_file():
            raise Failure(f"{path} is a folder or a pipe. Give the path of a saved file.")
        yield
    except FileRefusedError as error:
        raise Failure(str(error)) from None
    except OSError as error:
        raise Failure(f"Cannot read {path}: {error.strerror}.") from None


def _counts(table: "Encoded", schema: "Schema") -> dict[str, dict[str, int]]:
    import numpy as np

    from app.schema import NULL_LABEL

    counts = {}
    for column, cells in zip(schema.columns, table.codes[: len(schema.columns)], strict=True):
        null = NULL_LABEL
        while null in column.labels:
            null = f"({null})"
        labels = column.labels + [null] * column.nullable
        sums = np.zeros(len(labels), np.int64)
        np.add.at(sums, cells, 1 if table.counts is None else table.counts)
        counts[column.name] = dict(zip(labels, sums.tolist(), strict=True))
    return counts


def _summary(noun: str, rows: int, counts: dict[str, dict[str, int]]) -> str:
    from app.ingest.problems import plural, shown

    lines = [f"The {noun} fits the schema: {plural(rows, 'row')}."]
    for name, cells in counts.items():
        used = sorted((label for label in cells if cells[label]), key=lambda label: -cells[label])
        top = [f"{shown(label)} {cells[label]:,}" for label in used[:_SHOWN_LABELS]]
        more = ", ..." if len(used) > _SHOWN_LABELS else ""
        lines.append(f"{shown(name)}: {len(used):,} of {len(cells):,} cells used")
        lines.append(f"    {', '.join(top)}{more}")
    return "\n".join(lines)


def _layout(declared: dict[str, Any]) -> str:
    """JSON that is easy to edit: a line for each short column, and for each value of a long one."""

    def member(pair: tuple[str, Any]) -> str:
        text = f"  {json.dumps(pair[0])}: {json.dumps(pair[1], ensure_ascii=False)}"
        if pair[0] not in ("edges", "exact"):
            return text
        return textwrap.fill(text, 92, subsequent_indent="    ", break_on_hyphens=False)

    def spell(column: dict[str, Any]) -> str:
        ordered = {key: column[key] for key in sorted(column, key=lambda key: key == "nullable")}
        text = json.dumps(ordered, ensure_ascii=False)
        if len(text) > 96 and "values" in column:
            text = json.dumps(ordered, ensure_ascii=False, indent=2)
        elif len(text) > 96:
            text = "{\n" + ",\n".join(map(member, ordered.items())) + "\n}"
        return "    " + text.replace("\n", "\n    ")

    parts = ['  "columns": [\n' + ",\n".join(map(spell, declared["columns"])) + "\n  ]"]
    parts += [member(pair) for pair in declared.items() if pair[0] != "columns"]
    return "{\n" + ",\n".join(parts) + "\n}"
