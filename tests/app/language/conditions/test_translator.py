import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from operator import eq, ge, gt, le, lt, ne

import pytest

from app.language import compile_question
from app.language.conditions.catalog import catalog_of
from mechanism.predicates import EVERYTHING, NOTHING, In
from mechanism.records import Answer
from tests.app.language.support import (
    SCHEMA,
    bins,
    category,
    dates,
    integers,
    refusal,
    schema_of,
    where,
)
from tests.tables import matches

THIRTIES = "age >= 30 AND age < 35"


def test_masks_number_the_cells_from_the_lowest_bit():
    assert where(THIRTIES) == In(0, 5, 0b00100)
    assert where("age IS NULL") == In(0, 5, 0b10000)
    assert where("NOT age < 25") == In(0, 5, 0b01110)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("age BETWEEN 30 AND 34", THIRTIES),
        ("age IN (34, 33, 32, 31, 30)", THIRTIES),
        ("age > 29.5 AND 34.9 >= age", THIRTIES),
        ("age BETWEEN 30 AND 31 OR age = 32 OR age IN (33, 34)", THIRTIES),
        ("age = '[30, 35)'", THIRTIES),
        ("age >= '30' AND (age) < (35)", THIRTIES),
        ("age > 21 AND ill AND age >= 30", "ill AND age >= 30"),
        (
            "(age, sex) IN ((30,'Male'), (31,'Male'), (32,'Male'), (33,'Male'), (34,'Male'))",
            f"{THIRTIES} AND sex = 'Male'",
        ),
        (
            "(sex, kids) IN (('Male', 1), ('Female', 2))",
            "(kids, sex) IN ((2,'Female'), (1,'Male'))",
        ),
        ("kids < debt", "debt > kids"),
        ("seen = '2020-02'", "seen BETWEEN DATE '2020-02-01' AND date '2020-02-29'"),
        ("seen = '2020'", "seen > '2019-12-31 00:00:00'"),
        ("seen <= '2020-01'", "seen < '2020-02-01'"),
        ("town ILIKE 'MAL%'", "town IN ('Male', 'malmo')"),
        ("town NOT ILIKE 'å%'", "town <> 'Åre'"),
        ("town = 'A\u030are'", "town = 'Åre'"),
        ("ill = 'true'", "ill"),
        ("ill IS UNKNOWN", "ill IS NULL"),
        ("kids = 1 -- one\n OR /* two */ KIDS = 2", "kids IN (1, 2)"),
    ],
)
def test_spellings_share_a_normal_form(text, same):
    assert where(text) == where(same)
    assert where(text) not in (EVERYTHING, NOTHING)


@pytest.mark.parametrize("text", ["", "  ", "TRUE", "1 = 1", "kids < 1e400", "kids <> 7"])
def test_conditions_that_always_hold(text):
    assert where(text) == EVERYTHING


def test_an_absent_condition_counts_every_row():
    assert list(compile_question(SCHEMA, "people").counts) == [EVERYTHING]


@pytest.mark.parametrize("text", ["debt = NULL", "NOT debt = NULL", "debt NOT IN (1, NULL)"])
def test_comparing_with_null_is_never_true_and_the_reply_says_why(text):
    question = compile_question(SCHEMA, "people", where=text)
    assert question.where == NOTHING
    assert "IS NULL" in question.assemble([Answer("easy", 0, (0, 5))], 100)["warnings"][0]


@pytest.mark.parametrize(
    "name",
    [
        *("date", "order", "group", "select", "from", "where", "values", "end", "case", "if"),
        *("any", "interval", "escape", "distinct", "unknown", "left", "show", "Größe", "年齢"),
        "Sepal.Length",
    ],
)
def test_keywords_and_foreign_words_are_names(name):
    schema = schema_of(**{name: integers(0, 3)})
    text = f"{name} IN (1, 2) AND NOT {name} = 2 AND 0 IS DISTINCT FROM {name.upper()}"
    assert where(text, schema) == In(0, 4, 0b0010)
    sql = f"SELECT {name}, COUNT({name}) FROM t WHERE {text} GROUP BY {name}"
    assert compile_question(schema, "t", sql=sql).where == In(0, 4, 0b0010)


@pytest.mark.parametrize("name", ["hours per week", "hours-per-week", "between", "2nd", "pay (£)"])
def test_other_names_need_quotes_and_the_error_says_so(name):
    schema = schema_of(**{name: integers(0, 3)})
    assert where(f'"{name.upper()}" = 1', schema) == In(0, 4, 0b0010)
    assert refusal(f"1 = 1 AND {name} = 1", schema).suggestions == [f'"{name}"']


def test_a_name_may_be_qualified_by_the_dataset():
    assert compile_question(SCHEMA, "people", where="People.kids = 1").where == where("kids = 1")
    assert refusal("others.kids = 1").code == "unknown_table"


def test_a_number_can_name_a_category_but_not_order_it():
    schema = schema_of(zip=category("9", "10"))
    assert where("zip = 10", schema) == In(0, 2, 0b10)
    assert "sorts as text" in str(refusal("zip > 9", schema))


