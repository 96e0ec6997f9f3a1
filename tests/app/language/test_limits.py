"""Large honest queries pass, and hostile ones end in a QueryError."""

import contextlib
import logging
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.language import (
    MAX_COUNTS,
    MAX_DEPTH,
    MAX_GROUPS,
    MAX_LENGTH,
    MAX_THRESHOLDS,
    MAX_TOKENS,
    QueryError,
    compile_question,
)
from mechanism.predicates import In, from_json, key, to_json
from mechanism.records import Answer
from tests.app.language.support import SCHEMA, category, integers, refusal, schema_of, where

WIDE = schema_of(
    zip=category(*(f"z{i}" for i in range(40_000))),
    a=integers(0, 99),
    b=integers(0, 99),
    n=integers(0, 29_999),
    m=integers(0, 29_999),
    note=category(*("a" * 400 + str(i) for i in range(20))),
)


def nested(wrap, times, text):
    for level in range(times):
        text = wrap.format(text, level)
    return text


def test_long_lists_and_chains():
    listed = where(f"zip IN ({', '.join(repr(f'z{i}') for i in range(10_000))})", WIDE)
    assert listed == In(0, 40_000, 2**10_000 - 1)
    assert where(" OR ".join(f"zip = 'z{i}'" for i in range(2_000)), WIDE).mask == 2**2_000 - 1
    chain = " OR ".join(f"(zip = 'z{i}' AND a = {i % 100})" for i in range(1_000))
    assert len(where(chain, WIDE).terms) == 1_000
    pairs = ", ".join(f"('z{i}', {i % 100})" for i in range(5_000))
    assert len(where(f"(zip, a) IN ({pairs})", WIDE).terms) == 100


def test_the_deepest_condition_can_be_stored_and_loaded():
    predicate = where(nested("a = {1} OR b = {1} AND ({0})", MAX_DEPTH, "n = 1"), WIDE)
    assert key(from_json(to_json(predicate))) == key(predicate)


HOSTILE = {
    "length": "a = 1" + " " * MAX_LENGTH,
    "tokens": "a IN (" + "1," * (MAX_TOKENS // 2) + "1)",
    "parentheses": nested("({})", MAX_DEPTH + 1, "a = 1"),
    "open parentheses": "(" * 50_000,
    "nots": "NOT " * 50_000 + "a = 1",
    "doubling": nested("(a = {1} OR {0}) IS NULL", 60, "b = 1"),
    "wide columns": "n < m",
    "wide terms": " OR ".join(f"(n = {i} AND m = {i})" for i in range(2_000)),
    "long pattern": f"note LIKE '{'%a' * 600}'",
    "many patterns": " OR ".join(["zip LIKE '%1%'"] * 100),
}


@pytest.mark.parametrize("name", HOSTILE)
def test_oversized_conditions_are_refused(name):
    assert refusal(HOSTILE[name], WIDE).code == "query_too_large"


@pytest.mark.parametrize(
    "link", [" IS NOT NULL", " = a", " NOT IN (1)", " BETWEEN 1 AND NOT a", " IS DISTINCT FROM 1"]
)
def test_chained_operators_are_refused_without_recursion(link):
    assert refusal("a" + link * 5_000, WIDE).code == "query_too_large"


def test_a_pattern_does_not_backtrack():
    assert refusal(f"note LIKE '{'%a' * 200}b'", WIDE).code == "unknown_value"


def test_wild_exponents():
    assert where(f"a < 1e{'9' * 300} AND a > 1e-{'9' * 300}", WIDE) == where("a > 0", WIDE)
    assert refusal(f"a < {'9' * 10_000}", WIDE).code == "invalid_query"


def test_groups_and_thresholds_are_bounded():
    def counts(sql):
        return len(compile_question(WIDE, "people", sql=sql).counts)

    assert counts("SELECT COUNT(*) FROM people GROUP BY a, b") == MAX_GROUPS
    assert counts("SELECT AVG(n) FROM people") == MAX_THRESHOLDS
    assert counts("SELECT AVG(n) FROM people GROUP BY a, note") == MAX_COUNTS
    chain = " OR ".join(f"(n = {i} AND m = {i})" for i in range(100))
    for fields in (
        {"group_by": ["a", "b", "note"]},
        {"group_by": ["a", "b"], "text": chain},
        {"sql": "SELECT AVG(n) FROM people GROUP BY a, b"},
    ):
        assert refusal(schema=WIDE, **fields).code == "query_too_large"


WORDS = r"""
    age kids pay sex town ill seen left people people. "age" `sex` x ( ( ) ) , . ; * + - / :: ! ? @
    = <> < >= <=> AND OR NOT IN IS LIKE ILIKE BETWEEN ESCAPE NULL TRUE FALSE UNKNOWN DISTINCT FROM
    DATE VALUES 0 1 30 .5 1e999 1e 0x1 ١ ² 'Male' '%' '\' '' N'a' '2020-01-01' '0000' '9999' ' "
    -- /* */ {# [ ] SELECT WHERE GROUP BY ALL AS ORDER COUNT( AVG( SUM( MEDIAN( QUANTILE( WITHIN
""".split()  # noqa: SIM905
VALID = [
    "age BETWEEN 30 AND 39 AND ( sex = 'Male' OR NOT town LIKE '%' ESCAPE '!' )",
    "( kids , ill ) NOT IN ( ( 1 , TRUE ) , ( 2 , NULL ) ) AND ( seen >= DATE '2020' ) IS NOT TRUE",
    "kids IS NOT DISTINCT FROM debt OR pay < - 1.5 OR ill IS NULL",
    "SELECT sex AS s , AVG( p . kids ) m FROM people p WHERE kids IN ( 1 , 2 ) GROUP BY 1 , ill ;",
    "SELECT PERCENTILE_DISC( .5 ) WITHIN GROUP ( ORDER BY seen DESC ) FROM people WHERE ill",
]


@st.composite
def mutated(draw):
    words = draw(st.sampled_from(VALID)).split()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(words)))
        words[at : at + draw(st.integers(0, 2))] = draw(
            st.lists(st.sampled_from(WORDS), max_size=2)
        )
    return " ".join(words)


@contextlib.contextmanager
def silence():
    heard = []
    handler = logging.Handler()
    handler.emit = heard.append
    logging.getLogger("sqlglot").addHandler(handler)
    try:
        with warnings.catch_warnings(action="error"):
            yield
    finally:
        logging.getLogger("sqlglot").removeHandler(handler)
    assert not heard


def survives(text):
    for field in ("where", "sql"):
        try:
            question = compile_question(SCHEMA, "people", **{field: text})
        except QueryError as error:
            assert 0 < len(str(error).encode()) < 2_000
            if error.position is not None:
                assert 0 <= error.position < error.position + error.length <= len(text)
        else:
            assert question.assemble([Answer("easy", 5, (0, 9))] * len(question.counts), 9)
            assert question.label(0)


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(
    mutated()
    | st.builds(str.join, st.sampled_from([" ", ""]), st.lists(st.sampled_from(WORDS), max_size=9))
    | st.text(st.characters(), max_size=20)
)
def test_any_text_gives_a_question_or_a_query_error_and_no_log(text):
    with silence():
        survives(text)
