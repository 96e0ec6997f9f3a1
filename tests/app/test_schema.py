import datetime as dt

import pytest
from pydantic import ValidationError

from app.schema import Schema, fold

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
