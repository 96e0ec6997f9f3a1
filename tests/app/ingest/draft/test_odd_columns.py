"""Durations, partial dates, padded codes and bytes: drafted, and then read rightly."""

import datetime as dt
import gzip
import io

import pandas as pd
import pytest

from tests.app.ingest.helpers import (
    draft,
    drafted,
    parquet,
    refused,
    saved,
    single,
    table,
    values,
    workbook,
    zipped,
)

MINUTES = [30, 600, 2175, -90] * 10
SPANS = [dt.timedelta(minutes=each) for each in MINUTES]


@pytest.mark.parametrize(
    "make",
    [
        lambda: table(stay=["0:30", "10:00", "36:15", "-1:30"] * 10),
        lambda: table(stay=list(map(str, SPANS))),
        lambda: workbook(data=[["stay"], *([span] for span in SPANS)]),
        lambda: parquet({"stay": SPANS}),
        lambda: saved(
            "sav", {"stay": [60 * m for m in MINUTES]}, variable_format={"stay": "TIME8"}
        ),
    ],
)
def test_durations_are_minutes(make):
    schema, warnings = draft(make())
    assert values(make(), schema) == [f"[{each}, {each + 1})" for each in MINUTES]
    assert "count minutes" in warnings


def test_a_slip_in_a_time_of_day_makes_no_duration_and_a_duration_needs_declaring():
    assert drafted(["09:30", "14:00"] * 50 + ["25:30"])["type"] == "time"
    assert "`duration`" in str(refused("x\n36:15\n", single("integer", min=0, max=9999)))


@pytest.mark.parametrize(
    ("partial", "labels"),
    [
        (["2021-04", "2021"] * 20, ["2021", "2021"]),
        (["2021-04"] * 20, ["2021-03", "2021-04"]),
        (["2021"] * 3, ["2021-03-15", None]),
        (["2021-04"] * 3, ["2021-03-15", None]),
    ],
)
def test_partial_dates_coarsen_the_unit_unless_they_are_few(partial, labels):
    content = table(start=["2021-03-15", "2021-05-01"] * 60 + partial)
    schema, warnings = draft(content)
    read = values(content, schema)
    assert [read[0], read[-1]] == labels
    assert ("'unreadable'" in warnings) == (None in labels)


def test_years_alone_stay_integers():
    assert drafted([2019, 2020, 2021] * 40 + ["2021-03-15"])["type"] == "integer"


@pytest.mark.parametrize("codes", [(" 7", "16"), ("7", "16")])
def test_a_padded_code_has_its_label(codes):
    labels = {"district": dict(zip(codes, ["Hill", "Plain"], strict=True))}
    content = saved("sav", {"district": [" 7", "16"] * 20}, variable_value_labels=labels)
    assert values(content, draft(content)[0]) == ["Hill", "Plain"] * 20


def test_a_column_of_bytes_is_left_out():
    file = io.BytesIO()
    frame = pd.DataFrame({"size": [1, 2] * 20, "scan": ["PICTURE"] * 40})
    frame.to_stata(file, version=118, convert_strl=["scan"], write_index=False)
    schema, warnings = draft(file.getvalue().replace(b"PICTURE", b"\x89PNG\x81\xff\xfe"))
    assert [column["name"] for column in schema["columns"]] == ["size"]
    assert "they hold bytes" in warnings


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"table": content})])
def test_a_packed_binary_table_is_to_be_unpacked(pack):
    for content in (saved("xport", {"x": [1]}), parquet({"x": [1]}), workbook(data=[["x"], [1]])):
        assert "Unpack it" in str(refused(pack(content)))
