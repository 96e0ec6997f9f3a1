"""Files that are too large, or that unpack to far more than they seem, and damaged ones."""

import gzip
import io
import random
import tracemalloc
import zipfile
from contextlib import suppress

import pyarrow as pa
import pytest

from app.ingest import FileRefusedError, ReadLimits
from tests.app.ingest.helpers import parquet, problems, read, refused, single, workbook, zipped

LINES = [["age", "city"], *([at, "Oslo"] for at in range(50))]
TEXT = "".join(f"{age},{city}\n" for age, city in LINES)
FILES = {
    "csv": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "zip": zipped({"a.csv": TEXT}),
    "xlsx": workbook(data=LINES),
    "parquet": parquet({"age": range(50), "city": ["Oslo"] * 50}),
}


def with_sheet(xml):
    """A workbook whose sheet is `xml`."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(FILES["xlsx"])) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, xml if name.endswith("sheet1.xml") else old.read(name))
    return buffer.getvalue()


def text_cell(text):
    return f'<c t="inlineStr"><is><t>{text}</t></is></c>'


HEAD = f"<worksheet><sheetData><row>{text_cell('age')}{text_cell('city')}</row>"
FOOT = "</sheetData></worksheet>"


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    "limit", [{"unpacked_bytes": 200}, {"file_columns": 1}, {"lines": 40}, {"cells": 99}]
)
def test_each_limit_holds_in_each_format(kind, limit):
    assert read(FILES[kind]).rows == 50
    error = refused(FILES[kind], limits=ReadLimits(**limit))
    assert error.code == "file_too_large"
    assert f"limit of {next(iter(limit.values()))} " in str(error)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(b"a" * (1 << 20)) * 2000,
        lambda: gzip.compress(TEXT.encode()) + gzip.compress(b"1,Oslo\n" * 150_000) * 2000,
        lambda: gzip.compress(TEXT.encode() * 9000) + gzip.compress(b"a" * (1 << 20)) * 2000,
        lambda: TEXT + '1,"' + "a\n" * 3_000_000,
        lambda: "age,city" + "," * 500_000 + "\n",
        lambda: TEXT + "1,Oslo" + "," * 500_000 + "\n",
        lambda: with_sheet(f"{HEAD}<row>{text_cell('a' * 30_000_000)}</row>{FOOT}"),
        lambda: with_sheet(f'{HEAD}<row r="9"><c r="XFD9"><v>1</v></c></row>{FOOT}'),
        lambda: with_sheet(f'{HEAD}<row r="2000000000"><c><v>1</v></c></row>{FOOT}'),
        lambda: parquet({"age": [1], "city": ["a" * 2_000_000]}),
    ],
)
def test_a_bomb_is_refused_in_little_memory(make):
    content = make()
    tracemalloc.start()
    try:
        error = refused(content, limits=ReadLimits(lines=4_000_000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert error.code == "file_too_large"
    assert peak < 200 << 20


def test_a_long_value_repeated_in_parquet_is_not_spelt_out():
    column = pa.DictionaryArray.from_arrays([0] * 100_000, ["a" * 500_000])
    content = parquet({"x": column}, store_schema=False)
    assert read(content, single("category", values=["b"], other="other")).rows == 100_000


def test_a_parquet_column_too_large_to_hold_is_refused():
    assert "row groups" in str(refused(FILES["parquet"], limits=ReadLimits(held_bytes=100)))


def test_xml_entities_are_not_expanded():
    xml = f'<!DOCTYPE w [<!ENTITY a "Oslo">]>{HEAD}<row><c><v>1</v></c>{text_cell("&a;")}</row>'
    assert read(with_sheet(xml[xml.index(HEAD) :].replace("&a;", "Oslo") + FOOT)).rows == 1
    assert problems(with_sheet(xml + FOOT)) == [("damaged", None)]


def test_long_markup_after_the_rows_is_no_endless_row():
    links = "<hyperlinks>" + '<hyperlink ref="A1"/>' * 20_000 + "</hyperlinks>"
    xml = f"{HEAD}<row><c><v>1</v></c>{text_cell('Oslo')}</row></sheetData>{links}</worksheet>"
    assert read(with_sheet(xml), limits=ReadLimits(line_bytes=10_000)).rows == 1


def test_shared_text_counts_each_time_that_it_is_used():
    content = workbook(data=[["age", "city", "note"], *[[1, "Oslo", "a" * 30_000]] * 100])
    assert refused(content, limits=ReadLimits(unpacked_bytes=1 << 20)).code == "file_too_large"


def test_reading_stops_when_most_rows_are_ragged():
    assert "stopped early" in str(refused(TEXT + "1\n" * 400_000))


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_read_or_refused_and_never_crashes(kind):
    chance = random.Random(0)
    survived = 0
    for _ in range(150):
        content = bytearray(FILES[kind])
        for _ in range(3):
            content[chance.randrange(len(content))] = chance.randrange(256)
        with suppress(FileRefusedError):
            survived += read(bytes(content)).rows > 0
    assert survived < 150
