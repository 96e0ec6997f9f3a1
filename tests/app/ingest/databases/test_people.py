"""The engine's cap on each person."""

import unicodedata
from collections import Counter
from dataclasses import replace
from itertools import permutations

import pytest
from scipy.stats import chisquare

from app.ingest.databases import repeated_identifiers
from app.ingest.databases.engines.sqlite import SQLite
from app.ingest.databases.people import MOST_RESPELLINGS
from app.ingest.people.identifiers import INVISIBLE, SPACES
from app.service.datasets import fingerprints
from tests.app.ingest.databases.helpers import from_file, joint, loaded, refusals, schema_of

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
    monkeypatch.setattr(SQLite, "digest", lambda *_: "ABS(RANDOM() % 1000) + 150 * c1")
    assert uniformity(database_on("sqlite")) < 1e-6


@pytest.mark.parametrize("kind", ["text", "int"])
def test_under_one_key_only_a_changed_person_keeps_other_rows(db, kind):
    """The newcomer's accent, being in pieces, changes how the engine spells everyone's identity."""
    tag = {"name": "tag", "type": "integer", "min": 0, "max": 30}
    schema = schema_of(tag, VISIT, person={"column": "patient_id", "max_rows": 3})
    name = "Zoë {}".format if kind == "text" else int
    rows = [(name(who), who, visit // 2) for who in range(30) for visit in range(8)]

    def kept(rows, key=b"key"):
        table = db.table({"patient_id": kind, "tag": "int", "visit": "int"}, rows)
        return joint(loaded(replace(db.request(table), key=key), schema).table)

    newcomer = "Rene\u0301" if kind == "text" else 99
    before, after = kept(rows), kept([(newcomer, 30, 0), *rows[:7:-1]])
    assert {who for who, *_ in before - after} == {0}
    assert after - before == {(30, 0, 1): 1}
    assert (kept(rows, b"another") - before).total() > 10


def test_a_varying_constant_is_refused_even_in_rows_that_are_dropped(db):
    rows = [*[("secret", "F", 1)] * 30, ("secret", "M", 1), ("b", "M", 2)]
    [problem] = refusals(db.request(db.table(COLUMNS, rows)), people(1, "visit", "sex"))
    assert (problem.kind, problem.column) == ("not_constant", "sex")
    assert "secret" not in str(problem)


@pytest.mark.parametrize(
    ("kind", "gaps"), [("text", [None, " ", "\u3000", "N/A\xa0", "…", "-9"]), ("int", [None, -9])]
)
def test_a_row_without_an_identifier_is_refused(db, kind, gaps):
    rows = [(who, "F", 1) for who in [*gaps, {"text": "1", "int": 1}[kind]]]
    table = db.table(COLUMNS | {"patient_id": kind}, rows)
    [problem] = refusals(db.request(table), people(3, missing=["-9"]))
    assert (problem.kind, problem.count) == ("missing_person", len(gaps))


def test_each_spelling_of_an_identifier_is_one_person(db, tmp_path):
    spellings = [
        [f"{space}7{space}" for space in SPACES] + ["\uff17", "00\u200b7"],
        [f"a{space} b" for space in SPACES] + [f"{mark}A B{mark}" for mark in INVISIBLE],
        ["Jos\xe9", "JOSE\u0301", "JOS\xc9\xa0"],
        ["\ud55c", "\u1112\u1161\u11ab"],
        ["Jose"],
        ["ab"],
    ]
    rows = [(who, "F", at) for at, person in enumerate(spellings) for who in person]
    kept = joint(loaded(db.request(db.table(COLUMNS, rows)), people(1)).table)
    assert kept == {(0, at, 1): 1 for at in range(len(spellings))}
    assert kept == joint(from_file(tmp_path, COLUMNS, rows, people(1)))


def test_an_engine_takes_as_many_respellings_as_are_allowed_and_more_are_refused(db):
    capitals = [c for c in map(chr, range(0x100, 0x600)) if c.isupper() and c.lower() != c]
    capitals = [c for c in capitals if len(unicodedata.normalize("NFKC", c).casefold()) == 1]

    def request(count):
        return db.request(db.table(COLUMNS, [(f"{c}{ord(c)}", "F", 1) for c in capitals[:count]]))

    assert loaded(request(MOST_RESPELLINGS), people(1)).table.rows == MOST_RESPELLINGS
    if not db.url.startswith("sqlite"):
        assert [p.kind for p in refusals(request(MOST_RESPELLINGS + 1), people(1))] == ["too_large"]


def test_an_identifier_that_repeats_is_refused_unless_rows_are_protected(db):
    rows = [(f"p{at // 2}@example.org", f"v{at}", "F") for at in range(40)]
    table = db.table({"contact": "text", "id": "text", "sex": "text"}, rows)
    [problem] = refusals(db.request(table), schema_of(SEX))
    assert (problem.kind, problem.column) == ("repeated_identifier", "contact")
    assert loaded(db.request(table), schema_of(SEX, protect="rows")).table.rows == 40
    assert loaded(db.request(query=f"SELECT id, sex FROM {table}"), schema_of(SEX)).table.rows == 40


@pytest.mark.parametrize("heading", ["patient_id", "tok"])
def test_a_panel_that_repeats_nobody_in_its_first_rows_is_refused(db, monkeypatch, heading):
    monkeypatch.setattr(repeated_identifiers, "SEEN_ROWS", 600)
    rows = [(f"K{who:04}X", "FM"[who % 2], wave) for wave in (1, 2) for who in range(700)]
    columns = {heading: "text", "sex": "text", "visit": "int"}
    table = db.table(columns, rows)
    query = f"SELECT * FROM {table} ORDER BY visit"
    [problem] = refusals(db.request(query=query), schema_of(SEX, VISIT))
    assert (problem.kind, problem.column) == ("repeated_identifier", heading)
    one_wave = db.request(query=f"SELECT * FROM {table} WHERE visit = 1")
    assert loaded(one_wave, schema_of(SEX, VISIT)).table.rows == 700


@pytest.mark.parametrize(("who", "count"), [("range % 5000", "1"), ("range", "1 + range // 5000")])
def test_one_repeat_at_the_end_of_a_long_source_is_found(database_on, monkeypatch, who, count):
    monkeypatch.setattr(repeated_identifiers, "SEEN_ROWS", 100)
    query = f"SELECT {who} AS patient_id, 'F' AS sex, {count} AS n FROM range(5001)"
    [problem] = refusals(
        database_on("duckdb").request(query=query), schema_of(SEX, count_column="n")
    )
    assert problem.kind == "repeated_identifier"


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


def test_an_impossible_row_is_refused_whether_or_not_the_cap_would_keep_it(db):
    request = db.request(db.table(COLUMNS, [("a", "F", 1)] * 200 + [("a", "M", 9)] * 2))
    [problem] = refusals(request, people(1, impossible=["visit = 0", "visit > 8 AND sex = 'M'"]))
    assert (problem.kind, problem.line, problem.count) == ("impossible_row", None, 2)
    assert "rule 2" in problem.message
    assert loaded(request, people(1, impossible=["visit = 0"])).schema.impossible == ["visit = 0"]
