"""XLSX and Parquet."""

import datetime as dt
import decimal

import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.app.ingest.helpers import (
    parquet,
    problems,
    refused,
    rows,
    single,
    values,
    warnings,
    workbook,
    zipped,
)

PEOPLE = [["age", "city"], [39, "Zürich"], [7.0, "Oslo"]]
TABLE = [("39", "Zürich"), ("7", "Oslo")]
NUMBER = single("number", edges=[0, 1e-10, 1.5, 1e4], nullable=True)
DATE = single("date", min="2024-01-01", max="2024-12-31", format="%d/%m/%Y", nullable=True)


def lone(*cells, edit=None):
    return workbook(edit, data=[["x", "id"], *([cell, at] for at, cell in enumerate(cells))])


def test_the_one_sheet_that_fits_is_found():
    content = workbook(notes=[["About the age of people"]], data=[["Title"], [], *PEOPLE])
    assert rows(content) == TABLE
    assert "Read the sheet 'data'" in warnings(content)


def test_several_sheets_that_fit_need_a_choice():
    content = workbook(old=PEOPLE[:2], new=PEOPLE)
    assert problems(content) == [("ambiguous_sheet", None)]
    assert rows(content, sheet="NEW") == rows(content, sheet="2") == TABLE
    assert "'old', 'new'" in str(refused(content, sheet="newer"))


def test_lines_are_the_sheets_row_numbers():
    content = workbook(data=[[], [], [None, "age", "city"], [], [None, 100, "Oslo"]])
    assert problems(content) == [("out_of_range", 5)]


def test_a_stored_number_has_no_locale_and_keeps_its_digits():
    content = lone(1.234, "1.234", "2,5", "2,5", 2e-10, None)
    low, high = "[1e-10, 1.5)", "[1.5, 10000)"
    assert values(content, NUMBER) == [low, high, high, high, low, None]


@pytest.mark.parametrize("edit", [None, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904)])
def test_stored_dates_need_no_format(edit):
    content = lone(dt.date(2024, 2, 1), dt.datetime(2024, 2, 1, 23, 59), "01/02/2024", edit=edit)
    assert values(content, DATE) == ["2024-02-01"] * 3


def test_a_code_shown_with_leading_zeros_keeps_them():
    content = lone(1234, edit=lambda book: setattr(book["data"]["A2"], "number_format", "00000"))
    assert values(content, single("category", values=["01234"])) == ["01234"]


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1"])
def test_an_error_or_an_unsaved_formula_is_not_a_null(cell):
    assert problems(lone(1, cell), NUMBER) == [("sheet_error", 3)]


def test_merged_rows_are_remarked_on():
    content = lone(1, None, edit=lambda book: book["data"].merge_cells("A2:A3"))
    assert "'A2:A3'" in warnings(content, NUMBER)


def test_an_empty_row_in_a_single_column_is_ambiguous():
    content = workbook(data=[["x"], [1], [], [2]])
    assert problems(content, NUMBER) == [("ambiguous_blank", 3)]
    assert values(content, NUMBER, blank_lines="null")[1] is None


def test_a_zip_is_read_if_it_holds_one_table():
    text = "age,city\n39,Zürich\n7,Oslo\n"
    assert rows(zipped({"out/": "", "out/a.csv": text, "__MACOSX/._a.csv": "\0"})) == TABLE
    assert "'a.csv', 'b.csv'" in str(refused(zipped({"a.csv": text, "b.csv": text})))
    assert "not an XLSX workbook" in str(refused(zipped({"mimetype": "", "content.xml": ""})))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"row_group_size": 1},
        {"use_dictionary": False, "column_encoding": {"City": "DELTA_BYTE_ARRAY"}},
    ],
)
@pytest.mark.parametrize("kind", [pa.string(), pa.large_string(), pa.binary()])
def test_parquet_gives_the_same_table(kind, settings):
    city = pa.array(["Zürich", "Oslo"]).cast(kind)
    content = parquet({"City": city, "age": [39.0, 7.0], "tags": [[1], []]}, **settings)
    assert rows(content) == TABLE


def test_parquet_ignores_a_category_that_no_row_has():
    city = pa.DictionaryArray.from_arrays([1, 2], ["Rome", "Zürich", "Oslo"])
    assert rows(parquet({"age": [39, 7], "city": city})) == TABLE


@pytest.mark.parametrize(
    ("column", "schema", "label"),
    [
        (pa.array([1.234, None], pa.float32()), NUMBER, "[1e-10, 1.5)"),
        ([decimal.Decimal("1.234"), None], NUMBER, "[1e-10, 1.5)"),
        ([dt.date(2024, 2, 1), None], DATE, "2024-02-01"),
        (pa.array([1706745600, None], pa.timestamp("s", "-05:00")), DATE, "2024-01-31"),
        ([True, None], single("boolean", nullable=True), "true"),
        ([3.0, None], single("category", values=["3"], nullable=True), "3"),
        (["a", None], single("category", values=["a"], nullable=True), "a"),
    ],
)
def test_parquet_types_and_nulls(column, schema, label):
    assert values(parquet({"x": column}), schema) == [label, None]


def test_parquet_faults():
    assert problems(parquet({"x": [1.0, float("nan")]}), NUMBER) == [("not_finite", 2)]
    assert problems(parquet({"x": [[1.0]]}), NUMBER) == [("unsupported_type", None)]
    assert problems(parquet({"x": pa.array([], pa.int8())}), NUMBER) == [("no_rows", None)]
    assert problems(parquet({"x": [b"\xff"]}), NUMBER) == [("unsupported_type", 1)]
