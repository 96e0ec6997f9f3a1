import datetime as dt

import pytest
from pydantic import ValidationError

from app.schema import FIRST_ROW, Schema, fold, read_clock
from mechanism.predicates import NOTHING, all_of, one_of

YEAR = {"type": "date", "min": "2024-01-01", "max": "2024-12-31"}


def schema(*columns, **rest):
    named = [{"name": f"c{at}", **column} for at, column in enumerate(columns)]
    return Schema.model_validate({"columns": named, **rest})


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ({"type": "category", "values": ["b", "a"], "other": "rest"}, ["b", "a", "rest"]),
        ({"type": "category", "values": ["b", "a"], "other": "b"}, ["b", "a"]),
        ({"type": "boolean"}, ["false", "true"]),
        ({"type": "time", "minutes": 720}, ["[00:00, 12:00)", "[12:00, 24:00)"]),
        ({"type": "time", "edges": ["08:00", "08:01", "24:00"]}, ["08:00", "[08:01, 24:00)"]),
        (
            {"type": "number", "edges": [0, 2, 4], "exact": [0, 2.5]},
            ["0", "(0, 2)", "[2, 2.5)", "2.5", "(2.5, 4)"],
        ),
        ({"type": "integer", "min": -1, "max": 1}, ["-1", "0", "1"]),
        ({"type": "integer", "edges": [0, 5, 20]}, ["[0, 5)", "[5, 20)"]),
        ({"type": "number", "edges": [0, 0.5, 2]}, ["[0, 0.5)", "[0.5, 2)"]),
        ({"type": "date", "min": "2024-02-28", "max": "2024-02-29"}, ["2024-02-28", "2024-02-29"]),
        (
            {"type": "date", "min": "2023-12-31", "max": "2024-01-01", "unit": "month"},
            ["2023-12", "2024-01"],
        ),
    ],
)
def test_labels_and_the_domain_agree(column, labels):
    declared = schema(column, {**column, "nullable": True})
    assert declared.columns[0].labels == labels
    assert declared.domain.shape == (len(labels), len(labels) + 1)
    assert Schema.model_validate_json(declared.model_dump_json()).domain == declared.domain


def test_dates_cover_whole_periods():
    column = schema({**YEAR, "min": "2024-06-15", "unit": "year"}).columns[0]
    assert column.cuts == [dt.date(2024, 1, 1), dt.date(2025, 1, 1)]


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ({"type": "category", "values": ["a", "a"]}, "2 times"),
        ({"type": "category", "values": [" "]}, "blank"),
        ({"type": "category", "values": ["a\0"]}, "NUL"),
        ({"type": "category", "values": ["a"], "clamp": True}, "clamp"),
        ({"type": "category", "values": ["a"], "other": "b", "ordered": True}, "needs a place"),
        ({"type": "time", "minutes": 7}, "divide a day"),
        ({"type": "time", "edges": ["09:00", "08:00"]}, "must rise"),
        ({"type": "time", "edges": ["09:00", "24:01"]}, "pattern"),
        ({"type": "time", "unreadable": "null"}, "must be nullable"),
        ({"type": "number", "edges": [0, 1], "exact": [1]}, "outside the edges"),
        ({"type": "integer", "min": 0}, "either min and max, or edges"),
        ({"type": "integer", "min": 1, "max": 0}, "min is above max"),
        ({"type": "integer", "min": 0, "max": 2**62}, "the limit is"),
        ({"type": "number", "edges": [1, 1]}, "must rise"),
        ({"type": "number", "edges": [0, float("inf")]}, "finite"),
        ({**YEAR, "min": "1024-01-01"}, "the limit is"),
        *(({**YEAR, "format": form}, "format") for form in ("dd/mm/yyyy", "%m/%Y", "%d%d", "%Q")),
    ],
)
def test_a_faulty_column_is_rejected_with_its_cause(column, said):
    with pytest.raises(ValidationError, match=said):
        schema(column)


def test_a_format_need_only_fix_the_unit():
    assert schema({**YEAR, "unit": "month", "format": "%m/%Y"}).domain.shape == (12,)


def test_faults_across_columns():
    with pytest.raises(ValidationError, match="2 times"):
        schema({"type": "boolean"}, count_column=" C0")
    with pytest.raises(ValidationError, match="in all"):
        schema(*[{"type": "integer", "min": 1, "max": 50_000}] * 5)


def test_folding_ignores_case_spacing_and_unicode_form():
    assert fold(" SA\u0303O\u00a0 Ｐaulo ") == fold("são paulo") != fold("sao paulo")


def test_a_category_is_ordered_only_if_it_says_so():
    plain = {"type": "category", "values": ["low", "high"]}
    columns = schema(plain, plain | {"ordered": True}, {"type": "time"}).domain.columns
    assert [column.ordered for column in columns] == [False, True, True]


