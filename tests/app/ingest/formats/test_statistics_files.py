"""Stata, SPSS and SAS files."""

import datetime as dt
import io
import sys

import numpy as np
import pandas as pd
import pytest

from app.ingest.formats import readstat, statistics_files
from tests.app.ingest.helpers import draft, problems, read, refused, rows, saved, single, values

SEXES = {"x": {1: "Male", 2: "Female", 9: "Refused"}}
DAYS = single("date", min="1950-01-01", max="2024-12-31")


@pytest.fixture(autouse=True)
def in_this_process(request, monkeypatch):
    """A process for each file would take most of the time, so few tests start one."""
    if "process" not in request.node.name:
        monkeypatch.setattr(readstat.ReadStat, "read", staticmethod(readstat.read_here))


@pytest.mark.parametrize("dies", [False, True])
def test_the_library_has_a_process_of_its_own(dies, monkeypatch):
    start, started = readstat.subprocess.Popen, []

    def watched(*arguments, **settings):
        started.append(start(*arguments, **settings))
        if dies:
            started[-1].kill()
        return started[-1]

    content, schema = saved("sav", {"x": [1]}), single("boolean")
    monkeypatch.setattr(readstat.subprocess, "Popen", watched)
    if dies:
        assert problems(content, schema) == [("damaged", None)]
    else:
        assert values(content, schema) == ["true"]
    assert [process.returncode is not None for process in started] == [True]


@pytest.mark.parametrize("kind", ["dta", "sav", "por", "xport"])
def test_each_format_gives_the_same_table_in_any_number_of_pieces(kind, monkeypatch):
    monkeypatch.setattr(statistics_files, "_PIECE_CELLS", 4)
    columns = {"CITY": ["Oslo", "New York"] * 2, "UNUSED": [0.5] * 4, "AGE": [39, 7, 0, 99]}
    assert rows(saved(kind, columns)) == [
        ("39", "Oslo"), ("7", "New York"), ("0", "Oslo"), ("99", "New York")
    ]  # fmt: skip


def test_an_old_stata_file():
    assert values(saved("dta", {"x": [1]}, version=10), single("integer", min=0, max=1)) == ["1"]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_coded_value_may_be_declared_by_label_or_by_code(kind):
    content = saved(kind, {"x": [1, 2, 9]}, variable_value_labels=SEXES)
    by_label = single("category", values=["female", "Male"], other="rest")
    assert values(content, by_label) == ["Male", "female", "rest"]
    assert values(content, single("category", values=["1", "2", "9"])) == ["1", "2", "9"]
    number = single("integer", min=1, max=2, nullable=True, missing=["Refused"])
    assert values(content, number) == ["1", "2", None]


def test_missing_codes_are_null():
    schema = single("integer", min=0, max=100, nullable=True)
    ranges = {"x": [{"lo": 97, "hi": 99}, -1]}
    spss = saved("sav", {"x": [5, 98, -1, np.nan]}, missing_ranges=ranges)
    assert values(spss, schema) == ["5", None, None, None]
    labels, codes = {"x": {5: "Five", "a": "Refused"}}, {"x": ["a"]}
    stata = saved("dta", {"x": [5, "a"]}, missing_user_values=codes, variable_value_labels=labels)
    assert values(stata, schema) == ["5", None]
    assert values(saved("sav", {"x": [np.nan]}), schema) == [None]


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_dates_and_times(kind):
    day, moment = dt.date(1955, 3, 4), dt.datetime(2021, 3, 4, 9, 15)
    assert values(saved(kind, {"x": [day]}), DAYS) == ["1955-03-04"]
    assert values(saved(kind, {"x": [moment]}), DAYS) == ["2021-03-04"]
    for column in ([moment], [moment.time()]):
        assert values(saved(kind, {"x": column}), single("time", minutes=1)) == ["09:15"]


@pytest.mark.parametrize(
    ("form", "stored", "day"),
    [("%tdDD/NN/CCYY", 366, "1961-01-01"), ("%tm", 734, "2021-03-01"), ("%tq", -1, "1959-10-01")],
)
def test_statas_other_date_formats(form, stored, day):
    assert values(saved("dta", {"x": [stored]}, variable_format={"x": form}), DAYS) == [day]


def test_a_single_precision_value_on_an_edge_stays_there(tmp_path):
    pd.DataFrame({"x": np.float32([0.7])}).to_stata(tmp_path / "f", write_index=False)
    assert values((tmp_path / "f").read_bytes(), single("number", edges=[0, 0.7, 1])) == [
        "[0.7, 1)"
    ]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_a_file_that_is_cut_short_is_refused(kind):
    content = saved(kind, {"x": np.arange(500.0)})
    assert problems(content[:-1000], single("number", edges=[0, 500])) == [("damaged", None)]


