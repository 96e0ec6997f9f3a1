"""What a workbook's number formats make of a stored number."""

import datetime as dt
import re

from app.ingest.problems import TYPED
from app.ingest.rows import as_clock

# Some East Asian ids are a date in one country and a time in another. The value tells which.
BUILT_IN = {
    str(number): kind
    for kind, numbers in {
        "date": (*range(14, 18), 22, *range(27, 32), 36, *range(50, 59), *range(71, 75), 77, 81),
        "time": (*range(18, 22), *range(32, 36), 45, 47, 75, 76, 78, 80),
        "elapsed": (46, 79),
    }.items()
    for number in numbers
}

_LAST_DAY = dt.datetime(9999, 12, 31)


def format_kind(code: str) -> str:
    """One of "date", "time" and "elapsed", a row of zeros, or nothing for a plain number."""
    if re.fullmatch("0{2,30}", code):
        return code
    letters = re.sub(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general', "", code[:255].lower())
    if re.search("[dy]|mmm", letters):
        return "date"
    if "[" in letters:
        return "elapsed"
    return "time" if re.search("[hs]", letters) else ""


def as_shown(text: str, kind: str | None, epoch_1904: bool) -> str:
    if kind is None and text.isdigit():
        return text
    value = float(text)
    if kind == "date" and value == 0 and not epoch_1904:
        return f"{TYPED}1900-01-00"  # What a formula makes of an empty cell.
    clock = kind == "time" or (kind == "date" and not epoch_1904)
    if (clock and 0 <= value < 1) or (kind == "elapsed" and abs(value) < 1e6):
        return as_clock(round(value * 86_400))
    if kind in ("date", "time"):
        # Excel's 1900 has a 29 February, so the days before it are counted from a day later.
        epoch = dt.datetime(1899, 12, 30 + (0 <= value < 60))
        epoch = dt.datetime(1904, 1, 1) if epoch_1904 else epoch
        if -epoch.toordinal() + 1 < value < (_LAST_DAY - epoch).days + 0.99999:
            moment = epoch + dt.timedelta(milliseconds=round(value * 86_400_000))
            return TYPED + moment.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value)).zfill(len(kind) if kind and kind.isdigit() else 0)
    # Excel shows 15 digits: a sum stored as 0.30000000000000004 is 0.3 to its author.
    return text if text.isdigit() else f"{TYPED}{value:.15g}"
