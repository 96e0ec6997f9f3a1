"""A draft is published, so nothing that few people hold may reach it."""

import json
import random

import pytest

from tests.app.ingest.helpers import draft, drafted, problems, read, table


def register(rows=400):
    chance, many = random.Random(0), range(rows)
    return {
        "age": [chance.randint(18, 80) for _ in many],
        "children": [chance.randint(0, 4) for _ in many],
        "weight": [round(chance.gauss(80, 10), 2) for _ in many],
        "income": [int(chance.lognormvariate(10, 1)) for _ in many],
        "seen": [f"2023-{chance.randint(1, 12):02}-15" for _ in many],
        "hour": [f"{chance.randint(8, 17)}:30" for _ in many],
        "ward": [chance.choice(["East", "North"]) for _ in many],
        "remark": [""] * rows,
    }


def shown(columns):
    """The draft, but for the flags that say only that some row does not fit."""
    flags = ("clamp", "nullable", "unreadable", "other")
    schema, _ = draft(table(**columns))
    return [{k: v for k, v in c.items() if k not in flags} for c in schema.pop("columns")], schema


def with_person(**secrets):
    columns = register()
    for name, value in secrets.items():
        columns[name][200] = value
    return shown(columns)


def test_one_persons_remarks_leave_no_trace():
    assert with_person(**dict.fromkeys(register(1), "HIV positive")) == with_person()


@pytest.mark.parametrize(
    ("far", "farther"),
    [
        ((97, 9, 160.5, 2_000_000, "2026-07-04"), (117, 19, 312.4, 98_765_432, "2091-07-04")),
        ((9, -1, 30.5, -5, "2020-07-04"), (2, -30, 3.2, -50_000, "1931-07-04")),
    ],
)
def test_a_draft_does_not_show_how_far_out_a_person_lies(far, farther):
    one, other = (dict(zip(register(1), each, strict=False)) for each in (far, farther))
    assert with_person(**one) == with_person(**other)


def test_a_remark_among_numbers_is_read_as_null():
    content = table(x=[1, 2, 3] * 20 + ["ask Dr Lee"], y=["k"] * 61)
    schema, warnings = draft(content)
    assert read(content, schema).codes[0, -1] == 3
    assert "Lee" not in json.dumps(schema)
    assert "1 row will count as NULL" in warnings


def test_rarity_counts_the_files_rows_and_not_the_filled_cells():
    assert drafted(["in prison", "in prison", "pregnant"] + [""] * 500) is None
    assert drafted([71, 72.5, 1234] + [""] * 500) is None


def test_a_rare_number_gets_no_cell_of_its_own():
    column = drafted([0.5, 2.5, 1000.5] * 100 + [777.25] * 4)
    assert column["exact"] == [0.5, 2.5, 1000.5]
    assert "777" not in json.dumps(column)


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("x", "p{}@example.org"),
        ("x", "000-00-{:04}"),
        ("x", "{:08}-0000-4000-8000-000000000000"),
        ("x", "(555) 010-{:04}"),
        ("LastName", "Smith{}"),
        ("doctor_name", "Dr {}"),
        ("mrn", "{}"),
    ],
)
def test_personal_values_are_left_out_however_often_they_repeat(name, spelling):
    assert drafted([spelling.format(at) for at in range(4)] * 100, name) is None


def test_a_few_addresses_among_categories_count_as_other():
    column = drafted(["post", "phone", "none", "a@example.org"] * 50)
    assert (column["values"], column["other"]) == (["none", "phone", "post"], "other")


def visits():
    people = [who for who in range(300) for _ in range(1 + who % 4)] + [300] * 40
    return {
        "patient_id": [f"P{who}" for who in people],
        "sex": ["FM"[who % 2] for who in people],
        "ward": ["Prison wing" if who == 300 else "ab"[at % 2] for at, who in enumerate(people)],
        "age": [117 if who == 300 else 20 + who % 41 for who in people],
    }


def test_a_repeated_identifier_is_proposed_as_the_person():
    schema, warnings = draft(table(**visits()))
    assert schema["person"] == {"column": "patient_id", "max_rows": 5, "constant": ["sex", "age"]}
    assert "not from its rows" in warnings
    assert read(table(**visits()), schema).dropped == 35


def test_a_value_in_many_rows_of_one_person_is_rare():
    _, ward, age = draft(table(**visits()))[0]["columns"]
    assert (ward["values"], age["max"]) == (["a", "b"], 60)


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_gap_in_the_identifiers_does_not_drop_the_person(gap):
    columns = visits()
    whole, _ = draft(table(**columns))
    columns["patient_id"][0] = columns["patient_id"][5] = gap
    schema, warnings = draft(table(**columns))
    assert schema == whole
    assert "no identifier in 2 rows" in warnings
    assert problems(table(**columns), schema) == [("missing_person", 2)]


@pytest.mark.parametrize(("each", "keeps"), [(2, "all"), (5, "all"), (20, "about 25%")])
def test_the_cap_does_not_follow_from_the_rows_and_the_admin_learns_what_it_keeps(each, keeps):
    people = [f"P{number}" for number in range(100)] * each
    schema, told = draft(table(patient_id=people, ward=["a", "b"] * 50 * each))
    assert schema["person"]["max_rows"] == 5
    assert f"keeps {keeps} of the rows" in told
