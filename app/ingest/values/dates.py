"""Dates as people write them. A time of day is ignored: the date counts as written."""

import datetime as dt
import re
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from app.schema import read_clock

ORDERS = ("dmy", "mdy")

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_FOREIGN_MONTHS = (
    "januar januari jänner janvier janv enero ene gennaio gen janeiro",
    "februar februari février févr fév febrero febbraio fevereiro fev",
    "märz mär mrz maart mrt mars marzo março",
    "avril avr abril abr aprile",
    "mai mei mayo maggio mag maio",
    "juni juin junio giugno giu junho",
    "juli juillet juil julio luglio lug julho",
    "augustus août agosto ago",
    "septembre septiembre settembre set setembro",
    "oktober okt octobre octubre ottobre ott outubro out",
    "novembre noviembre novembro",
    "dezember dez décembre déc diciembre dicembre dic dezembro",
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES, 1)
    for spelling in (name, name[:3], name[:4])
} | {
    spelling: number
    for number, names in enumerate(_FOREIGN_MONTHS, 1)
    for spelling in names.split()
}
_TIME = (
    r"(?i)(?:T|,? +|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-6]\d(?:[.,:]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:Z|UTC|GMT|[A-Z]{1,2}[SDE]T|[-+]\d\d(?::?\d\d)?))?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_Y, _M, _NAME = r"(?P<y>\d{4})", r"(?P<m>\d\d?)", r"(?P<m>[a-zäçéû]{3,10})\.?"
_D = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_GAP = r"(?:[-/.] ?| )"
_BY_DAY = [
    rf"{_Y}{_GAP}{_M}{_GAP}{_D}\.?",
    rf"{_Y}(?P<m>\d\d)(?P<d>\d\d)",
    rf"{_D}{_GAP}?{_NAME},?{_GAP}?{_Y}",
    rf"{_D} de {_NAME} de {_Y}",
    rf"{_NAME}{_GAP}{_D},?{_GAP}{_Y}",
    rf"{_Y}{_GAP}{_NAME}{_GAP}{_D}",
    rf"{_Y}[年년] ?{_M}[月월] ?{_D}[日일]",
]
_BY_MONTH = [
    rf"{_Y}[-/m]{_M}",
    rf"{_M}[-/]{_Y}",
    rf"{_NAME},?{_GAP}?{_Y}",
    rf"{_Y}{_GAP}{_NAME}",
    rf"{_Y}年{_M}月",
]
_BY_ORDER = {"dmy": rf"{_D}{_GAP}{_M}{_GAP}{_Y}", "mdy": rf"{_M}{_GAP}{_D}{_GAP}{_Y}"}
_BY_UNIT = {"day": [], "month": _BY_MONTH, "year": [*_BY_MONTH, _Y]}
_SPELLINGS = {
    (order, unit): [re.compile(spelling) for spelling in [*_BY_DAY, ordered, *coarse]]
    for order, ordered in [*_BY_ORDER.items(), (None, "(?!)")]
    for unit, coarse in _BY_UNIT.items()
}


def without_time(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, _TIME, "")


def time_of_day(text: str) -> float | None:
    """The seconds since midnight of a time, or of a date's time. None if there is neither."""
    if len(text) > 60:
        return None
    if (seconds := read_clock(text.removeprefix("T"))) is not None:
        return seconds
    found = re.search(_TIME, text)
    if found and any(parse_date(text[: found.start()], order) for order in ORDERS):
        return read_clock(found[0].lstrip("Tt, :"))
    return None


def parse_date(text: str, order: str | None, unit: str = "day") -> dt.date | None:
    """With no `order`, only the spellings that need none. A coarser `unit` needs no day."""
    if len(text) > 50:
        return None
    text = _WEEKDAY.sub("", " ".join(text.lower().split()))
    for spelling in _SPELLINGS[order, unit]:
        if found := spelling.fullmatch(text):
            parts = found.groupdict()
            month = parts.get("m", "1")
            with suppress(ValueError):
                number = _MONTHS.get(month) or int(month)
                return dt.date(int(parts["y"]), number, int(parts.get("d", 1)))
    return None


def parse_formatted(text: str, form: str) -> list[dt.date]:
    """What `text` may mean under a strptime format: a date in each century, for a short year."""
    try:
        day = dt.datetime.strptime(text, form).date()
    except ValueError:
        return []
    if "%y" not in form:
        return [day]
    days = [day]
    for year in {1900 + day.year % 100, 2000 + day.year % 100} - {day.year}:
        with suppress(ValueError):
            days.append(day.replace(year=year))
    return days
