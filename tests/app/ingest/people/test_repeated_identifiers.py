"""Columns that say who a row is about: refused without `person`, and never published by a draft."""

import json
import random

import pytest

from app.ingest import FileRefusedError
from app.ingest.formats import delimited, unpack
from tests.app.ingest.helpers import draft, parquet, problems, read, refused, saved, table, workbook

SHIFTS = {"columns": [{"name": "shift", "type": "category", "values": ["day", "night"]}]}
GIVEN = ("Sara", "Omar", "Wei", "Ingrid", "Tove", "Kwame", "José", "Bao")


def word(who):
    """A different made-up surname for each number."""
    chance = random.Random(who)
    return "".join(chance.choice("bdgklmnrst") + chance.choice("aeiou") for _ in range(4)).title()


SPELLINGS = {
    "badge": lambda who: f"K{who:03}X",
    "numbered": lambda who: f"P-{who}",
    "padded": lambda who: f"{who * 7:06}",
    "long": lambda who: str(68_000_003 + 4_081 * who),
    "random": lambda who: f"{random.Random(who).getrandbits(40):010x}",
    "email": lambda who: f"p{who}@example.org",
    "name": lambda who: f"{GIVEN[who % 8]} {word(who)}",
    "reversed": lambda who: f"{word(who).upper()}, {GIVEN[who % 8]}",
    "initials": lambda who: f"{chr(65 + who % 26)}. {word(who)}",
    "float": lambda who: f"{1000 + 13 * who}.0",
    "address": lambda who: f"10.0.{who % 7}.{who}",
    "short": lambda who: str(random.Random(who).randrange(10_000, 99_999)),
    "serial": str,
    "surname": word,
}


def rota(heading, spelling, people=120, traits=False):
    """Shuffled, with 10 to 30 rows a person. One of them alone works in the prison."""
    chance = random.Random(0)
    whose = [who for who in range(1, people + 1) for _ in range(chance.randint(10, 30))]
    chance.shuffle(whose)
    sexes = {"sex": [random.Random(f"sex {who}").choice("FM") for who in whose]} if traits else {}
    return {
        "shift": [chance.choice(["day", "night"]) for _ in whose],
        "post": ["prison" if who == 7 else chance.choice("ab") for who in whose],
        heading: [SPELLINGS[spelling](who) for who in whose],
        **sexes,
    }


def identifiers(content, schema=SHIFTS):
    error = refused(content, schema)
    assert error.code == "repeated_identifier"
    return [problem.column for problem in error.problems]


def protected(columns):
    """The person of the draft, which shows neither the third column nor anyone's own post."""
    schema, _ = draft(table(**columns))
    assert list(columns)[2] not in [column["name"] for column in schema["columns"]]
    assert "prison" not in json.dumps(schema)
    assert [column["name"] for column in schema["columns"]][:2] == ["shift", "post"]
    return schema.get("person", {}).get("column")


@pytest.mark.parametrize(
    "heading", ["Patient ID", "USUBJID", "id", "pidp", "caseid", "account_id", "badge", "cowId"]
)
def test_plain_numbers_are_known_by_their_heading(heading):
    columns = rota(heading, "serial")
    assert identifiers(table(**columns)) == [heading]
    assert protected(columns) == heading


@pytest.mark.parametrize("spelling", list(SPELLINGS)[:9])
def test_keys_and_names_are_known_by_their_look(spelling):
    columns = rota("v3", spelling)
    assert identifiers(table(**columns)) == ["v3"]
    assert columns["v3"][0] not in str(refused(table(**columns), SHIFTS))
    assert protected(columns) == "v3"


@pytest.mark.parametrize("spelling", ["short", "serial"])
def test_numbers_are_known_by_a_trait_that_each_keeps(spelling):
    columns = rota("v3", spelling, traits=True)
    assert identifiers(table(**columns)) == ["v3"]
    assert protected(columns) == "v3"


