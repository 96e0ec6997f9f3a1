"""Drafted schemas."""

import csv
import io
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.ingest import FileRefusedError, ReadOptions
from app.ingest.draft import draft_schema
from tests.app.ingest.helpers import on_disk, parquet, read, workbook


def draft(content, **options):
    made = on_disk(content, lambda path: draft_schema(path, ReadOptions(**options)))
    return made.schema.model_dump(mode="json", exclude_unset=True), "\n".join(made.warnings)


def table(**columns):
    out = io.StringIO()
    csv.writer(out).writerows([columns, *zip(*columns.values(), strict=True)])
    return out.getvalue()


def drafted(values, name="x", **options):
    """The declaration of one column, or None if it is left out."""
    schema, _ = draft(table(**{name: values, "keep": ["k"] * len(values)}), **options)
    first = schema["columns"][0]
    return first if first.pop("name") == name else None


def test_a_register_gets_the_schema_that_a_statistician_would_write():
    chance, many = random.Random(0), range(1000)
    content = table(
        patientId=[chance.randrange(10**6) for _ in many],
        row=many,
        contact=[f"p{at}@example.org" for at in many],
        age=[chance.randint(18, 93) for _ in many],
        weight=[chance.choice(["NA", f"{chance.uniform(41, 139):.1f}"]) for _ in many],
        ward=[
            "Rare" if at == 5 else chance.choice(["North", "North", "north", "East"]) for at in many
        ],
        district=[chance.choice(["01", "02", "10"]) for _ in many],
        country=[chance.choice(["NA", "ZA"]) for _ in many],
        seen=[f"{chance.randint(1, 28)}/{chance.randint(2, 11)}/2023" for _ in many],
        smoker=[chance.choice(["Yes", "No", ""]) for _ in many],
    )
    schema, warnings = draft(content)
    year = {"min": "2023-01-01", "max": "2023-12-31", "unit": "month", "format": "%d/%m/%Y"}
    assert schema == {
        "columns": [
            {"name": "age", "type": "integer", "min": 15, "max": 95},
            {"name": "weight", "type": "number", "edges": [*range(40, 141, 10)], "nullable": True},
            {"name": "ward", "type": "category", "values": ["East", "North"], "other": "other"},
            {"name": "district", "type": "category", "values": ["01", "02", "10"]},
            {"name": "country", "type": "category", "values": ["NA", "ZA"]},
            {"name": "seen", "type": "date", **year},
            {"name": "smoker", "type": "boolean", "nullable": True},
        ],
        "missing": ["NA"],
    }
    for name in ("patientId", "row", "contact"):
        assert f"Column '{name}' was left out" in warnings
    assert "private rows" in warnings


def test_skewed_amounts_get_widening_bins_and_zero_its_own():
    chance = random.Random(0)
    amounts = [0] * 500 + [int(chance.lognormvariate(7, 1.5)) for _ in range(500)]
    edges = drafted(amounts)["edges"]
    assert edges[:2] == [0, 1]
    assert all(str(edge).rstrip("0") in "125" for edge in edges)


def test_a_word_among_numbers_is_missing_there_and_a_category_elsewhere():
    content = table(x=[*range(10)] * 5 + ["Refused"], y=["a"] * 50 + ["refused"])
    schema, _ = draft(content)
    assert schema["missing"] == ["Refused"]
    assert schema["columns"][1]["values"] == ["a", "refused"]


def test_a_date_for_never_is_clamped():
    assert drafted(["2020-03-01", "2021-05-01", "9999-12-31"])["max"] == "2021-12-31"


def test_a_draft_does_not_guess_the_order_of_a_date():
    with pytest.raises(FileRefusedError, match="--date-order"):
        drafted(["01/02/2024", "03/04/2024"])
    assert drafted(["01/02/2024", "03/04/2024"], date_order="mdy")["format"] == "%m/%d/%Y"


@pytest.mark.parametrize(
    "content",
    [
        "a;b\n1,5;x\n2,5;y\n",
        "Report of the year\n\na,b\n1.5,x\n2.5,y\n\nSource: us\n",
        "Exported,today\n\na,b,,\n1.5,x,,\n2.5,y,,\n",
        "a\tb\n1.5\tx, y\n2.5\tx, z\n".encode("utf-16"),
        workbook(notes=[["Read me"]], data=[["Title"], ["a", "b"], [1.5, "x"], [2.5, "y"]]),
        parquet({"a": [1.5, 2.5], "b": ["x", "y"], "c": [[1], [2]]}),
    ],
)
def test_the_header_is_found_without_a_schema(content):
    schema, _ = draft(content)
    assert [(c["name"], c["type"]) for c in schema["columns"]] == [
        ("a", "number"),
        ("b", "category"),
    ]
    assert read(content, schema).rows == 2


def test_an_unnamed_index_does_not_hide_the_header():
    schema, _ = draft(",x\n0,a\n1,b\n2,a\n")
    assert schema["columns"] == [{"name": "x", "type": "category", "values": ["a", "b"]}]


@pytest.mark.parametrize("values", [["1,5", "2,5", "3,25"], ["Lee, A", "Kim, B", "Wu, C"]])
def test_a_lone_column_is_not_split_at_its_commas(values):
    schema, _ = draft("\n".join(["x", *values]))
    assert [column["name"] for column in schema["columns"]] == ["x"]


def test_western_text_is_drafted_as_a_stated_guess():
    schema, warnings = draft(table(x=["Malmö", "São Paulo"], y=[1, 2]).encode("cp1252"))
    assert schema["columns"][0]["values"] == ["Malmö", "São Paulo"]
    assert "is a guess" in warnings


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Москва"), ("gbk", "北京"), ("cp1250", "Białystok")]
)
def test_any_other_code_page_must_be_named(encoding, word):
    content = table(x=[word], y=[1]).encode(encoding)
    with pytest.raises(FileRefusedError, match="--encoding"):
        draft(content)
    assert draft(content, encoding=encoding)[0]["columns"][0]["values"] == [word]


CELLS = st.sampled_from(
    [
        *(
            "",
            " ",
            "NA",
            "na",
            "?",
            "-",
            "#N/A",
            "null",
            "other",
            "Other",
            "a",
            "A",
            "é",
            "e\u0301",
        ),
        *("yes", "no", "Y", "0", "1", "1.0", "01", "-7", "2.5", "2,5", "1e30", "1e-30", "250000"),
        *("inf", "nan", "2024-01-31", "0001-01-01", "9999-12-31", "31/01/2024", "20240131"),
    ]
)


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.lists(st.lists(CELLS, min_size=1, max_size=3), min_size=1, max_size=3), st.booleans())
def test_a_draft_always_reads_its_own_file(pools, long):
    size = 45 if long else 3
    columns = {f"c{at}": (pool[:1] * size + pool)[-size:] for at, pool in enumerate(pools)}
    content = table(keep=["k"] * size, **columns)
    assert read(content, draft(content)[0]).rows == size
