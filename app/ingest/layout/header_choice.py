"""Choose the header, and with it the delimiter or the sheet, so that no record has a say.

With a schema, the header is the first line that names all its columns. Records lie below that.
"""

from dataclasses import replace
from statistics import mode

from app.ingest.layout.header import Header, find_header, first_naming, no_header
from app.ingest.limits import ReadLimits, check_columns
from app.ingest.options import ReadOptions, option
from app.ingest.problems import FileRefusedError, plural, refusal
from app.ingest.rows import Row
from app.schema import Schema


class HeaderChoice:
    """Takes the file's first rows under each delimiter, or from each sheet."""

    def __init__(self, schema: Schema | None, options: ReadOptions, limits: ReadLimits) -> None:
        self.options, self.limits = options, limits
        self.wanted = None if schema is None else schema.file_columns
        self.names = (schema and schema.file and schema.file.names) or self.wanted
        self.discreet = schema is not None and schema.person is not None
        self.found: dict[str, Header] = {}
        self._earliest: dict[str, int | None] = {}

    def add(self, key: str, rows: list[Row]) -> None:
        line = self.options.header_line
        if header := self._made_up(rows) if line == 0 else find_header(rows, self.wanted, line):
            self.found[key] = header
            if self.wanted and line is None:
                self._earliest[key] = first_naming(rows, self.wanted)

    def _made_up(self, rows: list[Row]) -> Header | None:
        """The header of a file that has none. Its score is how many first records it fits."""
        records = [row for row in rows if row.filled and row.line >= (self.options.first_line or 0)]
        if not records:
            return None
        usual = mode(len(row.cells) for row in records)
        names = self.names or [f"column_{at + 1}" for at in range(usual)]
        fitting = sum(len(row.cells) == len(names) for row in records[: 2 if self.names else None])
        score = (1, fitting) if self.names else (len(names) > 1, fitting, len(names))
        return Header(Row(rows[0].line - 1, names), [], records, score)

    def best(self, *, among_sheets: bool = False) -> list[str]:
        """The delimiters or sheets whose headers fit best."""
        line = self.options.header_line
        if not self.found:
            message = (
                "The line is empty." if line else "The file is empty, or begins with blanks only."
            )
            remedy = f"Check the export, or set {option('header_line')}."
            raise refusal("no_rows", message, remedy, line or None)
        scores = {
            key: head.score[: 1 if among_sheets else None] for key, head in self.found.items()
        }
        best = [key for key, score in scores.items() if score == max(scores.values())]
        header = self.found[best[0]]
        check_columns(len(header.row.cells), self.limits, header.row.line)
        if self.wanted is not None and not header.score[0]:
            raise FileRefusedError([no_header(header, self.wanted, self.discreet)])
        if line == 0 and self.names and not among_sheets:
            self._require_one_delimiter(len(self.names))
        earlier = [self._earliest.get(key) for key in (best[:1] if among_sheets else self.found)]
        if (first := min(filter(None, earlier), default=header.row.line)) < header.row.line:
            message = f"Both this line and line {header.row.line} name the schema's columns."
            raise refusal("ambiguous_header", message, f"Set {option('header_line')}.", first)
        return best

    def _require_one_delimiter(self, width: int) -> None:
        # Whichever of the first two records is replaced, the other still speaks for its delimiter.
        fitting = sum(bool(header.score[1]) for header in self.found.values())
        if len(self.found) > 1 and width > 1 and fitting != 1:
            some = "More than one" if fitting else "No"
            message = f"{some} separator parts the first lines into {plural(width, 'cell')}."
            remedy = f"Set {option('delimiter')}, or list the file's columns under `file.names`."
            raise refusal("no_header", message, remedy, 1)


def with_row_names(header: Header) -> Header:
    """R writes a name before each row, and no cell above them in the header."""
    width, rows = len(header.row.cells), [row.cells for row in header.below if row.filled]
    named = all(len(cells) == width + 1 and cells[-1].strip() for cells in rows)
    if not named or min(width, len(rows)) < 2 or len({cells[0] for cells in rows}) < len(rows):
        return header
    return replace(header, row=Row(header.row.line, ["", *header.row.cells]), row_names=True)