@pytest.mark.parametrize("spelling", ["short", "float", "address", "surname"])
def test_what_could_be_people_is_withheld_until_the_admin_says(spelling):
    columns = rota("v3", spelling)
    content = table(**columns)
    assert protected(columns) is None
    named, _ = draft(content, person="V3")
    assert named["person"] == {"column": "v3", "max_rows": 5, "constant": []}
    assert named["columns"][1]["values"] == ["a", "b"]
    rows, _ = draft(content, protect="rows")
    assert (rows["protect"], rows["columns"][2]["name"]) == ("rows", "v3")


def test_names_are_left_out_under_any_heading_however_few():
    schema, _ = draft(table(**rota("category", "name", people=4)))
    assert [column["name"] for column in schema["columns"]] == ["shift", "post"]


def test_a_code_that_many_people_share_is_declared_once_the_person_is_named():
    columns = rota("v3", "surname")
    columns["v4"] = [f"X{at % 60:03}" for at in range(len(columns["v3"]))]
    assert len(draft(table(**columns), person="v3")[0]["columns"][2]["values"]) == 60


def test_the_named_person_must_be_a_column():
    with pytest.raises(FileRefusedError, match="'nobody'") as caught:
        draft(table(**rota("v3", "badge")), person="nobody")
    assert [problem.kind for problem in caught.value.problems] == ["missing_column"]


def test_the_admins_word_lets_the_rows_in_and_still_publishes_nobody():
    columns = rota("v3", "badge")
    assert read(table(**columns), SHIFTS | {"protect": "rows"}).rows == len(columns["v3"])
    schema, _ = draft(table(**columns), protect="rows")
    assert schema["protect"] == "rows"
    assert not any(text in json.dumps(schema) for text in ("person", "prison", "K001X"))


def test_protect_and_person_exclude_each_other():
    with pytest.raises(ValueError, match="only one"):
        read("", SHIFTS | {"protect": "rows", "person": {"column": "who", "max_rows": 1}})


def test_a_declared_identifier_is_refused_too():
    columns = rota("v3", "badge", traits=True)
    declared = {"name": "v3", "type": "category", "values": sorted(set(columns["v3"]))}
    assert identifiers(table(**columns), {"columns": [declared]}) == ["v3"]


@pytest.mark.parametrize(
    "save",
    [
        parquet,
        lambda columns: saved("dta", columns),
        lambda columns: workbook(s=[list(columns), *zip(*columns.values(), strict=True)]),
    ],
)
def test_every_format_is_searched(save):
    assert identifiers(save(rota("v3", "badge", people=20))) == ["v3"]


def test_a_column_that_cannot_be_read_hides_no_other():
    columns = rota("v3", "badge", people=20)
    columns["scan"] = ["x" * (2 << 20), *[""] * (len(columns["v3"]) - 1)]
    assert identifiers(parquet(columns)) == ["v3"]


@pytest.mark.parametrize(("heading", "spelling"), [("pidp", "long"), ("v1", "serial")])
def test_a_panel_sorted_by_wave_is_found(heading, spelling, monkeypatch):
    monkeypatch.setattr(unpack, "CHUNK_BYTES", 20_000)
    monkeypatch.setattr(delimited, "BATCH_BYTES", 20_000)
    wave = list(map(SPELLINGS[spelling], range(25_000)))
    content = table(**{heading: wave * 2, "shift": ["day"] * 50_000})
    assert identifiers(content) == [heading]
    assert draft(content)[0]["person"]["column"] == heading


def test_one_respelt_repeat_at_the_end_of_a_long_file_is_found():
    who = [*map(str, range(250_000)), "\u3000007"]
    columns = {"mrn": who, "shift": ["day"] * len(who)}
    assert identifiers(parquet(columns, row_group_size=100_000)) == ["mrn"]


def test_a_count_above_one_repeats_a_person_but_not_a_line_number():
    schema, columns = SHIFTS | {"count_column": "n"}, {"shift": ["day"] * 3, "n": [1, 2, 1]}
    assert identifiers(table(patient_id="abc", **columns), schema) == ["patient_id"]
    assert read(table(id="123", **columns), schema).rows == 4


def test_missing_identifiers_are_no_repeats():
    content = table(mrn=["1", "2", "3", "", "", "NA", "NA", "-9", "-9"], shift=["day"] * 9)
    assert read(content, SHIFTS | {"missing": ["-9"]}).rows == 9


