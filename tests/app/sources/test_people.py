"""The engine's cap on each person."""

from collections import Counter
from itertools import permutations

import pytest
from scipy.stats import chisquare

from app.service import fingerprints
from app.sources.engines.sqlite import SQLite
from tests.app.sources.helpers import from_file, joint, loaded, refusals, schema_of

VISIT = {"name": "visit", "type": "integer", "min": 0, "max": 9}
SEX = {"name": "sex", "type": "category", "values": ["F", "M"]}
COLUMNS = {"patient_id": "text", "sex": "text", "visit": "int"}


def people(most, *constant, **more):
    person = {"column": "patient_id", "max_rows": most, "constant": list(constant)}
    return schema_of(SEX, VISIT, person=person, **more)


def by_sex_and_flag(table):
    counts = Counter()
    for (sex, _, first), rows in joint(table).items():
        counts[sex, first] += rows
    return counts


def test_people_are_told_apart_and_capped_as_in_a_file(db, tmp_path):
    rows = [(who, "F", at) for at, who in enumerate(["7", "007", " 7.0", "7\t"])]
    rows += [("Ab1", "M", 0), ("aB1 ", "m", 1), ("AB1", "M ", 2), ("70", "M", 0), ("0", "F", 1)]
    schema = people(2, "sex")
    made = loaded(db.request(db.table(COLUMNS, rows)), schema)
    file = from_file(tmp_path, COLUMNS, rows, schema)
    assert by_sex_and_flag(made.table) == by_sex_and_flag(file)
    assert (made.table.rows, made.table.dropped) == (6, 3)
    assert any("drops 3 of 9 rows" in warning for warning in made.warnings)
    assert made.schema.person.capped_at_source
    # So a second upload is recognised, though it keeps other rows.
    assert fingerprints.of_rows(b"key", made.schema, made.table.uncapped) == fingerprints.of_rows(
        b"key", schema, file.uncapped
    )


def uniformity(db):
    """The p-value that people with four rows keep each ordered pair of them equally often."""
    crowd = 600
    numbers = db.table({"k": "int"}, [(k,) for k in range(crowd)])
    query = (
        f"SELECT p.k AS patient_id, p.k AS tag, v.k AS visit FROM {numbers} p "
        f"JOIN {numbers} v ON v.k < 4"
    )
    tag = {"name": "tag", "type": "integer", "min": 0, "max": crowd}
    schema = schema_of(tag, VISIT, person={"column": "patient_id", "max_rows": 2})
    kept = joint(loaded(db.request(query=query, trusted=True), schema).table)
    visits = {(who, first): visit for who, visit, first in kept}
    assert sum(kept.values()) == len(visits) == 2 * crowd
    pairs = Counter((visits[who, 1], visits[who, 0]) for who in range(crowd))
    return chisquare([pairs[pair] for pair in permutations(range(4), 2)]).pvalue


def test_the_kept_rows_and_the_first_are_uniform(db):
    """False alarms: one run in a million for each engine."""
    assert uniformity(db) > 1e-6


def test_a_cap_that_favours_early_rows_is_caught(database_on, monkeypatch):
    monkeypatch.setattr(SQLite, "random", "ABS(RANDOM() % 1000) + 150 * visit")
    assert uniformity(database_on("sqlite")) < 1e-6


def test_a_varying_constant_is_refused_even_in_rows_that_are_dropped(db):
    rows = [*[("secret", "F", 1)] * 30, ("secret", "M", 1), ("b", "M", 2)]
    [problem] = refusals(db.request(db.table(COLUMNS, rows)), people(1, "visit", "sex"))
    assert (problem.kind, problem.column) == ("not_constant", "sex")
    assert "secret" not in str(problem)


@pytest.mark.parametrize(
    ("kind", "gaps"), [("text", [None, " ", "N/A", "-9"]), ("int", [None, -9])]
)
def test_a_row_without_an_identifier_is_refused(db, kind, gaps):
    rows = [(who, "F", 1) for who in [*gaps, {"text": "1", "int": 1}[kind]]]
    table = db.table(COLUMNS | {"patient_id": kind}, rows)
    [problem] = refusals(db.request(table), people(3, missing=["-9"]))
    assert (problem.kind, problem.count) == ("missing_person", len(gaps))


def test_an_identifier_that_repeats_is_warned_of(db):
    rows = [(f"p{at // 2}@example.org", f"v{at}", "F") for at in range(40)]
    table = db.table({"contact": "text", "id": "text", "sex": "text"}, rows)

    def warned(columns):
        made = loaded(db.request(query=f"SELECT {columns} FROM {table}"), schema_of(SEX))
        return [warning.split("'")[1] for warning in made.warnings if "repeats" in warning]

    assert warned("*") == ["contact"]
    assert warned("id, sex") == []


def test_the_admins_own_cap_is_taken_at_their_word_unless_it_is_plainly_false(database_on):
    db = database_on("duckdb")
    table = db.table(
        {"sex": "text", "first_row": "bool", "n": "int"}, [("F", True, 2), ("F", False, 3)]
    )

    def schema(most):
        person = {"column": "patient_id", "max_rows": most, "capped_at_source": True}
        return schema_of(SEX, person=person, count_column="n")

    assert joint(loaded(db.request(table), schema(3)).table) == {(0, 1): 2, (0, 0): 3}
    assert [problem.kind for problem in refusals(db.request(table), schema(2))] == ["not_capped"]


def test_counts_cannot_be_capped_by_an_engine(database_on):
    db = database_on("sqlite")
    table = db.table(COLUMNS | {"n": "int"}, [("a", "F", 1, 500)])
    [problem] = refusals(db.request(table), people(2, count_column="n"))
    assert "units of a count" in problem.message
