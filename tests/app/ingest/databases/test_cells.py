"""Each engine counts the same cells as the same rows in a file."""

import datetime as dt
import math
import random
from decimal import Decimal

import pytest

from app.ingest.databases import binning
from app.ingest.databases.errors import SourceError
from tests.app.ingest.databases.helpers import from_file, joint, loaded, refusals, schema_of

_AWKWARD = ["it's", 'a "b"', "back\\slash\\", "100%s", ":name", "${env:HOME}", "'); DROP--", "é😀"]
_EAST = dt.timezone(dt.timedelta(hours=9))
_DAYS = {"type": "date", "min": "2023-12-01", "max": "2024-03-31"}
_EDGES = [-1e-7, 0.1, 0.3, 0.7, 1.1, 2.675, 1e9]
_DATES = [dt.date(2023, 12, 1), dt.date(2024, 1, 31), dt.date(2024, 2, 29), dt.date(2024, 3, 31)]
_STAMPS = [dt.datetime(2024, 1, 31, 23, 59, 59, 999999), dt.datetime(2024, 2, 1, 0, 0, 0, 1)]

# A column's name: its type at the source, its declaration, and the values that it takes.
COLUMNS = {
    "age": ("int", {"type": "integer", "min": -3, "max": 90}, [-3, 0, 17, 90, -99]),
    "stay": (
        "int",
        {"type": "integer", "edges": [-99, 1, 2, 3, 10, 2**53 + 1, 2**60], "clamp": True},
        [-1000, -99, -98, 0, 1, 2, 9, 10, 2**53, 2**53 + 1, 2**62],
    ),
    "score": ("double", {"type": "integer", "min": 0, "max": 5}, [0.0, 3.0, 5.0, -99.0]),
    "price": (
        "decimal",
        {"type": "number", "edges": _EDGES, "exact": [0, 0.3]},
        list(map(Decimal, ["0", "0.001", "0.099", "0.1", "0.3", "0.301", "2.675", "-99"])),
    ),
    "dose": (
        "double",
        {"type": "number", "edges": _EDGES, "exact": [0], "clamp": True},
        [*_EDGES, *(math.nextafter(edge, -1) for edge in _EDGES), 0.1 + 0.2, 0.0, 1e-300, -5.0],
    ),
    "ratio": ("single", {"type": "number", "edges": _EDGES, "exact": [0.7]}, [0.1, 0.7, 1.1, 0.69]),
    "rooms": ("int", {"type": "number", "edges": [0, 1.5, 2, 9]}, [0, 1, 2]),
    "smoker": ("bool", {"type": "boolean"}, [True, False]),
    "agreed": ("text", {"type": "boolean"}, ["Yes", "no", "T", "0"]),
    "born": (
        "date",
        _DAYS | {"clamp": True, "missing": ["1900-01-01"]},
        [*_DATES, dt.date(1900, 1, 1), dt.date(1900, 1, 2), dt.date(9999, 12, 31)],
    ),
    "seen": ("stamp", _DAYS | {"unit": "month"}, _STAMPS),
    "paid": ("instant", _DAYS, [dt.datetime(2024, 2, 1, h, tzinfo=_EAST) for h in (8, 9)]),
    "hour": ("stamp", {"type": "time"}, _STAMPS),
    "woke": (
        "time",
        {"type": "time", "minutes": 15},
        [dt.time(0), dt.time(7, 14, 59), dt.time(7, 15)],
    ),
    "grade": ("text", {"type": "category", "values": ["a", "A", "a ", "á"]}, ["a", "A", "a ", "á"]),
    "ward": (
        "text",
        {"type": "category", "values": ["East", "Süd"], "other": "rest"},
        ["East", "EAST ", " east", "SÜD", "Sud", "West", "NA", "na", "", " "],
    ),
    "unit": ("padded", {"type": "category", "values": ["ICU", "ER"]}, ["ICU", "ER", "er"]),
    "site": ("int", {"type": "category", "values": list(map(str, range(99)))}, [0, 7, 55, 98]),
    "level": (
        "decimal",
        {"type": "category", "values": ["1", "2.5"]},
        [Decimal(1), Decimal("2.5")],
    ),
    "weight": (
        "text",
        {"type": "number", "edges": [0, 1.5, 90], "unreadable": "null", "censored": True},
        ["1.499", " 1.5", "<1.5", "8e1", "not weighed"],
    ),
    "left": ("text", _DAYS, ["2024-01-31", "2024-02-01T23:30:00-05:00", "3 Feb 2024"]),
    "a \"b`; c's %s ${d}": ("text", {"type": "category", "values": _AWKWARD}, _AWKWARD),
}
AGE = {"name": "age", "type": "integer", "min": 0, "max": 90}
WARD = {"name": "ward", "type": "category", "values": ["East", "West"]}


