"""Figures to the precision that their error supports: two digits of the margin.

The console's rounding.js follows the same rule, and both are held to one list of cases.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import Any

_ANY_FLOAT = Context(prec=700)
_MOST_PLACES = 12
# A range is written as ± while its shorter side is at least this share of its longer one.
_EVEN = 0.75
# However wide its interval, a ratio keeps the digits that this relative margin would give it.
_WIDEST_RATIO = 0.2


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def percent(share: float) -> str:
    """Never 0% for a share that is not nothing, nor 100% for one that is not all."""
    if 0.9999 < share < 1:
        return "99.99%"
    if 0 < share < 1e-6:
        return "<0.0001%"
    figure = f"{100 * share:.2g}" if share < 0.001 else f"{round(100 * share, 2):g}"
    return f"{figure}%"


def plain(value: Any) -> str:
    """A value without an error, such as a group's key. A year gets no comma."""
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def figure(value: Any, likely: tuple[Any, Any] | None) -> str:
    if not is_number(value):
        return plain(value)
    return _fixed(value, _places(value, *(likely or (value, value))))


def ends(low: Any, high: Any) -> tuple[str, str]:
    """Rounded outwards, so that the range holds all that it held."""
    if not (is_number(low) and is_number(high)):
        return plain(low), plain(high)
    places = _places(low, low, high)
    return _fixed(low, places, ROUND_FLOOR), _fixed(high, places, ROUND_CEILING)


def margin(value: Any, likely: tuple[Any, Any] | None) -> str:
    """`±0.12`, or `0 to 45` where the range is lopsided."""
    if likely is None or likely[0] == likely[1]:
        return ""
    low, high = likely
    if all(map(is_number, (value, low, high))):
        shorter, longer = sorted((value - low, high - value))
        # "130 ±160" would suggest a count below zero.
        if shorter >= _EVEN * longer and not 0 <= low <= value < longer:
            # The subtraction leaves a trace, which must not round 0.1 up to 0.2.
            return "±" + _fixed(float(f"{longer:.9g}"), _places(value, low, high), ROUND_CEILING)
    return " to ".join(ends(low, high))


def plus_minus(half: float) -> str:
    """A margin on its own, to two digits."""
    return "±" + _fixed(half, _places(0, -half, half), ROUND_CEILING)


def ratio_figures(value: float, low: float, high: float) -> tuple[str, str, str]:
    """A positive ratio and the ends of its interval, whose error is relative and lopsided."""
    relative = min((math.log(high) - math.log(low)) / 2, _WIDEST_RATIO) or _WIDEST_RATIO
    places = min(1 - Decimal(value * relative).adjusted(), _MOST_PLACES)

    def spelt(number: float, rounding: str) -> str:
        if not 1e-5 < number < 1e6:
            return f"{Context(2, rounding).create_decimal(repr(number)):.1e}"
        return _fixed(number, max(places, 1 - Decimal(number).adjusted()), rounding)

    return spelt(value, ROUND_HALF_EVEN), spelt(low, ROUND_FLOOR), spelt(high, ROUND_CEILING)


def p_value(p: float | None) -> str:
    if p is None or p < 0.001:
        return plain(p) if p is None else "<0.001"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def significant(value: Any) -> str:
    """Three digits, or all the whole ones, of a number whose error is not known."""
    if not (is_number(value) and value):
        return plain(value)
    places = max(2 - Decimal(value).adjusted(), 0)
    return f"{value:.2e}" if places > _MOST_PLACES // 2 else _fixed(value, places)


def _places(value: float, low: float, high: float) -> int:
    """Whole numbers stay whole, and what ROUND has cut short gets no zeros back."""
    written = max(_decimals(value), _decimals(low), _decimals(high), 0)
    half = high / 2 - low / 2
    if half <= 1e-9 * abs(value):
        # With no error to go by, a fraction gets four decimals, or else four digits.
        small = 3 - Decimal(repr(value)).adjusted()
        return 0 if value == round(value) else min(written, max(small, 4), _MOST_PLACES)
    return min(1 - Decimal(repr(half)).adjusted(), written, _MOST_PLACES)


def _decimals(number: float) -> int:
    """In its shortest spelling."""
    digits, _, exponent = repr(number).partition("e")
    return len(digits.partition(".")[2].rstrip("0")) - int(exponent or 0)


def _fixed(value: float, places: int, rounding: str = ROUND_HALF_EVEN) -> str:
    rounded = Decimal(repr(value)).quantize(Decimal(f"1e{-places}"), rounding, _ANY_FLOAT)
    return f"{rounded:z,f}"
