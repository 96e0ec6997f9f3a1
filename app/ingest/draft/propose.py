"""From a column's profile to its declaration. No text that few people hold gets into it."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from app.ingest.draft.orders import natural, own_order
from app.ingest.draft.profile import BARE_YEAR, SHORT_YEARS, Profile
from app.ingest.draft.ranges import common_numbers, date_cells, finest_unit, number_cells
from app.ingest.draft.scale import Scale, rarity
from app.ingest.markers import OPAQUE, marks_missing
from app.ingest.options import option
from app.ingest.people.column_names import Rank, holds_details, words_of
from app.ingest.people.value_patterns import (
    NAMES,
    Pattern,
    is_personal,
    may_be_people,
    pattern_of,
    person_rank,
)
from app.ingest.problems import Findings, listed, plural, shown
from app.ingest.values.categories import TRUTHS
from app.ingest.values.column import ambiguity
from app.schema import DAY_MINUTES, fold

_MOST_CATEGORIES = 500
_PERSONAL = {
    *("id", "uuid", "guid", "ssn", "mrn", "nhs", "passport", "iban", "email", "mail", "phone"),
    *("telephone", "mobile", "name", "surname", "firstname", "lastname", "address", "identifier"),
}
_CODE = re.compile(
    r"\w*codes?|zip|postal|plz|fips|id|cd|icd\w*|snomed|loinc|cpt|ndc|drg|naics\w*|isco|puma|geoid"
)
_DATED = re.compile(r"\w*dat(?:e|um)|date\w*|dt|dob|day|born|admitted|discharged|timestamp")


@dataclass
class Proposal:
    fields: dict[str, Any]
    """The declaration, but for its name."""
    missing: set[str] = field(default_factory=set)
    conventions: dict[str, str] = field(default_factory=dict)
    """The options that the column needs."""


class Proposer:
    def __init__(self, profile: Profile, findings: Findings, people: int | None = None) -> None:
        """`people` is how many the whole file has, if not one for each row."""
        self.profile, self.findings = profile, findings
        self.rare = rarity(profile.empty + profile.filled if people is None else people)
        self.words = set(words_of(profile.name))
        self.markers = set(filter(marks_missing, profile.values))
        self.real = Counter({t: n for t, n in profile.values.items() if t not in self.markers})

    def warn(self, text: str) -> None:
        self.findings.warnings.append(f"Column {shown(self.profile.name)} {text}")

    @property
    def repeats(self) -> bool:
        return self.real.total() > len(self.real)

    @cached_property
    def pattern(self) -> Pattern:
        return pattern_of(list(self.real)[:200])

    @cached_property
    def person_rank(self) -> Rank:
        sample = list(self.real)[:200]
        return person_rank(self.profile.name, sample, len(self.real), self.real.total())

    @cached_property
    def may_be_people(self) -> bool:
        profile = self.profile
        scales = profile.numbers | profile.dates | {"time": profile.times}
        text = not self._fitting(scales) and not own_order(list(self.real)[:_MOST_CATEGORIES])
        return not profile.labels and may_be_people(profile.name, self.real, text)

    def unusable(self, identifier: bool, people_known: bool, doubting: bool) -> bool:
        """Whether the column is empty or opaque, or may identify people.

        Once the people are known, a code that many of them share is nobody's own.
        """
        each = self.real.total() / max(len(self.real), 1)
        varied = each < 2 or (len(self.real) > 100 and each < 20)
        shared = people_known and self.pattern is not Pattern.PERSONAL and each >= 2
        least = Rank.OWNED if shared else Rank.GUESSED
        labels = self.profile.labels.by_code.values() if self.profile.labels else ()
        named = {self.pattern, pattern_of(list(labels)[:200])} & NAMES
        if not self.real and not self.profile.overflowed:
            self.warn("was left out: it has no values.")
        elif identifier or self.person_rank >= least or (self.words & _PERSONAL and varied):
            self.warn("was left out: it looks like an identifier.")
        elif named or (holds_details(self.profile.name) and not self._is_boolean()):
            self.warn("was left out: it looks like people's names or addresses.")
        elif doubting and self.may_be_people:
            self.warn(
                "was left out: each of its values could be one person's. Draft again with the "
                f"column that says who a row is about as {option('person')}, or, if each row is a "
                f"different person, with {option('protect')} set to rows."
            )
        elif any(text.startswith(OPAQUE) for text in self.real):
            self.warn("was left out: it holds bytes that are no text.")
        else:
            return False
        return True

    @property
    def numeric(self) -> bool:
        """Whether the column holds amounts, and not codes or text."""
        profile, labels = self.profile, self.profile.labels
        if labels and 5 * len(self.real.keys() - labels.by_code.keys()) < len(self.real):
            return False
        coded = profile.padded or self._coded
        graded = 2 * len(profile.bounds) >= len(self.real) > 0  # Like 1+, 2+ and 3+.
        return not coded and not graded and bool(self._fitting(profile.numbers))

    def typed(self, usual_mark: str | None) -> Proposal | None:
        """A boolean, date, time or number; None for a column that can only be a category."""
        profile = self.profile
        if self.real and not profile.overflowed and self._is_boolean():
            return Proposal({"type": "boolean"}, self.markers)
        if self._fitting({"time": profile.times}) and not self._beyond_a_day():
            return self._with_strays({"type": "time", "minutes": 15}, profile.times)
        if (dates := self._fitting(profile.dates)) and not self._are_years():
            return self._date(dates)
        return self._number(usual_mark) if self.numeric else None

    def _beyond_a_day(self) -> bool:
        """Whether enough values are durations that no clock could show."""
        ends = (scale.ends(self.rare) for scale in self.profile.numbers.values())
        return self.profile.durations and any(e and (e[0] < 0 or e[1] > DAY_MINUTES) for e in ends)

    def _are_years(self) -> bool:
        """Whether the values are bare years, but for what could pass as stray text."""
        years = sum(rows for text, rows in self.real.items() if BARE_YEAR.fullmatch(text))
        dates = max(scale.rows for scale in self.profile.dates.values()) - years
        return dates <= years // 30

    def _date(self, scales: dict[str, Scale]) -> Proposal | None:
        # A year comes first only if it cannot come last.
        usual = {name: each for name, each in scales.items() if SHORT_YEARS.get(name) != "ymd"}
        convention = self._choose(usual or scales, "dates", None)
        if not (ends := scales[convention].ends(self.rare)):
            return None
        fields, placeholders = date_cells(self.profile, convention, self.rare, ends)
        proposal = self._with_strays(fields, scales[convention])
        if placeholders:
            proposal.missing |= placeholders
            self.warn(
                f"often holds {listed(sorted(placeholders))}, far from its other dates. That was "
                "taken to mean no date."
            )
        if self.profile.clocked:
            self.warn(
                "was drafted as dates, so the time of day is dropped. To keep it, save it as a "
                "column of its own."
            )
        if convention not in SHORT_YEARS and finest_unit(self.profile, convention) == "year":
            self.warn(
                "has bare years among its dates, so it was drafted by year. For a finer `unit`, "
                "read those as NULL, with `unreadable`."
            )
        if convention in SHORT_YEARS:
            last = self.profile.last_year
            self.warn(f"has two-digit years, taken as {last - 99} to {last}. Check its range.")
        elif "format" not in fields and "dates" in self.profile.two_ways:
            proposal.conventions["date_order"] = convention
        return proposal

    def _number(self, usual_mark: str | None) -> Proposal | None:
        profile = self.profile
        mark = self._choose(self._fitting(profile.numbers), "numbers", usual_mark)
        scale = profile.numbers[mark]
        ends = scale.ends(self.rare)
        if not ends or max(-ends[0], ends[1]) > 1e300 or (scale.whole and self._is_serial(scale)):
            return None
        fields = number_cells(profile, mark, self.rare, ends)
        if profile.symbol:
            fields["symbol"] = profile.symbol
        if profile.durations:
            fields["duration"] = True
            self.warn("holds durations. They are read as hours:minutes:seconds, and count minutes.")
        if profile.bounds:
            fields |= {"censored": True, "clamp": True}
            self.warn(
                f"has codes like {listed(sorted(profile.bounds), 3)}. Each counts as the nearest "
                "value that it covers, so ranges beyond one are not meaningful."
            )
        self._doubt_numbers(mark, ends)
        proposal = self._with_strays(fields, scale)
        proposal.missing |= profile.no_answers
        labels = profile.labels.by_code if profile.labels else {}
        if codes := sorted(profile.no_answers & profile.values.keys(), key=natural):
            self.warn(
                f"has codes that are no amounts: {listed(f'{c} ({labels[c]})' for c in codes)}. "
                "They count as NULL. If one stands for a number, such as 0, recode it in the file."
            )
        if others := [f"{c} ({labels[c]})" for c in labels if c in self.real and c not in codes]:
            self.warn(
                f"has labels on {listed(others)}, which were taken for amounts. If one is only a "
                "code, list it under `missing`."
            )
        if "numbers" in profile.two_ways or profile.evidence[mark].found:
            proposal.conventions["decimal"] = mark
        return proposal

    def _doubt_numbers(self, mark: str, ends: tuple[float, float]) -> None:
        low, high = ends
        dated = any(map(_DATED.fullmatch, self.words))
        if (dated and 1_000 < low <= high < 80_000) or 36_000 < low < high < 48_000:
            self.warn("may hold dates as serial numbers. If so, format it as dates and save again.")
        elif dated and low > 190_000:
            self.warn("may hold dates or times as plain numbers. If so, write them as 2024-01-31.")
        common = sorted(common_numbers(self.profile, mark, self.rare)[0])
        for end, beside in [common[:2], common[:-3:-1]] if len(common) > 2 else []:
            if re.fullmatch(r"-?9+[789]|-[19]", f"{end:g}") and abs(end - beside) > abs(end) / 3:
                self.warn(f"often holds {end:g}. If that means no value, list it under `missing`.")

    def _with_strays(self, fields: dict[str, Any], scale: Scale) -> Proposal:
        words, unread = self._strays(scale)
        if words:
            self.warn(f"holds {fields['type']}s, so {listed(words)} was taken to mean no value.")
        if unread:
            fields["unreadable"] = "null"
            self.warn(f"has stray text: {plural(unread, 'row')} will count as NULL.")
        return Proposal(fields, {*words, *filter(marks_missing, scale.strays)})

    def _strays(self, scale: Scale) -> tuple[list[str], int]:
        """The common words among the values, and the rows of all rarer text."""
        profile, known = self.profile, self.markers | self.profile.no_answers
        words = sorted(t for t in scale.strays - known if profile.people([t]) >= max(self.rare, 2))
        counted = sum(profile.values[text] for text in scale.strays & {*known, *words})
        return words, profile.filled - scale.rows - counted

    def category_markers(self) -> set[str]:
        # Among codes of two capitals, NA is Namibia or North America.
        coded = all(re.fullmatch("[A-Z]{2}", text) for text in self.real)
        common = self.profile.people(["NA"]) >= self.rare
        return self.markers - {"NA"} if coded and common else self.markers

    def category(self, missing: set[str]) -> Proposal | None:
        """None if too few people share their values. `missing` is what any column takes for it."""
        profile, elsewhere = self.profile, set(map(fold, missing))
        markers = self.category_markers() | {
            text
            for text in self.real
            if fold(text) in elsewhere and profile.people([text]) < self.rare
        }
        labels = profile.labels.by_code if profile.labels else {}
        spellings: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for text, count in profile.values.items():
            if text not in markers and "\0" not in text and not is_personal(text):
                spellings[fold(labels.get(text) or text)][text] = count
        shared = [s for key, s in spellings.items() if key and profile.people(s) >= self.rare]
        counts = Counter({s.most_common(1)[0][0]: s.total() for s in shared})
        kept = [text for text, _ in counts.most_common(_MOST_CATEGORIES)]
        rows = profile.filled - sum(profile.values[text] for text in markers)
        folded = rows - sum(counts[text] for text in kept)
        if 2 * folded > rows or not kept:
            self.warn(f"was left out: {self._why_varied()}")
            return None
        places = {code: at for at, code in enumerate(labels)}
        kept.sort(key=lambda text: (places.get(text, len(places)), natural(text)))
        values = [labels.get(text) or text for text in kept]
        ordinal = profile.labels and profile.labels.ordinal and not profile.no_answers & {*kept}
        order = values if ordinal else None if self._coded else own_order(values)
        fields: dict[str, Any] = {"type": "category", "values": order or values}
        if folded:
            fields["other"] = next((text for text in values if fold(text) == "other"), "other")
            self.warn(f"has rare values: {plural(folded, 'row')} will count as `other`.")
        amounts = 3 * sum(bool(re.match(r"\W{0,2}\d", text)) for text in values) > len(values) > 2
        if order and not folded:
            fields["ordered"] = True
        elif order or (amounts and not self._coded):
            self.warn(
                "was drafted as text, so < and > compare its spelling. If its values have an "
                "order, list them in it and set `ordered`."
            )
        return Proposal(fields | ({"nullable": True} if markers else {}), markers & self.markers)

    @property
    def _coded(self) -> bool:
        return any(map(_CODE.fullmatch, self.words))

    def _why_varied(self) -> str:
        profile = self.profile
        for scale in (*profile.numbers.values(), *profile.dates.values(), profile.times):
            words = sorted(scale.strays - self.markers)
            if words and 2 * scale.rows > profile.filled and not profile.padded:
                return f"it mixes numbers, dates or times with {listed(words, 3)}."
        return "most of its values are rare, like identifiers or free text."

    def _is_boolean(self) -> bool:
        words = set(map(fold, self.real))
        if not words <= TRUTHS.keys() or all(word[0].isdigit() for word in words):
            return False
        # Single letters are categories too often, unless they come as a pair: F and N are not one.
        return all(len(word) > 1 for word in words) or words in ({"y", "n"}, {"t", "f"})

    def _fitting(self, scales: dict[str, Scale]) -> dict[str, Scale]:
        """The conventions that read most, if that is all but a few words and stray remarks."""

        def fits(scale: Scale) -> bool:
            words, unread = self._strays(scale)
            if len(words) > 5 or any(re.search(r"[\d\0]|.{40}", text) for text in words):
                return False
            # Words may be commoner than the numbers, as where N stands for "not asked".
            minor = 9 * sum(self.real[text] for text in words) <= scale.rows
            varied = len(self.real) - len(scale.strays - self.markers) >= 2 * len(words) + 2
            return (minor or varied) and unread <= max(scale.rows // 30, scale.rows >= 9)

        most = max(scale.rows for scale in scales.values())
        return {n: s for n, s in scales.items() if s.alive and s.rows == most > 0 and fits(s)}

    def _choose(self, scales: dict[str, Scale], kind: str, usual: str | None) -> str:
        """As when a file is read, a convention that matters needs two people's evidence."""
        if usual in scales:
            return usual
        choice = next(iter(scales))
        proved = len(scales) == 1 and self.profile.evidence[choice].enough
        if kind in self.profile.two_ways and not proved and SHORT_YEARS.get(choice) != "ymd":
            text, line = self.profile.two_ways[kind]
            problem = ambiguity(self.profile.name, text, line, dates=kind == "dates")
            self.findings.problems.append(problem)
        return choice

    def _is_serial(self, scale: Scale) -> bool:
        """Whole numbers that count the rows, or that are long and look like keys or codes."""
        if scale.rows < 20:
            return False
        if len(self.real) < self.real.total():
            uneven = sum(not text.endswith("0") for text in self.real)
            repeated = 3 * len(self.real) <= scale.rows and not self.profile.symbol
            return scale.low >= 1e6 and repeated and 2 * uneven > len(self.real)
        dense = scale.high - scale.low < 1.2 * scale.rows and not self.words & {"year", "age"}
        return dense or (scale.low >= 1e7 and len(f"{scale.low:.0f}") == len(f"{scale.high:.0f}"))
