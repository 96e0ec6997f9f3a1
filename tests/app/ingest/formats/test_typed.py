"""What the XLSX and Parquet specifications allow, beyond what most programs write."""

import datetime as dt
import io
import zipfile
from decimal import Decimal

import pyarrow as pa
import pytest
from openpyxl.worksheet.table import Table

from tests.app.ingest.helpers import parquet, problems, read, single, values, warnings, workbook

INTEGER = single("integer", min=0, max=100)
DAYS = single("date", min="2020-01-01", max="2024-12-31", clamp=True)
WORDS = single("category", values=["a"], other="rest")


def edited(content, edit=lambda xml: xml, rename=lambda name: name):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for name in old.namelist():
            new.writestr(rename(name), edit(old.read(name).decode()))
    return buffer.getvalue()


def with_cell(cell, calculated=True, number_format=0):
    """A workbook whose one record is this cell's XML."""

    def edit(xml):
        xml = xml.replace('<c r="A2" t="n"><v>77</v></c>', cell)
        xml = xml.replace(
            '<cellXfs count="1"><xf numFmtId="0"', f'<cellXfs><xf numFmtId="{number_format}"'
        )
        return xml.replace('fullCalcOnLoad="1"', "") if calculated else xml

    return edited(workbook(data=[["x"], [77]]), edit)


def test_a_formulas_zero_counts_only_if_it_was_calculated():
    cell = "<c><f>B2-C2</f><v>0</v></c>"
    assert values(with_cell(cell), INTEGER) == ["0"]
    assert problems(with_cell(cell, calculated=False), INTEGER) == [("sheet_error", 2)]
    assert problems(with_cell(cell, calculated=False), WORDS) == [("sheet_error", 2)]
    assert values(with_cell("<c><f>2+3</f><v>5</v></c>", calculated=False), INTEGER) == ["5"]


def test_formulas_that_are_calculated_on_request_are_remarked_on():
    content = with_cell("<c><f>B2</f><v>4</v></c>")
    manual = edited(content, lambda xml: xml.replace("<calcPr ", '<calcPr calcMode="manual" '))
    assert "out of date" in warnings(manual, INTEGER)
    assert "out of date" not in warnings(content, INTEGER)


@pytest.mark.parametrize("error", ["#GETTING_DATA", "#WERT!", ""])
def test_any_error_cell_is_refused(error):
    assert problems(with_cell(f'<c t="e"><v>{error}</v></c>'), WORDS) == [("sheet_error", 2)]


def test_declared_totals_are_left_out_but_not_a_record_beside_another_tables():
    def tables(book):
        book["data"].add_table(Table(displayName="ours", ref="A1:A5", totalsRowCount=1))
        book["data"].add_table(Table(displayName="aside", ref="C1:C3", totalsRowCount=1))

    cells = [["x", None, "y"], [1, None, 5], [2, None, 5], [3], [6]]
    assert values(workbook(tables, data=cells), INTEGER) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [("Caf_x00E9_", "Café"), ("_xD83D__xDE00_", "😀"), ("a_x005F_x0041_", "a_x0041_")],
)
def test_escaped_characters(written, meant):
    content = with_cell(f'<c t="inlineStr"><is><t>{written}</t></is></c>')
    assert values(content, single("category", values=[meant], other="rest")) == [meant]


def test_half_of_a_surrogate_pair_is_no_crash():
    assert values(with_cell('<c t="str"><v>_xD83D_</v></c>'), WORDS) == ["rest"]


@pytest.mark.parametrize("rename", [str.upper, lambda name: name.replace("/", "\\")])
def test_part_names_in_another_spelling(rename):
    assert values(edited(workbook(data=[["x"], [7]]), rename=rename), INTEGER) == ["7"]


@pytest.mark.parametrize(
    ("number_format", "stored", "schema", "label"),
    [
        *((number, 44259, DAYS, "2021-03-04") for number in (14, 34, 35, 55, 71, 81, 20)),
        (14, 2958465, DAYS, "2024-12-31"),
        *((number, 0.39, single("time"), "[09:00, 10:00)") for number in (20, 34, 55, 75)),
        (22, 44259.39, single("time"), "[09:00, 10:00)"),
        (22, 44259, single("time"), "[00:00, 01:00)"),
        (46, 1.5, single("category", values=["36:00:00"]), "36:00:00"),
        (2, 250, single("category", values=["250.00", "250.01"], other="rest"), "250.00"),
        (0, 7, single("category", values=["007"], other="rest"), "007"),
    ],
)
def test_what_a_number_format_makes_of_a_number(number_format, stored, schema, label):
    content = with_cell(f"<c><v>{stored}</v></c>", number_format=number_format)
    assert values(content, schema) == [label]


def test_formatted_empty_rows_under_a_sheets_table_are_no_records():
    content = workbook(
        lambda book: setattr(book["data"]["A9"], "number_format", "0.0"), data=[["x", "y"], [1, 2]]
    )
    assert read(content, single("integer", min=0, max=9, nullable=True)).rows == 1


def test_int96_dates_do_not_wrap_around():
    moments = pa.array([dt.datetime(9999, 12, 31), dt.datetime(1, 1, 1), dt.datetime(2021, 3, 4)])
    content = parquet({"x": moments}, use_deprecated_int96_timestamps=True, store_schema=False)
    assert values(content, DAYS) == ["2024-12-31", "2020-01-01", "2021-03-04"]


@pytest.mark.parametrize("width", ["decimal32", "decimal64", "decimal128", "decimal256"])
def test_decimals_match_codes_by_their_value(width):
    if not hasattr(pa, width):
        pytest.skip("this Arrow has no such type")
    content = parquet({"x": pa.array([Decimal(3), Decimal("250.1")], getattr(pa, width)(9, 4))})
    codes = single("category", values=["3", "250.10"], other="rest")
    assert values(content, codes) == ["3", "250.10"]
    twins = single("category", values=["3", "250.1", "250.10"])
    assert problems(content, twins) == [("ambiguous_category", 2)]


@pytest.mark.parametrize(
    ("column", "schema", "label"),
    [
        (pa.array([dt.time(9, 15, 1, 5)]), single("time", minutes=1), "09:15"),
        (pa.array([dt.datetime(2024, 1, 1, 9, 15)]), single("time", minutes=1), "09:15"),
        (pa.array([None]), single("boolean", nullable=True), None),
        (pa.array([b"a"], pa.binary(1)), WORDS, "a"),
        (pa.array(["a"], pa.string_view()), WORDS, "a"),
        (pa.array([2**64 - 1], pa.uint64()), single("integer", min=0, max=1, clamp=True), "1"),
    ],
)
def test_rarer_parquet_types(column, schema, label):
    assert values(parquet({"x": column}), schema) == [label]


def test_an_extensions_storage_is_not_taken_for_its_value():
    field = pa.field("x", pa.int64(), metadata={"ARROW:extension:name": "some.period"})
    content = parquet(pa.table([[7]], schema=pa.schema([field])))
    assert problems(content, INTEGER) == [("unsupported_type", None)]


def test_a_page_that_fails_its_checksum_is_refused():
    settings = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    content = parquet({"x": ["aaaa"]}, write_page_checksum=True, **settings)
    assert problems(content.replace(b"aaaa", b"aaab"), WORDS) == [("damaged", None)]
