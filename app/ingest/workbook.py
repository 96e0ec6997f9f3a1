"""The sheets of an XLSX workbook, as streams of rows.

The XML is read as it unpacks. Libraries that load a sheet whole allocate the rectangle that its
cells span, which a tiny file can make enormous, and they turn error cells into empty ones.
"""

import datetime as dt
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from xml.parsers import expat

from app.ingest.options import ReadLimits
from app.ingest.problems import TYPED, damaged, too_large
from app.ingest.unpack import check_unpacked, endless, unsupported

Attributes = dict[str, str]

MOST_DEPTH = 100

_CHUNK_BYTES = 1 << 16
_MOST_NAMES = 5_000
_MOST_ELEMENTS = 500_000
_DATE_FORMATS = {*range(14, 18), 22, *range(27, 32), 36, *range(50, 59)}
_TIME_FORMATS = {*range(18, 22), *range(32, 36), 45, 46, 47}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, expat.ExpatError, OSError, RuntimeError),
    *(LookupError, ValueError, OverflowError),
)


class Workbook:
    def __init__(self, archive: zipfile.ZipFile, limits: ReadLimits) -> None:
        self.archive, self.limits = archive, limits
        # Unpacking stops at the declared size, so a part cannot be larger than it says.
        check_unpacked(sum(part.file_size for part in archive.infolist()), limits)
        names = set(archive.namelist())
        book = self._links("", "").get("officeDocument") if "_rels/.rels" in names else None
        if book is None or not book.endswith(".xml") or book.startswith(("word/", "ppt/")):
            raise unsupported("a ZIP archive or a document, but not an XLSX workbook")
        links = self._links(*posixpath.split(book))
        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        self._epoch_1904 = False
        for tag, attributes in self._elements(book):
            if tag == "workbookPr":
                self._epoch_1904 |= attributes.get("date1904") in ("1", "true")
            elif tag == "sheet":
                link = next((text for key, text in attributes.items() if key.endswith(":id")), "")
                name = attributes.get("name", "")
                self.sheets[name] = links.get(link, "")
                if attributes.get("state", "visible") != "visible":
                    self.hidden.add(name)
        self.strings = self._strings(links["sharedStrings"]) if "sharedStrings" in links else []
        self._styles = self._number_styles(links["styles"]) if "styles" in links else {}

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
            with self.archive.open(part) as stream:
                if self.archive.getinfo(part).compress_type not in (0, zipfile.ZIP_DEFLATED):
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
        look = self._styles.get(style)
        if look is None and text.isdigit():
            return text
        value = float(text)
        if look == "date" and 0 <= value < 2_957_000:
            # Excel's 1900 has a 29 February, so the days before it are counted from a day later.
            epoch = dt.datetime(1899, 12, 30 + (value < 60))
            epoch = dt.datetime(1904, 1, 1) if self._epoch_1904 else epoch
            moment = epoch + dt.timedelta(milliseconds=round(value * 86_400_000))
            return TYPED + moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")
        if look == "time" and 0 <= value < 1e6:
            minutes, seconds = divmod(round(value * 86_400), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value)).zfill(len(look) if look and look.isdigit() else 0)
        # Excel shows 15 digits: a sum stored as 0.30000000000000004 is 0.3 to its author.
        return text if text.isdigit() else f"{TYPED}{value:.15g}"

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
        links = {}
        for _, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/")
            links[link.get("Id", "")] = links[link.get("Type", "").rpartition("/")[2]] = target
        return links

    def _number_styles(self, part: str) -> dict[str | None, str]:
        """For each style that changes what a number means: "date", "time", or a row of zeros."""
        looks = dict.fromkeys(map(str, _DATE_FORMATS), "date")
        looks |= dict.fromkeys(map(str, _TIME_FORMATS), "time")
        formats: list[str] = []
        section = ""
        for tag, attributes in self._elements(part):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                looks[attributes.get("numFmtId", "")] = _look(attributes.get("formatCode", ""))
            elif (section, tag) == ("cellXfs", "xf"):
                formats.append(attributes.get("numFmtId", "0"))
        styles: dict[str | None, str] = {
            str(at): look for at, number in enumerate(formats) if (look := looks.get(number))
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
        if part in self.archive.namelist() and self.archive.getinfo(part).file_size > held:
            raise too_large("The workbook's text", held, "bytes", "Save the sheet as CSV.")
        known = unbroken = 0
        for length in self.parse(part, start, end, text):
            unbroken = length if len(strings) > known else unbroken + length
            known = len(strings)
            if unbroken > self.limits.line_bytes + _CHUNK_BYTES:
                raise endless(None, self.limits)
            if 64 * known > held:  # Python's cost of keeping a string, however short.
                raise too_large("The workbook's text", held // 64, "texts", "Save it as CSV.")
        return strings


def local(tag: str) -> str:
    return tag.rpartition(":")[2]


def unescaped(text: str) -> str:
    """Excel writes a control character as _x000D_."""
    if "_x" not in text:
        return text
    return re.sub(r"_x(00[0-7][0-9A-Fa-f])_", lambda code: chr(int(code[1], 16)), text)


def _look(code: str) -> str:
    if re.fullmatch("0{2,30}", code):
        return code
    letters = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', "", code[:255].lower())
    if re.search("[dy]|mmm", letters):
        return "date"
    return "time" if re.search("[hs]", letters) else ""


def _ignore(_: str) -> None:
    pass


def _refuse_entities(*_: object) -> None:
    raise damaged("workbook")
