"""The commonest condition, read without a syntax tree: columns compared with values, joined by AND.

Building the tree takes longer than answering. This way gives a predicate only where the long one
would give the same and have nothing to say; every error and warning is the long way's.
"""

import re
from typing import cast

from app.language.conditions.axes import Axis, CategoryAxis
from app.language.conditions.catalog import Catalog
from app.language.conditions.comparisons import Comparer
from app.language.conditions.operators import Operator
from app.language.conditions.values import Value
from app.language.errors import QueryError
from app.language.limits import Meter
from mechanism.predicates import Predicate, all_of

# Nothing this short can reach one of the language's limits.
_LONGEST = 4000
# The queries of a dashboard or a script share most of their terms.
_MOST_KEPT, _LONGEST_KEPT = 1000, 200
_BLANKS = " \t\r\n"
_GAP = f"[{_BLANKS}]"
_RUN = "[^'\0\ud800-\udfff]*+"
_VALUE = rf"(?:(?:'{_RUN}')++|-?\d++(?:\.\d++)?+)"
_VALUES = re.compile(_VALUE, re.ASCII)
_TERM = re.compile(
    rf"""(?P<term>(?P<name>"[^"]++"|[a-z_]\w*+)
    (?: {_GAP}*(?P<operator><=|>=|<>|!=|<|>|=){_GAP}*(?P<value>{_VALUE})
      | {_GAP}+IN{_GAP}*\({_GAP}*(?P<list>{_VALUE}(?:{_GAP}*,{_GAP}*{_VALUE})*+){_GAP}*\)
      | {_GAP}+BETWEEN{_GAP}+(?P<low>{_VALUE}){_GAP}+AND{_GAP}+(?P<high>{_VALUE})
    ))
    (?:{_GAP}+AND{_GAP}+(?!\Z)|\Z)""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)


def read_plain(text: str, catalog: Catalog) -> tuple[Predicate, str] | None:
    """The cells on which `text` is true, and the text without the blanks around it."""
    if len(text) > _LONGEST or not (text := text.strip(_BLANKS)):
        return None
    terms, position, known = [], 0, catalog.plain_terms
    while position < len(text):
        if (found := _TERM.match(text, position)) is None:
            return None
        written, position = found["term"], found.end()
        if (term := known.get(written)) is None:
            if (term := _term(found, catalog)) is None:
                return None
            if len(known) >= _MOST_KEPT:
                known.clear()
            if len(written) <= _LONGEST_KEPT:
                known[written] = term
        terms.append(term)
    return all_of(terms), text


def _term(found: re.Match[str], catalog: Catalog) -> Predicate | None:
    name, comparer = found["name"], Comparer(Meter())
    axis = catalog.get(name.strip('"'))
    if axis is None or (name[0] != '"' and name != axis.sql):
        return None
    try:
        term = _cells(found, axis, comparer)
    except QueryError:
        return None
    return None if comparer.splits or comparer.warnings else term


def _cells(found: re.Match[str], axis: Axis, comparer: Comparer) -> Predicate:
    if listed := found["list"]:
        values = _VALUES.findall(listed)
        if isinstance(axis, CategoryAxis) and (bits := axis.spelt).keys() >= (wanted := {*values}):
            return axis.among(sum([1 << bits[value] for value in wanted]))
        return comparer.listed(axis, list(map(_value, values)), True)
    tests = [(">=", found["low"]), ("<=", found["high"])]
    if operator := found["operator"]:
        tests = [("<>" if operator == "!=" else operator, found["value"])]
    return all_of(
        comparer.compare(axis, cast(Operator, operator), _value(value), True, None)
        for operator, value in tests
    )


def _value(written: str) -> Value:
    if written[0] == "'":
        return Value("text", written[1:-1].replace("''", "'"), None)
    return Value("number", written, None)