def test_people_add_one_hidden_column():
    declared = schema({"type": "time"}, person={"column": "id", "max_rows": 3, "constant": ["c0"]})
    assert declared.domain.shape == (24, 2)
    assert declared.domain.index(FIRST_ROW) == 1
    assert (declared.max_rows, declared.file_columns) == (3, ["c0", "id"])
    vouched = {"column": "id", "max_rows": 3, "capped_at_source": True}
    capped = schema({"type": "time"}, person=vouched, count_column="n")
    assert (capped.domain, capped.file_columns) == (declared.domain, ["c0", "n", "first_row"])


@pytest.mark.parametrize(
    ("person", "said"),
    [
        ({"column": "C0"}, "may not be among"),
        ({"max_rows": 0}, "greater than or equal to 1"),
        ({"constant": ["c9"]}, "is not among"),
        ({"first_column": "f"}, "only with capped_at_source"),
    ],
)
def test_a_faulty_person_is_rejected_with_its_cause(person, said):
    with pytest.raises(ValidationError, match=said):
        schema({"type": "boolean"}, person={"column": "id", "max_rows": 2} | person)


def test_fields_that_say_nothing_are_not_written():
    declared = schema({"type": "category", "values": ["a"]}, {"type": "number", "edges": [0, 1]})
    assert declared.model_dump() == {
        "columns": [
            {"name": "c0", "nullable": False, "type": "category", "values": ["a"], "other": None},
            {"name": "c1", "nullable": False, "clamp": False, "type": "number", "edges": [0, 1]},
        ],
        "missing": [],
        "count_column": None,
    }


@pytest.mark.parametrize(
    ("texts", "seconds"),
    [
        (["21:05", "9:05PM", "09:05 p.m.", "9.05 pm", "21h05", "21:05:00Z", "21:05+01"], 75_900),
        (["0:00", "12 AM", "12:00am"], 0),
        (["12:00:30.5 PM"], 43_230.5),
        (["9", "9.05", "25:00", "24:01", "13:00 PM", "9:60", "noonish", ""], None),
    ],
)
def test_spellings_of_a_time(texts, seconds):
    assert [read_clock(text) for text in texts] == [seconds] * len(texts)


BANDS = {"type": "integer", "edges": [0, 15, 65, 100]}
WED = {"type": "category", "values": ["no", "yes"], "nullable": True}


def test_the_domain_carries_the_focus_and_the_cells_on_which_each_rule_is_true():
    rules = ["C0 < 15 AND NOT c1 = 'no'", "c0 < 0"]
    domain = schema(BANDS, WED, YEAR, focus=["c2", "c0"], impossible=rules).domain
    assert domain.focus == (0, 2)
    assert domain.impossible == (all_of([one_of(domain, 0, [0]), one_of(domain, 1, [1])]), NOTHING)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["c0 >= 65", "c0 < 16 AND c1 = 'yes'"], r"rule 2 .*cuts through the bin \[15, 65\)"),
        (["age < 15"], "rule 1 .*there is no column age"),
        (["c1 = 'Yess'"], "rule 1 .*'yes'"),
        (["c0 < 15 AND"], "rule 1 of `impossible`"),
        (["c0 < 15 AND c1 <> NULL"], "never true.*IS NULL"),
        ([" "], "is blank"),
        (["c0 >= 0"], "rule 1 .*forbids every row"),
        (["c1 IS NULL", "c0 < 15 AND c1 IS NOT NULL", "c0 >= 15"], "together.*every row"),
        (["c0 < 15"] * 101, "at most 100"),
        (["c2 < c3"] * 8, "rule 7 .*5,000 terms"),
    ],
)
def test_a_faulty_rule_is_refused_with_its_cause(rules, cause):
    with pytest.raises(ValidationError, match=cause):
        schema(BANDS, WED, YEAR, YEAR, impossible=rules)


@pytest.mark.parametrize(
    ("focus", "cause"),
    [
        (["C1"], "did you mean 'c1'"),
        (["c1", "c1"], "2 times"),
        ([f"c{at}" for at in range(11)], "the limit is 10"),
    ],
)
def test_a_faulty_focus_is_refused(focus, cause):
    with pytest.raises(ValidationError, match=cause):
        schema(*[WED] * 11, focus=focus)


def test_the_weight_is_in_focus_beside_all_that_focus_names():
    named = [f"c{at}" for at in range(10)]
    assert schema(*[WED] * 10, BANDS, focus=named, weight="c10").domain.focus == tuple(range(11))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"weight": "C1"}, "not among `columns`; did you mean 'c1'"),
        ({"weight": "c0"}, "must be an integer or a number, not a category"),
        ({"weight": "c1"}, "starts at -1.0, but a weight cannot be negative"),
        ({"weight": "n", "count_column": "n"}, "both `weight` and `count_column`"),
    ],
)
def test_a_faulty_weight_is_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        schema(WED, {"type": "number", "edges": [-1, 0, 5]}, **fields)


def test_a_schema_without_a_study_is_stored_as_before():
    stored = schema(WED).model_dump(mode="json")
    assert not {"focus", "impossible", "description"} & {*stored, *stored["columns"][0]}
