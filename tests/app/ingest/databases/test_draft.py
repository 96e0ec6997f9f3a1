"""A source's draft follows the rules for files."""

import datetime as dt
import json
import random

import pytest

from app.ingest.databases import profile
from app.ingest.databases.draft import draft_schema
from app.ingest.databases.relation import opened
from app.ingest.draft import draft_schema as draft_of_file
from tests.app.ingest.databases.helpers import loaded, saved

COLUMNS = {
    "patient_id": "int",
    "sex": "text",
    "age": "int",
    "cost": "double",
    "seen": "stamp",
    "disease": "text",
}


def visits():
    """One patient has many rows, a disease of their own, and by far the highest costs."""
    chance, rows = random.Random(2), []
    for who in range(1, 251):
        sex, age = chance.choice("FM"), chance.randint(18, 80)
        for _ in range(chance.randint(1, 3)):
            seen = dt.datetime(2023, 1, 1) + dt.timedelta(minutes=chance.randrange(10**6))
            disease = chance.choice(["flu", "Flu ", "gout", "gout", "NA", None])
            rows.append((who, sex, age, round(chance.uniform(5, 900), 2), seen, disease))
    return rows + [(999, "F", 117, 987_654.5, dt.datetime(2023, 5, 5), "kuru")] * 12


def drafted(request):
    with opened(request) as relation:
        return draft_schema(relation)


def test_the_draft_is_that_of_the_same_rows_in_a_file(db, tmp_path):
    rows = visits()
    draft = drafted(db.request(db.table(COLUMNS, rows)))
    file = draft_of_file(saved(tmp_path / "visits.csv", COLUMNS, rows))
    assert draft.schema.model_dump(exclude={"file"}) == file.schema.model_dump(exclude={"file"})
    assert draft.schema.person.constant == ["sex", "age"]
    assert "kuru" not in draft.schema.model_dump_json()
    assert draft.schema.columns[1].max < 117
    assert draft.schema.columns[2].edges[-1] < 2_000


def test_without_people_too(db, tmp_path):
    rows, columns = [row[1:] for row in visits()], dict(list(COLUMNS.items())[1:])
    draft = drafted(db.request(db.table(columns, rows)))
    file = draft_of_file(saved(tmp_path / "visits.csv", columns, rows))
    assert draft.schema.model_dump(exclude={"file"}) == file.schema.model_dump(exclude={"file"})


def test_a_draft_says_where_it_drops_the_time_of_day(db):
    days = [dt.datetime(2024, 1, 1 + k % 28) for k in range(60)]
    rows = [(day, day.replace(hour=9), str(day.replace(hour=9))) for day in days]
    table = db.table({"midnight": "stamp", "seen": "stamp", "spelt": "text"}, rows)
    warnings = drafted(db.request(table)).warnings
    assert [each.split("'")[1] for each in warnings if "time of day" in each] == ["seen", "spelt"]


def rota():
    """Each worker has twenty shifts. One alone works in the morgue."""
    chance, rows = random.Random(3), []
    for who in range(120):
        name = f"{chance.choice(['Anna', 'David'])} {''.join(chance.sample('aeioulmnrst', 6))}"
        for _ in range(20):
            unit = "morgue" if who == 7 else chance.choice(["east", "west"])
            rows.append((f"K{who:03}X", name, unit, chance.randint(4, 12)))
    return {"tok": "text", "who": "text", "unit": "text", "hours": "int"}, rows


def test_identifiers_and_names_are_known_by_their_values(db, tmp_path):
    columns, rows = rota()
    schema = drafted(db.request(db.table(columns, rows))).schema
    assert schema.person.column == "tok"
    assert [column.name for column in schema.columns] == ["unit", "hours"]
    assert "morgue" not in schema.model_dump_json()
    file = draft_of_file(saved(tmp_path / "rota.csv", columns, rows)).schema
    assert schema.model_dump(exclude={"file"}) == file.model_dump(exclude={"file"})


def test_the_admin_says_whom_to_protect(run, database_on):
    db = database_on("sqlite")
    rows = [(k % 8, "morgue" if k % 8 == 7 else "east") for k in range(160)]
    source = ("--from", db.url, "--table", db.table({"shift": "int", "unit": "text"}, rows))
    assert "morgue" in run("schema", *source).out
    named = run("schema --person SHIFT", *source).out
    assert json.loads(named)["person"]["column"] == "shift" and "morgue" not in named
    assert json.loads(run("schema --protect rows", *source).out)["protect"] == "rows"
    assert "source has no such column" in run("schema --person nobody", *source).err


def test_rows_without_an_identifier_neither_drop_person_nor_count_as_people(db):
    rows = [(f"p{k // 3}", "flu") for k in range(90)]
    rows += [(gap, "kuru") for gap in (None, "", "NA", "?", "null", "-")]
    draft = drafted(db.request(db.table({"patient_id": "text", "disease": "text"}, rows)))
    assert draft.schema.person.column == "patient_id"
    assert "kuru" not in draft.schema.model_dump_json()
    assert any("no identifier in 6 rows" in warning for warning in draft.warnings)


def test_a_long_column_is_drafted_from_some_of_its_values(database_on, monkeypatch):
    monkeypatch.setattr(profile, "MOST_VALUES", 300)
    monkeypatch.setattr(profile, "_EXTREMES", 30)
    request = database_on("duckdb").request(
        query="""SELECT CASE range WHEN 5 THEN 7654321.5 ELSE 100 + range / 7 END AS cost,
        md5(CAST(range AS VARCHAR))[:9] AS remark, [range] AS tags,
        CASE range WHEN 9 THEN '' WHEN 10 THEN 'lost' ELSE CAST(range % 900 AS VARCHAR) END AS dose
        FROM range(30000)"""
    )
    draft = drafted(request)
    cost, dose = draft.schema.columns
    assert (cost.name, cost.clamp) == ("cost", True)
    assert cost.edges[0] <= 100 and 4_385 < cost.edges[-1] <= 5_000
    assert (dose.nullable, dose.unreadable) == (True, "null")
    assert loaded(request, draft.schema).table.rows == draft.rows == 30_000


@pytest.mark.parametrize(
    ("engine", "columns"),
    [
        (
            "postgresql",
            "decode(md5(CAST(k / 3 AS TEXT)), 'hex') AS patient_id, CAST(k % 2 AS MONEY) AS x, "
            "gen_random_uuid() AS visit, CAST('{}' AS JSON) AS y, INTERVAL '1 day' AS stay",
        ),
        (
            "mysql",
            "UNHEX(SHA2(k DIV 3, 256)) AS patient_id, k % 2 AS x, RANDOM_BYTES(9) AS scan, "
            "'a' AS y",
        ),
        (
            "duckdb",
            "CAST(md5(CAST(k // 3 AS TEXT)) AS UUID) AS patient_id, CAST(k % 2 AS UTINYINT) AS x, "
            "unhex('ff') AS scan, CAST('a' AS ENUM('a', 'b')) AS y",
        ),
    ],
)
def test_an_engines_own_types(database_on, engine, columns):
    db = database_on(engine)
    table = db.table({"k": "int"}, [(k,) for k in range(90)])
    request = db.request(query=f"SELECT {columns} FROM {table}")
    schema = drafted(request).schema
    assert [column.type for column in schema.columns] == ["integer", "category"]
    assert (schema.person.max_rows, schema.person.constant) == (5, ["y"])
    assert loaded(request, schema).table.rows == 90