def test_keys_with_one_checksum_are_no_repeat():
    assert read(table(mrn=["plumless", "buckeroo", "x"], shift=["day"] * 3), SHIFTS).rows == 3


def test_other_faults_are_reported_first():
    assert problems(table(mrn="1123", shift="dddd"), SHIFTS) == [("undeclared_value", 2)]


def ordinary(rows=3_000):
    chance = random.Random(1)

    def drawn(spell, values, skewed=False):
        weights = [1 / (at + 1) if skewed else 1 for at in range(values)]
        return list(map(spell, chance.choices(range(values), weights, k=rows)))

    days = sorted(drawn(int, 300))
    return {
        "v1": days,
        "shift": drawn(["day", "night"].__getitem__, 2),
        "v2": [day // 30 for day in days],
        "ward_id": drawn(str, 40),
        "zip": drawn(lambda at: f"{1001 + 37 * at:05}", 150),
        "ProductCode": drawn(lambda at: f"SKU-{at:04}", 100),
        "town": drawn(word, 60),
        "v4": drawn(word, 60, skewed=True),
        "v5": drawn(lambda at: f"{chr(65 + at % 20)}{at % 97:02}.{at % 9}", 200, skewed=True),
        "v6": drawn(lambda at: f"20{10 + at // 12}-{1 + at % 12:02}", 120),
        "v7": drawn(lambda at: f"2021{1 + at // 28:02}{1 + at % 28:02}", 300),
        "v8": drawn(lambda at: f"{5 * at}-{5 * at + 4}", 20),
        "v9": drawn(lambda at: 1_000_000 + 50_000 * at, 100),
        "paid": drawn(str, 500),
        "subject": drawn(word, 12),
        "pid": drawn(str, 7),
        "person_no": drawn(lambda at: at + 1, 12, skewed=True),
    }


def test_an_ordinary_table_raises_no_alarm():
    columns = ordinary()
    columns = {"shift": columns.pop("shift"), "sorted": columns.pop("v2"), **columns}
    assert read(table(**columns), SHIFTS).rows == 3_000
    schema, _ = draft(table(**columns))
    assert ([column["name"] for column in schema["columns"]], "person" in schema) == (
        list(columns),
        False,
    )


@pytest.mark.parametrize(
    ("key", "heading", "spell"),
    [
        ("row", "doctor", lambda who: SPELLINGS["name"](who % 30)),
        ("row", "household_id", lambda who: who // 3),
        ("row", "name", lambda who: SPELLINGS["name"](who % 590)),
        ("patient_id", "account_id", lambda who: who // 3),
        ("id", "case.id", lambda who: who // 5 * 5),
    ],
)
def test_what_different_people_share_is_no_identifier_and_is_not_published(key, heading, spell):
    people = range(600)
    content = table(shift=["day"] * 600, x="a" * 600, **{key: people, heading: map(spell, people)})
    assert read(content, SHIFTS).rows == 600
    schema, _ = draft(content)
    assert ([c["name"] for c in schema["columns"]], "person" in schema) == (["shift", "x"], False)


@pytest.mark.parametrize(("trait", "found"), [("year", False), ("birth_year", True)])
def test_an_amount_that_each_year_codes_anew_is_nobody(trait, found):
    chance = random.Random(0)
    midpoints = {chance.randrange(1000, 99_000): 1980 + at % 10 for at in range(200)}
    amounts = chance.choices(list(midpoints), k=4000)
    columns = {"shift": ["day"] * 4000, trait: map(midpoints.get, amounts), "realrinc": amounts}
    assert ("person" in draft(table(**columns))[0]) == found


def test_a_heading_that_ends_in_last_name_keeps_its_values_out_of_a_draft():
    surnames = [word(who % 5) for who in range(300)]
    assert word(0) not in json.dumps(draft(table(kin_last_name=surnames, shift=["day"] * 300))[0])
    assert word(0) in json.dumps(draft(table(clinic_name=surnames, shift=["day"] * 300))[0])