def test_the_missing_extra_is_named(monkeypatch):
    content = saved("sav", {"x": [1]})
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "pip install 'halfspace[stats]'" in str(refused(content))


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_several_tables_is_refused_with_their_names(version):
    one, other = (
        saved("xport", {"x": [1] * 9}, table_name=name, file_format_version=version)
        for name in ("AGES", "PULSES")
    )
    assert values(one, single("boolean")) == ["true"] * 9
    assert "'AGES', 'PULSES'" in str(refused(one + other[240:], single("boolean")))


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
@pytest.mark.parametrize("padded", [False, True])
def test_a_file_that_was_cut_short_is_refused(kind, padded):
    content = saved(kind, dict.fromkeys("xyz", [1.0] * 1000))
    cut = content[:-12_008].ljust(len(content) * padded, b"\0")
    assert problems(cut, single("boolean")) == [("damaged", None)]


@pytest.mark.parametrize("form", ["MONNAME9.", "QTR1.", "DOWNAME9.", "WEEKV9.", "FRADFMY7."])
def test_a_sas_format_that_shows_part_of_a_date_stores_a_date(form):
    assert values(saved("xport", {"x": [22000]}, variable_format={"x": form}), DAYS) == [
        "2020-03-26"
    ]


def test_a_users_own_sas_format_is_no_date():
    content = saved("xport", {"x": [1]}, variable_format={"x": "DTHCAUS."})
    assert values(content, single("boolean")) == ["true"]


@pytest.mark.parametrize(
    ("scale", "labels", "missing"),
    [
        (range(1, 11), {88: "None"}, ["88"]),
        (range(1, 121), {88: "None"}, ["88"]),
        (range(1, 11), {-1: "Never worked", 50: "Varies"}, ["-1", "50"]),
        (range(1, 11), {1: "Worst", 10: "Best"}, None),
        (range(-5, 6), {-5: "Left", 5: "Right"}, None),
        (range(20, 61), {0: "None", 99: "99 or more"}, None),
    ],
)
def test_a_labelled_code_is_kept_out_of_the_scale(scale, labels, missing):
    content = saved(
        "sav", {"x": sorted({*scale, *labels}) * 10}, variable_value_labels={"x": labels}
    )
    schema, warnings = draft(content)
    [column] = schema["columns"]
    assert column.get("missing") == missing
    assert all(f"{code} ({label})" in warnings for code, label in labels.items())
    assert values(content, schema).count(None) == 10 * len(missing or ())
    if missing and len(scale) == 10:
        assert (column["min"], column["max"], column.get("clamp")) == (1, 10, None)


def weighted(name, weights):
    """After a text of two slots and a labelled number, the weight is in the fourth."""
    columns = {"school": ["Hill Primary"] * 30, "x": [1] * 30, name: weights * 10}
    content = saved("sav", columns, column_labels={"x": "A label"}, missing_ranges={"x": [9]})
    return content[:76] + (4).to_bytes(4, sys.byteorder) + content[80:]


def test_the_weight_of_an_spss_file_is_drafted_as_the_count():
    content = weighted("pupils", [1, 2, 7])
    schema, _ = draft(content)
    assert (schema["count_column"], read(content, schema).rows) == ("pupils", 100)
    assert "weights its cases by 'pupils'" in read(content, single("boolean")).warnings[-1]


@pytest.mark.parametrize(("name", "weights"), [("w", [0.5, 1, 2]), ("PWGTP", [10, 20, 70])])
def test_a_survey_weight_does_not_make_many_rows_of_one_person(name, weights):
    schema, warnings = draft(weighted(name, weights))
    assert ("count_column" in schema, schema["columns"][-1]["name"]) == (False, name)
    assert "survey weight" in warnings
    assert (schema["weight"], read(weighted(name, weights), schema).rows) == (name, 30)


def test_a_weight_that_can_be_negative_is_not_drafted_as_one():
    schema, warnings = draft(weighted("w", [-0.5, 1, 2]))
    assert "weight" not in schema
    assert "not drafted as numbers from 0" in warnings


def test_the_weight_that_stata_s_svyset_saved_is_a_survey_weight_though_it_is_whole():
    file = io.BytesIO()
    frame = pd.DataFrame({"x": [1, 2, 3] * 10, "factor": [10, 20, 70] * 10})
    frame.to_stata(file, version=114, write_index=False)
    content, labels_end = file.getvalue(), 109 + 2 * (1 + 33 + 2 + 49 + 33 + 81) + 2
    note = b"_dta".ljust(33, b"\0") + b"_svy_wvar".ljust(33, b"\0") + b"factor\0"
    field = b"\x01" + len(note).to_bytes(4, sys.byteorder) + note
    schema, _ = draft(content[:labels_end] + field + content[labels_end:])
    assert (schema["weight"], "count_column" in schema) == ("factor", False)
    assert "weight" not in draft(content)[0]


@pytest.mark.parametrize("kind", ["dta", "sav", "xport"])
def test_a_draft_describes_a_column_by_its_variable_label(kind):
    columns = {name: [1, 2] * 50 for name in ("sbp", "sex", "arm")}
    content = saved(kind, columns, column_labels=["Systolic  pressure, <mmHg>", "SEX", None])
    described = [column.get("description") for column in draft(content)[0]["columns"]]
    assert described == ["Systolic pressure, <mmHg>", None, None]
