"""The order of a category's values, where the values themselves show it."""

import re
from collections.abc import Collection

from app.schema import fold

_MONTHS = "january february march april may june july august september october november december"
_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SCALES = [
    *(names.split() for names in (_MONTHS, _DAYS)),
    *([name[:3] for name in names.split()] for names in (_MONTHS, _DAYS)),
    ["very low", "low", "medium", "moderate", "high", "very high"],
    ["none", "mild", "moderate", "severe"],
    ["very poor", "poor", "fair", "good", "very good", "excellent"],
    ["never", "rarely", "sometimes", "often", "always"],
    ["strongly disagree", "disagree", "neutral", "agree", "strongly agree"],
]
_AMOUNT = r"[$€£]? ?(\d{1,3}(?:,\d{3})+|\d+(?:\.\d+)?)(k)?"
_BAND = re.compile(
    rf"(?P<below><=?|≤|under |less than |below |up to )? ?(?P<above>>=?|≥|over |more than )? ?"
    rf"[\[(]?{_AMOUNT}(?P<rest> ?(?:(?:-|–|to|,) ?<?[$€£]? ?[\d.,]+k?[)\]]?|\+|(?:or|and) \w+))?"
    r"(?: ?(?:years?|yrs|months?|days?|%)(?: old| (?:and|or) \w+)?)?"
)
_PERIOD = re.compile(
    r"(?P<year>\d{4})[-/ ]?[qhw](?P<part>\d\d?)|[qh](?P<first>\d)[-/ ]?(?P<of>\d{4})"
)


def own_order(values: Collection[str]) -> list[str] | None:
    """Months, weekdays, a usual scale, quarters or bands like 10-14 in order; else None."""
    if len(values) < 3:
        return None
    for scale in _SCALES:
        if all(fold(value) in scale for value in values):
            return sorted(values, key=lambda value: scale.index(fold(value)))
    places = {value: _period(fold(value)) for value in values}
    if not all(places.values()):
        places = {value: _band(fold(value)) for value in values}
        if 2 * sum(bool(re.fullmatch(r"[\d.,]+", value)) for value in values) > len(values):
            return None
    known = {value: place for value, place in places.items() if place}
    return sorted(known, key=known.__getitem__) if len({*known.values()}) == len(values) else None


def natural(text: str) -> list[tuple[int, str]]:
    """A sort key under which "9th" comes before "10th"."""
    parts = re.split(r"([0-9]+)", text)
    return [(int(part), part) if at % 2 else (0, fold(part)) for at, part in enumerate(parts)] + [
        (-1, text)
    ]


def _period(text: str) -> tuple[float, int] | None:
    if not (found := _PERIOD.fullmatch(text)):
        return None
    return int(found["year"] or found["of"]), int(found["part"] or found["first"])


def _band(text: str) -> tuple[float, int] | None:
    if not (found := _BAND.fullmatch(text)):
        return None
    start = float(found[3].replace(",", "")) * (1000 if found[4] else 1)
    return start, bool(found["above"]) - bool(found["below"])