def test_every_kind_of_column_gives_the_cells_of_a_file(db, tmp_path):
    chance = random.Random(1)
    columns = [([*values, None] * 60)[:60] for _, _, values in COLUMNS.values()]
    rows = list(zip(*(chance.sample(column, 60) for column in columns), strict=True))
    rows += rows[:7]
    declared = [{"name": name, "nullable": True, **how} for name, (_, how, _) in COLUMNS.items()]
    schema = schema_of(*declared, missing=["NA", "-99"])
    table = db.table({name: kind for name, (kind, _, _) in COLUMNS.items()}, rows)
    made, file = loaded(db.request(table), schema), from_file(tmp_path, COLUMNS, rows, schema)
    for at, name in enumerate(COLUMNS):
        assert sorted(made.table.codes[at].repeat(made.table.counts)) == sorted(file.codes[at]), (
            name
        )
    assert joint(made.table) == joint(file)
    assert made.table.codes.shape[1] == len(joint(file)) < len(rows)
    strangers = sum(row[list(COLUMNS).index("ward")] in ("Sud", "West") for row in rows)
    assert f"Column 'ward': {strangers} values that it does not declare" in " ".join(made.warnings)


def test_many_bins(db, tmp_path):
    edges = [at / 10 for at in range(3000)]
    rows = [(edge, at) for at, edge in enumerate(edges[:-1:29])]
    schema = schema_of({"name": "x", "type": "number", "edges": edges}, AGE | {"max": 40_000})
    made = loaded(db.request(db.table({"x": "double", "age": "int"}, rows)), schema)
    assert joint(made.table) == {(29 * at, at): 1 for at in range(len(rows))}


def test_rows_that_fit_no_cell_are_refused_with_their_values(db):
    rows = [(91, "East", 1.0), (91, "Eats", 2.5), (None, "West", 1.0), (3, "West", 1.0)]
    table = db.table({"age": "int", "ward": "text", "score": "double"}, rows)
    problems = refusals(db.request(table), schema_of(AGE, WARD, AGE | {"name": "score"}))
    assert {(each.column, each.kind, each.count) for each in problems} == {
        ("age", "out_of_range", 2),
        ("age", "missing_value", 1),
        ("ward", "undeclared_value", 1),
        ("score", "not_whole", 1),
    }
    assert "'Eats' is not a declared category (the nearest is 'East')" in str(problems)


