"""The sheets of an XLSX workbook, as streams of rows.

The XML is read here, as it unpacks, because each library misreads some workbooks in silence, and
holds whatever a small file unpacks to: 1 GB for a file of 300 KB with one long cell.

- python-calamine 0.12 and fastexcel 0.22 give an empty cell for #DIV/0!, and an empty one or a 0
  for a formula that was never calculated. fastexcel also aborts the process on one far cell.
- openpyxl 3.1 streams only in read-only mode, which shows no table's totals and no merged cells.
  It takes East Asian and Thai dates for plain numbers.
- DuckDB's wheel has no reader of workbooks: it downloads one when asked.
"""

import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from urllib.parse import unquote
from xml.parsers import expat

from app.ingest.formats.number_formats import BUILT_IN, as_shown, format_kind
from app.ingest.formats.signatures import unsupported
from app.ingest.limits import ReadLimits, check_unpacked, row_too_long
from app.ingest.problems import damaged, too_large

Attributes = dict[str, str]

MOST_DEPTH = 100

_CHUNK_BYTES = 1 << 16
_MOST_NAMES = 5_000
_MOST_ELEMENTS = 500_000
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, expat.ExpatError, OSError, RuntimeError),
    *(LookupError, ValueError, OverflowError),
)


class Workbook:
    def __init__(self, archive: zipfile.ZipFile, limits: ReadLimits) -> None:
        self.archive, self.limits = archive, limits
        # Unpacking stops at the declared size, so a part cannot be larger than it says.
        check_unpacked(sum(part.file_size for part in archive.infolist()), limits)
        # Part names are URIs, and their case does not count.
        self._parts = {_part_key(part.filename): part for part in archive.infolist()}
        book = self._links("", "").get("officeDocument")
        if book is None or not book.endswith(".xml") or book.startswith(("word/", "ppt/")):
            raise unsupported("a ZIP archive or a document, but not an XLSX workbook")
        links = self._links(*posixpath.split(book))
        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        self._epoch_1904 = False
        self.uncalculated = False
        """Whether its writer left the formulas for the next program to calculate."""
        self.manual = False
        """Whether formulas are calculated only on request, so that results may be out of date."""
        for tag, attributes in self._elements(book):
            if tag == "workbookPr":
                self._epoch_1904 |= attributes.get("date1904") in ("1", "true")
            elif tag == "calcPr":
                self.uncalculated = attributes.get("fullCalcOnLoad") in ("1", "true")
                self.manual = attributes.get("calcMode") == "manual"
                self.manual |= attributes.get("calcCompleted") in ("0", "false")
            elif tag == "sheet":
                link = next((text for key, text in attributes.items() if key.endswith(":id")), "")
                name = unescaped(attributes.get("name", ""))
                self.sheets[name] = links.get(link, "")
                if attributes.get("state", "visible") != "visible":
                    self.hidden.add(name)
        strings, styles = links.get("sharedStrings", ""), links.get("styles", "")
        self.strings = self._strings(strings) if strings in self._parts else []
        self._styles = self._number_styles(styles) if styles else {}

    def parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None],
        text: Callable[[str], None],
    ) -> Iterator[int]:
        """Feed a part to the handlers, pausing after each chunk with its length."""
        names: dict[str, str] = {}  # The parser keeps every tag's name for as long as it lives.
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = text
        parser.StartDoctypeDeclHandler = _refuse_entities
        try:
            member = self._parts[_part_key(part)]
            with self.archive.open(member) as stream:
                if member.compress_type not in (0, zipfile.ZIP_DEFLATED):
                    raise damaged("workbook")
                while chunk := stream.read(_CHUNK_BYTES):
                    parser.Parse(chunk)
                    if len(names) > _MOST_NAMES:
                        raise damaged("workbook")
                    yield len(chunk)
                parser.Parse(b"", True)
        except _DAMAGE:
            raise damaged("workbook") from None
        yield 0

    def number(self, text: str, style: str | None) -> str:
        """A stored number as what its cell shows: a date, a time, a padded code or a number."""
        return as_shown(text, self._styles.get(style), self._epoch_1904)

    def totals(self, sheet: str) -> list[tuple[str, int]]:
        """Each of the sheet's tables that declares rows of totals: its range, and how many."""
        tables = [
            attributes
            for _, kind, part in self._relations(*posixpath.split(self.sheets[sheet]))
            if kind == "table"
            for tag, attributes in self._elements(part)
            if tag == "table"
        ]
        counts = ((table.get("ref", ""), table.get("totalsRowCount", "")) for table in tables)
        return [(ref, int(rows)) for ref, rows in counts if re.fullmatch("[1-9]", rows)]

    def _elements(self, part: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        size = 0
        for length in self.parse(
            part, lambda tag, attributes: found.append((local(tag), attributes)), _ignore, _ignore
        ):
            size += length
            if len(found) > _MOST_ELEMENTS or size > self.limits.held_bytes // 8:
                remedy = "Copy the table into a new workbook, or save it as CSV."
                raise too_large(
                    "The workbook's formatting", self.limits.held_bytes // 8, "bytes", remedy
                )
        return found

    def _links(self, folder: str, name: str) -> dict[str, str]:
        """The parts that a part refers to, by the link's id and by its type."""
        relations = self._relations(folder, name)
        return {key: part for link, kind, part in relations for key in (link, kind)}

    def _relations(self, folder: str, name: str) -> list[tuple[str, str, str]]:
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        return [
            (
                link.get("Id", ""),
                link.get("Type", "").rpartition("/")[2],
                _part_key(posixpath.join(folder, link["Target"].replace("\\", "/"))),
            )
            for _, link in (self._elements(listing) if _part_key(listing) in self._parts else ())
            if "Target" in link
        ]

    def _number_styles(self, part: str) -> dict[str | None, str]:
        """The look of each style that changes what a number means."""
        kinds = dict(BUILT_IN)
        formats: list[str] = []
        section = ""
        for tag, attributes in self._elements(part):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                kinds[attributes.get("numFmtId", "")] = format_kind(
                    attributes.get("formatCode", "")
                )
            elif (section, tag) == ("cellXfs", "xf"):
                formats.append(attributes.get("numFmtId", "0"))
        styles: dict[str | None, str] = {
            str(at): kind for at, number in enumerate(formats) if (kind := kinds.get(number))
        }
        return styles | ({None: styles["0"]} if "0" in styles else {})

    def _strings(self, part: str) -> list[str]:
        strings: list[str] = []
        pieces: list[str] = []
        wanted = phonetic = False
        depth = 0

        def start(tag: str, _: Attributes) -> None:
            nonlocal wanted, phonetic, depth
            if (depth := depth + 1) > MOST_DEPTH:
                raise ValueError("elements nested too deeply")
            phonetic |= local(tag) == "rPh"
            wanted = local(tag) == "t" and not phonetic

        def end(tag: str) -> None:
            nonlocal wanted, phonetic, depth
            wanted, depth = False, depth - 1
            phonetic &= local(tag) != "rPh"
            if local(tag) == "si":
                strings.append(unescaped("".join(pieces)))
                pieces.clear()

        def text(piece: str) -> None:
            if wanted:
                pieces.append(piece)

        held = self.limits.held_bytes
        if self._parts[part].file_size > held:
            raise too_large("The workbook's text", held, "bytes", "Save the sheet as CSV.")
        known = unbroken = 0
        for length in self.parse(part, start, end, text):
            unbroken = length if len(strings) > known else unbroken + length
            known = len(strings)
            if unbroken > self.limits.line_bytes + _CHUNK_BYTES:
                raise row_too_long(None, self.limits)
            if 64 * known > held:  # Python's cost of keeping a string, however short.
                raise too_large("The workbook's text", held // 64, "texts", "Save it as CSV.")
        return strings


def local(tag: str) -> str:
    return tag.rpartition(":")[2]


def unescaped(text: str) -> str:
    """A workbook may write any UTF-16 unit as _x000D_."""
    if "_x" not in text:
        return text
    units = re.sub(r"_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    text = units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")
    return re.sub("[\0\ufffe\uffff]", " ", text)


def _part_key(name: str) -> str:
    return posixpath.normpath(unquote(name).replace("\\", "/")).lstrip("/").lower()


def _ignore(_: str) -> None:
    pass


def _refuse_entities(*_: object) -> None:
    raise damaged("workbook")
