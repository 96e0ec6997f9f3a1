"""The words for each fault in a value."""

import datetime as dt
import re
from difflib import get_close_matches

from app.ingest.markers import OPAQUE, SHEET_ERROR, UNCALCULATED
from app.ingest.options import option
from app.ingest.problems import TYPED, Problem, listed, plural, shown
from app.ingest.values.numbers import DURATION
from app.ingest.values.ordered import MAX_ROWS
from app.ingest.values.parser import Fault
from app.schema import (
    BooleanColumn,
    CategoryColumn,
    DateColumn,
    IntegerColumn,
    NumberColumn,
    SchemaColumn,
    TimeColumn,
    clock,
)

_AS_MISSING = "if it means no value, list it under `missing` and make the column `nullable`."


def describe(
    fault: Fault, column: SchemaColumn | None, texts: list[str], convention: str
) -> tuple[str, str, str]:
    """A problem's kind, message and remedy. `texts` are examples; no column means the counts."""
    text = texts[0].removeprefix(TYPED).strip()
    if text.startswith(OPAQUE):
        remedy = "Store the column as text, numbers, dates or booleans."
        return "unsupported_type", "The cell holds bytes that are no text.", remedy
    kind, complaint, remedy = _explain(fault, column, text, convention)
    others = f" Likewise {listed(texts[1:])}." if len(texts) > 1 else ""
    return kind, f"{shown(text) if text else 'An empty cell'} {complaint}.{others}", remedy


def describe_moved(column: SchemaColumn, rows: int, *, unread: bool) -> str:
    """What became of values that the column takes only by `clamp`, `other` or `unreadable`."""
    noun, fate = "value", "outside its range went into the end bins"
    if unread:
        noun, fate = "unreadable value", "became NULL"
    elif isinstance(column, CategoryColumn):
        fate = f"that it does not declare went into {shown(column.other or '')}"
    return f"Column {shown(column.name)}: {plural(rows, noun)} {fate}"


def not_single_values(name: str) -> Problem:
    message = "The column holds lists, records, periods or intervals."
    remedy = "Turn it into text, numbers, dates or booleans."
    return Problem("unsupported_type", None, name, message, remedy)


def _explain(
    fault: Fault, column: SchemaColumn | None, text: str, convention: str
) -> tuple[str, str, str]:
    if fault is Fault.MISSING:
        if column is None:
            return "missing_value", "is no count", "Give every line a count."
        remedy = "Fill it in, or make the column `nullable`."
        return "missing_value", "is a missing value, which the column does not allow", remedy
    if text == UNCALCULATED:
        remedy = "Open the workbook in a spreadsheet program, recalculate it and save it again."
        return "sheet_error", "stands for a formula that was never calculated", remedy
    if SHEET_ERROR.fullmatch(text):
        return "sheet_error", "is a spreadsheet error", f"Mend the formula or, {_AS_MISSING}"
    if fault is Fault.LOOKALIKE:
        complaint = "matches several categories that differ only in case, spacing or Unicode form"
        return "ambiguous_category", complaint, "Spell it exactly as the schema does."
    if fault is Fault.CENTURY:
        return "ambiguous_date", "could be in either century", "Write years with four digits."
    if fault is Fault.FRACTION:
        remedy = "Round it" + (", or make the column a `number`." if column else ".")
        return "not_whole", "is not a whole number", remedy
    if isinstance(column, CategoryColumn):
        near = get_close_matches(text[:100], column.values[:5000], 1)
        hint = f" (the nearest is {shown(near[0])})" if near else ""
        remedy = f"Correct it, add it to `values`, declare an `other` label or, {_AS_MISSING}"
        return "undeclared_value", f"is not a declared category{hint}", remedy
    if isinstance(column, BooleanColumn):
        remedy = f"Write true/false, yes/no or 1/0 or, {_AS_MISSING}"
        return "not_boolean", "is neither true nor false", remedy
    if fault is Fault.RANGE:
        if column is None:
            return "out_of_range", f"is not a count from 0 to {MAX_ROWS:,}", "Correct it."
        remedy = "Correct it, widen the column's range, or set `clamp`."
        return "out_of_range", f"is outside {_range(column)}", remedy
    if isinstance(column, DateColumn):
        return "not_date", *_bad_date(column, text, convention)
    if isinstance(column, TimeColumn):
        return "not_time", "is not a time of day", f"Write it as 14:30 or 2:30 PM or, {_AS_MISSING}"
    if re.fullmatch(r"[-+]?(nan|inf|infinity|[\d.]+e\+?\d{3,})", text.lower()):
        return "not_finite", "is not a finite number", f"Correct it or, {_AS_MISSING}"
    if re.fullmatch(r"[-+]?[\d.,]*\d", text):
        remedy = f"Write all the column's numbers one way, or check {option('decimal')}."
        return "not_number", f"is not a number with {convention!r} as the decimal mark", remedy
    remedy = f"Write a plain number or, {_AS_MISSING}"
    if column and re.fullmatch(DURATION, text):
        remedy = "Set `duration` to read it as minutes, or make the column a `time`."
    elif column and re.search(r"\d", text):
        remedy = f"Declare its `symbol`, set `censored` for a code like 90+, or, {_AS_MISSING}"
    return "not_number", "is not a number", remedy


def _range(column: IntegerColumn | NumberColumn | DateColumn | TimeColumn) -> str:
    if isinstance(column, TimeColumn):
        return f"{clock(column.cuts[0])} to {clock(column.cuts[-1] - 1)}"
    if isinstance(column, DateColumn):
        return f"{column.cuts[0]} to {column.cuts[-1] - dt.timedelta(1)}"
    if isinstance(column, IntegerColumn):
        return f"{column.cuts[0]} to {column.cuts[-1] - 1}"
    return f"[{column.cuts[0]!r}, {column.cuts[-1]!r}), which leaves out its upper edge"


def _bad_date(column: DateColumn, text: str, order: str) -> tuple[str, str]:
    if column.format:
        return f"is not a date in the format {shown(column.format)}", "Correct it, or the `format`."
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return "is a spreadsheet's serial number, not a date", "Format the column as dates."
    if re.fullmatch(r"\d\d?\W\w+\W\d\d( .*)?", text):
        return "has no four-digit year", "Give the column a `format`, such as %d/%m/%y."
    first = "day" if order == "dmy" else "month"
    ordered = f" with the {first} first" if re.match(r"\d\d?\W\d\d?\W\d{4}", text) else ""
    remedy = f"Write it as 2024-01-31, give the column a `format` or, {_AS_MISSING}"
    return f"is not a date{ordered}", remedy