@pytest.mark.parametrize(
    ("engine", "value", "declared", "kind"),
    [
        ("postgresql", "CAST('NaN' AS NUMERIC)", AGE, "not_finite"),
        ("postgresql", "CAST('-Infinity' AS FLOAT8)", AGE, "not_finite"),
        ("postgresql", "DATE 'infinity'", _DAYS, "not_date"),
        ("postgresql", "ARRAY[1]", AGE, "unsupported_type"),
        ("duckdb", "CAST('nan' AS DOUBLE)", {"type": "number", "edges": [0, 1]}, "not_finite"),
        ("duckdb", "TIMESTAMP '-infinity'", _DAYS, "not_date"),
        ("mysql", "CAST('0000-00-00' AS DATE)", _DAYS, "not_date"),
        ("mysql", "CAST('-01:00:00' AS TIME)", {"type": "time"}, "not_time"),
        ("sqlite", "x'ff00'", AGE, "unsupported_type"),
    ],
)
def test_clamping_takes_no_value_that_is_none(database_on, engine, value, declared, kind):
    schema = schema_of(declared | {"name": "x", "clamp": True, "nullable": True})
    if "0000" in value and database_on(engine).execute(f"SELECT {value} IS NULL") == [(1,)]:
        pytest.skip("Unlike MariaDB, MySQL makes NULL of it")
    request = database_on(engine).request(query=f"SELECT {value} AS x")
    assert [problem.kind for problem in refusals(request, schema)] == [kind]


def test_no_other_row_decides_how_text_is_read(database_on):
    db = database_on("sqlite")
    rows = [("01/02/2024", "1,500"), ("13/02/2024", "2,5"), ("14/02/2024", "3,5")]
    table = db.table({"day": "text", "x": "text"}, rows)
    schema = schema_of(
        _DAYS | {"name": "day"}, {"name": "x", "type": "number", "edges": [0, 2, 2000]}
    )
    kinds = {problem.kind for problem in refusals(db.request(table), schema)}
    assert kinds == {"ambiguous_date", "ambiguous_number"}
    made = loaded(db.request(table, decimal=",", date_order="dmy"), schema)
    assert joint(made.table) == {(62, 0): 1, (74, 1): 1, (75, 1): 1}


def test_an_instant_has_its_date_in_the_chosen_zone(db):
    if db.url.startswith("sqlite"):
        with pytest.raises(SourceError, match="no time zones"):
            loaded(db.request("unused", zone="Asia/Tokyo"), schema_of(AGE))
        return
    table = db.table({"paid": "instant"}, [(dt.datetime(2024, 1, 31, 20, tzinfo=dt.UTC),)])
    schema = schema_of(_DAYS | {"name": "paid", "unit": "month"})
    tokyo = "+09:00" if db.url.startswith("mysql") else "Asia/Tokyo"
    assert joint(loaded(db.request(table), schema).table) == {(1,): 1}
    assert joint(loaded(db.request(table, zone=tokyo), schema).table) == {(2,): 1}


def test_a_join_with_counts(db):
    wards = db.table({"k": "int", "Ward": "text"}, [(1, "East"), (2, "West")])
    stays = db.table({"k": "int", "n": "int"}, [(1, 2**40), (1, 1), (2, 0), (2, 3), (3, -1)])
    query = f"SELECT w.*, n FROM {wards} w JOIN {stays} s ON s.k = w.k; -- all of them"
    schema = schema_of(WARD, count_column="n")
    assert joint(loaded(db.request(query=query), schema).table) == {(0,): 2**40 + 1, (1,): 3}
    [problem] = refusals(db.request(query=f"SELECT 'East' AS ward, n FROM {stays}"), schema)
    assert (problem.column, problem.kind) == ("n", "out_of_range")


def test_no_rows_and_no_column(db):
    table = db.table({"age": "int", "wards": "text"}, [])
    assert [problem.kind for problem in refusals(db.request(table), schema_of(AGE))] == ["no_rows"]
    [problem] = refusals(db.request(table), schema_of(WARD))
    assert problem.message == "The source has no such column. The nearest is 'wards'."


def test_a_column_with_endless_spellings_is_refused(database_on, monkeypatch):
    monkeypatch.setattr(binning, "MOST_SPELLINGS", 5)
    query = "SELECT CAST(range AS VARCHAR) AS age FROM range(9)"
    [problem] = refusals(database_on("duckdb").request(query=query), schema_of(AGE))
    assert "CAST" in problem.remedy
