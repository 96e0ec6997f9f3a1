"""From a column's profile to its declaration."""

import datetime as dt
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from app.ingest.bins import date_range, round_edges, single_values
from app.ingest.cells import TRUTHS
from app.ingest.column import ambiguity
from app.ingest.dates import parse_date, parse_formatted
from app.ingest.problems import Findings, listed, plural, shown
from app.ingest.profile import Profile, Scale, marks_missing
from app.schema import fold

_MOST_CATEGORIES = 500
_PERSONAL = {
    *("id", "uuid", "guid", "ssn", "mrn", "nhs", "passport", "iban", "email", "mail", "phone"),
    *("telephone", "mobile", "name", "surname", "firstname", "lastname", "address", "identifier"),
}
_CODES = {"zip", "zipcode", "postcode", "postal", "plz", "fips", "code", "id"}
_FORMATS = {"dmy": "%d{0}%m{0}%Y", "mdy": "%m{0}%d{0}%Y"}


@dataclass
class Proposal:
    fields: dict[str, Any]
    """The declaration, but for `name` and `nullable`."""
    missing: set[str] = field(default_factory=set)


class Proposer:
    def __init__(self, profile: Profile, findings: Findings) -> None:
        self.profile, self.findings = profile, findings
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", profile.name)
        self.words = set(re.findall(r"[^\W\d_]+", spaced.lower()))
        self.markers = set(filter(marks_missing, profile.values))
        self.real = Counter({t: n for t, n in profile.values.items() if t not in self.markers})

    def warn(self, text: str) -> None:
        self.findings.warnings.append(f"Column {shown(self.profile.name)} {text}")

    def unusable(self) -> bool:
        """Whether the column is empty, or its name and variety show that it identifies people."""
        if not self.real and not self.profile.overflowed:
            self.warn("was left out: it has no values.")
            return True
        repeats = self.real.total() / max(len(self.real), 1)
        if self.words & _PERSONAL and (repeats < 2 or (len(self.real) > 100 and repeats < 20)):
            twice = " If a person has several rows, privacy protects each row, not the person."
            self.warn(f"was left out: it looks like an identifier.{twice * (repeats > 1)}")
            return True
        return False

    def evident_mark(self) -> str | None:
        fitting = self._fitting(self.profile.numbers)
        return next(iter(fitting)) if len(fitting) == 1 else None

    def typed(self, usual_mark: str | None) -> Proposal | None:
        """A boolean, date or number; None for a column that can only be a category."""
        if self.real and not self.profile.overflowed and self._is_boolean():
            return Proposal({"type": "boolean"}, self.markers)
        if dates := self._fitting(self.profile.dates):
            order = self._choose(dates, "dates", None)
            return Proposal(self._date(dates[order], order), dates[order].strays)
        numbers = self._fitting(self.profile.numbers)
        if not numbers or self.profile.padded:
            return None
        scale = numbers[self._choose(numbers, "numbers", usual_mark)]
        if (scale.whole and (self.words & _CODES or self._is_serial(scale))) or (
            max(-scale.low, scale.high) > 1e300
        ):
            return None
        if words := sorted(text for text in scale.strays if not marks_missing(text)):
            self.warn(f"holds numbers, so {listed(words)} was taken to mean a missing value.")
        return Proposal(_numeric(scale), scale.strays)

    def category_markers(self) -> set[str]:
        # Among codes of two capitals, NA is Namibia or North America.
        coded = all(re.fullmatch("[A-Z]{2}", text) for text in self.real)
        return self.markers - {"NA"} if coded else self.markers

    def category(self, missing: set[str]) -> Proposal | None:
        """None if too few rows share their values. `missing` is what any column takes for it."""
        markers = self.category_markers()
        spellings: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for text, count in self.profile.values.items():
            if text not in markers and fold(text) and "\0" not in text:
                spellings[fold(text)][text] = count
        counts = Counter({s.most_common(1)[0][0]: s.total() for s in spellings.values()})
        rows = self.profile.filled - sum(self.profile.values[text] for text in markers)
        rare = 1 if rows < 20 else 2 if rows < 200 else 5 if rows < 10_000 else 10
        kept = {text for text, count in counts.most_common(_MOST_CATEGORIES) if count >= rare}
        if 2 * sum(counts[text] for text in kept) < rows or not kept:
            self.warn(f"was left out: {self._why_varied()}")
            return None
        # A declared value is not missing, whatever the same word means in another column.
        folded_missing = set(map(fold, missing))
        kept |= {t for s in spellings.values() for t in s if fold(t) in folded_missing}
        fields: dict[str, Any] = {"type": "category", "values": sorted(kept, key=_natural)}
        if folded := rows - sum(counts[text] for text in kept):
            fields["other"] = next((text for text in kept if fold(text) == "other"), "other")
            self.warn(f"has rare values: {plural(folded, 'row')} will count as `other`.")
        return Proposal(fields, markers)

    def _why_varied(self) -> str:
        texts = list(self.real)[:200]
        if texts and all(re.fullmatch(r"\d\d?\W\w+\W\d\d", text) for text in texts):
            return "its dates have two-digit years. Declare it as a `date` with a `format`."
        for scale in (*self.profile.numbers.values(), *self.profile.dates.values()):
            if scale.strays and 2 * scale.rows > self.profile.filled and not self.profile.padded:
                return f"it mixes numbers or dates with {listed(sorted(scale.strays), 3)}."
        return "most of its values are rare, like identifiers or free text."

    def _is_boolean(self) -> bool:
        words = set(map(fold, self.real))
        if not words <= TRUTHS.keys() or all(word[0].isdigit() for word in words):
            return False
        # Single letters are categories too often, unless they come as a pair: F and N are not one.
        return all(len(word) > 1 for word in words) or words in ({"y", "n"}, {"t", "f"})

    def _fitting(self, scales: dict[str, Scale]) -> dict[str, Scale]:
        """The conventions that read all but a few words, which then stand for missing values."""

        def fits(scale: Scale) -> bool:
            words = [text for text in scale.strays if not marks_missing(text)]
            few = len(words) <= 3 and sum(self.real[text] for text in words) * 9 <= scale.rows
            plain = not any(
                re.search(r"[\d\0]|.{40}", text) or fold(text) in TRUTHS for text in words
            )
            return scale.alive and scale.rows > 0 and few and plain

        return {convention: scale for convention, scale in scales.items() if fits(scale)}

    def _choose(self, scales: dict[str, Scale], kind: str, usual: str | None) -> str:
        if usual in scales:
            return usual
        if len(scales) > 1 and kind in self.profile.two_ways:
            text, line = self.profile.two_ways[kind]
            self.findings.problems.append(
                ambiguity(self.profile.name, text, line, dates=kind == "dates")
            )
        return next(iter(scales))

    def _is_serial(self, scale: Scale) -> bool:
        """Whole numbers that never repeat and are dense, or are long and all of one length."""
        if scale.rows < 20 or len(self.real) < self.real.total():
            return False
        dense = scale.high - scale.low < 1.2 * scale.rows and "year" not in self.words
        return dense or (scale.low >= 1e7 and len(f"{scale.low:.0f}") == len(f"{scale.high:.0f}"))

    def _date(self, scale: Scale, order: str) -> dict[str, Any]:
        latest = dt.date(2199, 12, 31).toordinal()
        sample = np.concatenate(scale.samples)
        # Databases write 9999-12-31 for "not yet".
        high = scale.high if scale.high <= latest else sample[sample <= latest].max(initial=1)
        ends = (dt.date.fromordinal(int(day)) for day in (min(scale.low, high), high))
        low_day, high_day, unit = date_range(*ends)
        fields: dict[str, Any] = {"type": "date", "min": low_day, "max": high_day, "unit": unit}
        if scale.high > latest:
            fields["clamp"] = True
        days = {text.split()[0] for text in self.real if text not in scale.strays}
        ordered = [text for text in days if parse_date(text, None) is None]
        for form in (_FORMATS[order].format(gap) for gap in "/.-"):
            if ordered and all(parse_formatted(text, form) for text in ordered):
                fields["format"] = form
        return fields


def _numeric(scale: Scale) -> dict[str, Any]:
    whole = scale.whole and max(-scale.low, scale.high) < 2**53
    if whole and (ends := single_values(int(scale.low), int(scale.high))):
        return {"type": "integer", "min": ends[0], "max": ends[1]}
    edges = round_edges(scale.low, scale.high, np.concatenate(scale.samples), whole=whole)
    if whole:
        return {"type": "integer", "edges": [int(edge) for edge in edges]}
    return {"type": "number", "edges": [float(edge) for edge in edges]}


def _natural(text: str) -> list[tuple[int, str]]:
    """A sort key under which "9th" comes before "10th"."""
    parts = re.split(r"([0-9]+)", text)
    return [(int(part), part) if at % 2 else (0, fold(part)) for at, part in enumerate(parts)] + [
        (-1, text)
    ]
