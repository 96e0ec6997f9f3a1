"""The functions that may be called, by name and number of arguments.

sqlglot knows the names of many dialects, drops an argument too many or takes it for an option of
its own, and rewrites some calls. So a call is judged as it was typed.
"""

import sys
from collections.abc import Sequence
from typing import NamedTuple

from sqlglot.tokenizer_core import Token
from sqlglot.tokenizer_core import TokenType as T

from app.language.errors import QueryError

_MARKS = {T.L_PAREN: "(", T.COMMA: ",", T.R_PAREN: ")"}
_NO_CALLS = {T.STRING, T.IN}
_MANY = sys.maxsize
_COUNTS = {
    (0, 0): """PI NOW TODAY CURRENT_DATE CURRENT_TIMESTAMP CURRENT_SCHEMA CURRENT_DATABASE VERSION
        ROW_NUMBER RANK DENSE_RANK PERCENT_RANK CUME_DIST""",
    (0, 1): "COUNT",
    (1, 1): """CAST TRY_CAST MARGIN ABS SIGN FLOOR CEIL CEILING SQRT CBRT EXP LN LOG2 LOG10
        SIN COS TAN ASIN ACOS ATAN RADIANS DEGREES ISNAN LOWER LCASE UPPER UCASE LENGTH LEN
        CHAR_LENGTH CHARACTER_LENGTH REVERSE POSITION EXTRACT YEAR QUARTER MONTH WEEK WEEKOFYEAR DAY
        DAYOFMONTH DAYOFWEEK ISODOW DAYOFYEAR DAYNAME MONTHNAME HOUR MINUTE LAST_DAY DATE
        COUNT_IF COUNTIF APPROX_COUNT_DISTINCT SUM AVG MEAN MIN MAX MEDIAN BOOL_AND BOOL_OR STDDEV
        STDDEV_SAMP STDDEV_POP VARIANCE VAR_SAMP VAR_POP PERCENTILE_CONT PERCENTILE_DISC
        VAR VARP STD STDEV STDEVP YEARWEEK ISOYEAR WEEKDAY DECADE CENTURY SECOND EPOCH JULIAN
        DAYS_IN_MONTH NTILE FIRST_VALUE LAST_VALUE""",
    (1, 2): "ROUND TRUNC LOG TRIM LTRIM RTRIM",
    (1, 3): "SUBSTRING LAG LEAD",
    (1, _MANY): "COALESCE GREATEST LEAST CONCAT GROUPING EXISTS",
    (2, 2): """NULLIF IFNULL NVL MOD POW POWER TRUNCATE LEFT RIGHT STRPOS INSTR LOCATE CONTAINS
        STARTS_WITH ENDS_WITH REGEXP_LIKE DATE_PART DATEPART DATE_TRUNC DATETRUNC STRFTIME STRPTIME
        TO_CHAR TO_DATE TO_TIMESTAMP QUANTILE QUANTILE_CONT QUANTILE_DISC APPROX_QUANTILE COVAR
        COVAR_SAMP COVAR_POP CORR REGR_COUNT REGR_SLOPE REGR_INTERCEPT REGR_R2 NTH_VALUE
        DATE_ADD AGE TIME_BUCKET""",
    (2, 3): "SUBSTR LPAD RPAD REGEXP_MATCHES REGEXP_FULL_MATCH",
    (2, 4): "REGEXP_EXTRACT",
    (2, _MANY): "CONCAT_WS",
    (3, 3): "IF IIF REPLACE SPLIT_PART DATE_DIFF DATEDIFF DATE_SUB DATESUB MAKE_DATE MAKE_TIME",
    (3, 4): "REGEXP_REPLACE",
}
SIGNATURES = {name: counts for counts, names in _COUNTS.items() for name in names.split()}
"""The fewest and the most arguments, as commas divide them."""


class Typed(NamedTuple):
    """A word with parentheses after it."""

    name: str
    arguments: int
    place: Token

    def require_signature(self) -> None:
        fewest, most = SIGNATURES.get(self.name, (0, _MANY))
        if not fewest <= self.arguments <= most:
            wanted = {fewest: "", _MANY: " or more"}.get(most, f" to {most}")
            detail = f"{self.name} takes {fewest}{wanted} argument{'s' * (most != 1)}"
            raise QueryError("invalid_query", detail, self.place)


def typed_calls(tokens: Sequence[Token]) -> dict[int, Typed]:
    """By the place in the text where each starts. The parentheses must match."""
    calls = {}
    opened: list[int] = []
    commas: dict[int, int] = {}
    for index, token in enumerate(tokens):
        if (mark := _MARKS.get(token.token_type)) == "(":
            opened.append(index)
            commas[index] = 0
        elif mark == "," and opened:
            commas[opened[-1]] += 1
        elif mark == ")" and opened and (first := opened.pop()):
            word = tokens[first - 1]
            if word.token_type in _NO_CALLS or not word.text.isidentifier():
                continue
            arguments = commas[first] + (index > first + 1)
            calls[word.start] = Typed(word.text.upper(), arguments, word)
    return calls