def test_a_pattern_warns_that_it_cannot_see_undeclared_values():
    schema = schema_of(town=category("Bern", "Oslo", other="Elsewhere"))
    question = compile_question(schema, "t", where="town LIKE 'Ber%'")
    assert question.where == In(0, 3, 0b001)
    assert "'Elsewhere'" in question.assemble([Answer("easy", 0, (0, 5))], 100)["warnings"][0]


def test_large_integers_keep_every_digit():
    edge = 2**60 + 1
    schema = schema_of(id=bins(0, edge, 2**62))
    assert where(f"id < {edge}", schema) == where(f"id <= {edge - 1}.5", schema) == In(0, 2, 1)
    assert refusal(f"id < {edge - 1}", schema).code == "cuts_bin"


CLAMPED = schema_of(age=integers(18, 90, clamp=True), day=dates("2020-01-01", "2020-12-31", "year"))


def test_the_end_cells_of_a_clamped_column_stand_for_their_values():
    assert where("age >= 90", CLAMPED) == where("age = 90", CLAMPED) == In(0, 73, 1 << 72)
    assert where("age BETWEEN 18 AND 90", CLAMPED) == EVERYTHING


@pytest.mark.parametrize(
    ("text", "edge"),
    [("age > 90", "90"), ("age = 95", "90"), ("age < 95", "90"), ("18 > age", "19")],
)
def test_looking_beyond_a_clamped_range_is_refused(text, edge):
    error = refusal(text, CLAMPED)
    assert (error.code, error.suggestions) == ("cuts_bin", [edge])
    assert "clamped" in str(error)


def test_binned_columns_compare_when_their_bins_decide_it():
    schema = schema_of(a=bins(0, 10, 20), b=integers(9, 10), c=bins(0, 10, 20))
    assert where("a > c OR 1 = 1", schema_of(a=bins(5, 9), c=bins(0, 5))) == EVERYTHING
    assert where("a = a", schema) == EVERYTHING
    for text in ("a < c", "a = c", "a <= b"):
        assert "only their bins are known" in str(refusal(text, schema))


@pytest.mark.parametrize("sign", ["=", "<>", "<", "<=", ">", ">="])
def test_two_columns_are_refused_exactly_when_some_pair_of_bins_is_open(sign):
    holds = {"=": eq, "<>": ne, "<": lt, "<=": le, ">": gt, ">=": ge}[sign]
    layouts = [(0, 1, 2, 3), (0, 2, 4), (1, 2), (1, 3), (2, 3, 6), (3, 4, 5, 6, 7), (-3, 0, 1)]
    for first, second in product(layouts, repeat=2):
        schema = schema_of(a=bins(*first), b=bins(*second))
        outcomes = [
            {holds(a, b) for a in range(*left) for b in range(*right)}
            for left, right in product(pairwise(first), pairwise(second))
        ]
        if {True, False} in outcomes:
            assert refusal(f"a {sign} b", schema).code == "cuts_bin"
        else:
            found = matches(where(f"a {sign} b", schema), schema.domain.every_cell())
            assert [{outcome} for outcome in found] == outcomes


def test_the_look_ups_of_a_schema_die_with_it():
    schema = schema_of(a=integers(0, 1))
    assert catalog_of(schema) is catalog_of(schema)
    catalog = weakref.ref(catalog_of(schema))
    del schema
    gc.collect()
    assert catalog() is None


def test_threads_do_not_disturb_each_other():
    texts = [f"kids = {i % 4} AND debt IN ({'0, ' * 200}{i % 3})" for i in range(100)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(where, texts)) == list(map(where, texts))


def test_times_of_day():
    schema = schema_of(at={"type": "time", "minutes": 60})
    morning = where("at BETWEEN '9:00AM' AND '11:59AM'", schema)
    assert morning == where("at >= '09:00' AND at < '12:00:00'", schema)
    assert morning.mask == 0b111 << 9
    assert where("at = '[09:00, 10:00)'", schema).mask == 1 << 9
    assert refusal("at < '9:30'", schema).suggestions == ["09:00", "10:00"]
    assert "quoted time" in str(refusal("at < 9", schema))


def test_a_range_follows_a_declared_order_and_otherwise_warns():
    grades = "low", "medium", "high"
    ordered = category(*grades, ordered=True)
    schema = schema_of(a=ordered, b=ordered, text=category(*grades))
    assert where("a >= 'medium'", schema) == where("a IN ('medium', 'high')", schema)
    cells = schema.domain.every_cell()
    assert matches(where("a < b", schema), cells).tolist() == (cells[0] < cells[1]).tolist()
    assert refusal("a > 'huge'", schema).code == "unknown_value"
    for text, warned in (
        ("a > 'low' AND a < b", False),
        ("text > 'low'", True),
        ("a < text", True),
    ):
        reply = compile_question(schema, "t", where=text).assemble([Answer("easy", 1, (0, 2))], 9)
        assert ("compares text" in str(reply.get("warnings"))) == warned
