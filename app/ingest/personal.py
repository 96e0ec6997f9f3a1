"""Recognise columns that identify people, by their names and by the look of their values."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from app.ingest.markers import marks_missing
from app.ingest.problems import Findings, shown
from app.ingest.rows import Row, bare, distinct

_WHO = (
    "patient|pat|pt|person|pers|p|subject|subj|usubj|participant|respondent|resp|individual|member"
    "|customer|cust|client|user|student|pupil|employee|emp|beneficiary|bene|donor|citizen|child"
)
_KEY = "id|uid|uuid|guid|identifier|key|no|nr|num|number|code|hash|ref"
_OWN_KEY = "ssn|socialsecurity|mrn|medicalrecord|nhs|nino|passport|nationalid|email(?:address)?"
_PERSON = re.compile(
    rf"(?:unique)?(?:(?:{_WHO})?(?:{_OWN_KEY})(?:{_KEY})?|(?:{_WHO})(?:{_KEY})|id(?:{_WHO}))"
    r"|id|uid|uuid|guid|identifier|username"
)
_ROLE = re.compile("patient|person|subject|participant|respondent|member|customer|client|user")
_CARER = "doctor|physician|nurse|surgeon|clinician|provider|contact|mother|father|parent|home"
_DETAIL = re.compile(
    rf"(?:{_WHO}|{_CARER})?(?:(?:first|last|middle|given|family|full|maiden|sur|fore|f|l|vor|nach)?"
    r"name|(?:tele|cell|mobile)?phone(?:no|number)?|(?:street)?address(?:line)?|iban)"
)
_PERSONAL_VALUE = re.compile(
    r"[^@\s]+@[^@\s]+\.\w{2,}|\d{3}-\d\d-\d{4}|\{?[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\}?"
    r"|(?=\d*[a-f])[0-9a-f]{24,}|\(?\d{3}\)?[ -]\d{3}-\d{4}|\+\d{1,3}[ -]\d[\d -]{6,}",
    re.IGNORECASE,
)
_WATCHED_ROWS = 200_000


def _letters(name: str) -> str:
    return re.sub(r"[\W\d_]+", "", name.lower())


def is_personal(text: str) -> bool:
    """An email address, a social security or telephone number, a UUID or a hash."""
    return len(text) < 300 and bool(_PERSONAL_VALUE.fullmatch(text))


def holds_details(name: str) -> bool:
    """Whether the column's name promises people's names, addresses or the like."""
    return bool(_DETAIL.fullmatch(_letters(name)))


def person_rank(name: str, sample: Sequence[str], values: int, rows: int) -> int:
    """How sure it is that a column of so many different values says who someone is: 0 to 4."""
    letters = _letters(name)
    many = values >= 100 or (values >= 10 and rows <= 50 * values)
    keys = 2 * sum(map(is_personal, sample)) > len(sample)
    if values >= 3 and _PERSON.fullmatch(letters):
        return 2 if re.fullmatch(_KEY, letters) else 3 if re.search(_OWN_KEY, letters) else 4
    if _ROLE.fullmatch(letters) and (many or keys):
        return 4 if keys else 2
    return int(keys and many)  # A hospital can have a UUID too, but there are few.


class Watch:
    """Looks in a file's first rows for a person who has several, where the schema expects none."""

    def __init__(self, names: list[str], sample: list[Row]) -> None:
        self.names = names
        self._seen: dict[int, list[pa.Array]] = {}
        for at, name in enumerate(names):
            texts = [row.cells[at].strip() for row in sample[:20] if at < len(row.cells)]
            if person_rank(name, texts, _WATCHED_ROWS, _WATCHED_ROWS):
                self._seen[at] = []

    @property
    def positions(self) -> list[int]:
        return list(self._seen)

    def add(self, at: int, cells: pa.Array) -> None:
        if (room := _WATCHED_ROWS - sum(map(len, self._seen[at]))) > 0:
            texts, which = distinct(cells[:room])
            self._seen[at].append(pc.utf8_slice_codeunits(bare(texts), 0, 100).take(which))

    def report(self, findings: Findings) -> None:
        for at, parts in self._seen.items():
            counted = pa.chunked_array(parts, pa.string()).value_counts()
            texts = counted.field("values")
            repeated = texts.filter(pc.greater(counted.field("counts"), 1))[:50].to_pylist()
            rows = sum(map(len, parts))
            if not all(map(marks_missing, repeated)) and person_rank(
                self.names[at], texts[:200].to_pylist(), len(texts), rows
            ):
                findings.warnings.append(
                    f"Column {shown(self.names[at])} looks like a person's identifier, and it "
                    "repeats. Privacy protects single rows, not people, unless the schema names "
                    "the column under `person`."
                )
                return
