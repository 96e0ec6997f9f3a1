"""Several rows for a person."""

import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import chisquare

from app.ingest.formats import delimited, unpack
from app.ingest.people import cap
from app.ingest.people import identifiers as people
from tests.app.ingest.helpers import parquet, problems, read, refused, warnings

VISIT = {"name": "visit", "type": "integer", "min": 0, "max": 999}
SEX = {"name": "sex", "type": "category", "values": ["F", "M"]}


def schema(most, *constant, **rest):
    person = {"column": "who", "max_rows": most, "constant": list(constant)}
    return {"columns": [VISIT, SEX], "person": person, **rest}


def lines(rows, header="who,visit,sex"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def units(table):
    counts = np.ones(table.codes.shape[1], int) if table.counts is None else table.counts
    return np.repeat(table.codes, counts, axis=1)


@pytest.mark.parametrize("counted", [False, True])
def test_each_person_keeps_at_most_the_cap_and_one_first_row(counted, monkeypatch):
    monkeypatch.setattr(unpack, "CHUNK_BYTES", 200)
    monkeypatch.setattr(delimited, "BATCH_BYTES", 200)
    chance = random.Random(0)
    rows = [
        (f"p{who}", who, "FM"[who % 2], chance.randrange(4) if counted else 1)
        for who in range(60)
        for _ in range(chance.randint(1, 6))
    ]
    chance.shuffle(rows)
    had = +Counter({who: sum(row[3] for row in rows if row[1] == who) for who in range(60)})
    declared = schema(3, "sex", count_column="n" if counted else None)
    table = read(lines(rows, "who,visit,sex,n"), declared)
    whose, _, first = units(table)
    assert Counter(whose.tolist()) == {who: min(count, 3) for who, count in had.items()}
    assert sorted(whose[first == 1]) == sorted(had)
    assert (table.rows, table.dropped) == (len(whose), had.total() - len(whose))
    assert f"drops {table.dropped} of {had.total()} rows" in "".join(table.warnings)
    assert Counter(units(table.uncapped)[0].tolist()) == had
    assert len(table.uncapped.codes) == 2


def uniformity(counted):
    """The least p-value of: which pair of four units is kept, and which unit is flagged."""
    visits = [(0, 1), (1, 3)] if counted else [(visit, 1) for visit in range(4)]
    rows = [(who, 4 * who + visit, "F", n) for who in range(3000) for visit, n in visits]
    declared = schema(2, count_column="n" if counted else None)
    declared["columns"] = [VISIT | {"max": 12_000}, SEX]
    cells, _, first = units(read(lines(rows, "who,visit,sex,n"), declared))
    pairs = np.bincount(cells // 4, 1 << cells % 4)
    flagged = np.bincount(cells[first == 1] % 4, minlength=len(visits))
    kinds = (3, 4) if counted else (3, 5, 6, 9, 10, 12)
    shares = np.array([n for _, n in visits]) / 4
    kept = [np.count_nonzero(pairs == kind) for kind in kinds]
    return min(chisquare(kept).pvalue, chisquare(flagged, 3000 * shares).pvalue)


@pytest.mark.parametrize("counted", [False, True])
def test_kept_units_are_drawn_uniformly(counted, monkeypatch):
    """A right sampler fails 4 runs in a billion. One that goes by the cells alone always does."""
    assert uniformity(counted) > 1e-9
    monkeypatch.setattr(cap, "keyed_hashes", lambda names, *_: np.zeros(len(names), np.uint64))
    monkeypatch.setattr(cap, "mixed", lambda words: words)
    assert uniformity(counted) < 1e-9


@pytest.mark.parametrize("counted", [False, True])
def test_under_one_key_only_a_changed_person_keeps_other_rows(counted):
    def kept(rows, key=b"key"):
        declared = schema(3, count_column="n" if counted else None)
        table = read(lines(rows, "who,visit,sex,n"), declared, key=key)
        return Counter(map(tuple, units(table).T.tolist()))

    chance = random.Random(0)
    rows = [(w, 10 * w + chance.randrange(6), "F", 1 + w % 3) for w in range(50) for _ in range(8)]
    before = kept(rows)
    revised = [(f"00{who}", *rest) for who, *rest in rows if who != 7] + [(99, 990, "M", 1)]
    chance.shuffle(revised)
    after = kept(revised)
    assert {visit // 10 for visit, *_ in before - after} == {7}
    assert after - before == {(990, 1, 1): 1}
    assert (kept(rows, b"another") - before).total() > 30


def test_a_count_keeps_the_same_rows_as_so_many_lines():
    rows = [(who, visit, "F", 1 + visit) for who in range(40) for visit in range(4)]
    counted = read(lines(rows, "who,visit,sex,n"), schema(3, count_column="n"), key=b"key")
    spelt = read(lines(row[:3] for row in rows for _ in range(row[3])), schema(3), key=b"key")
    assert units(counted).tolist() == units(spelt).tolist()


def test_a_huge_count_is_capped_without_being_spelt_out():
    table = read(lines([("a", 1, "F", 2**61)], "who,visit,sex,n"), schema(4, count_column="n"))
    assert (table.rows, table.dropped) == (4, 2**61 - 4)


def test_one_person_is_not_split_by_spelling():
    content = lines((who, 1, "F") for who in ("007", " 7", "7.0", "Ab", "aB", "70"))
    assert read(content, schema(1)).rows == 3
    assert "taken for one person" in warnings(content, schema(1))


@pytest.mark.parametrize("odd", [*people.SPACES, *people.INVISIBLE])
def test_one_person_is_not_split_by_a_space_or_an_unseen_character(odd):
    inner = odd if odd in people.SPACES else f" {odd}"
    who = ["007", f"{odd}007", f"7{odd}", "A 1", f"A{inner}1", f"{odd}a {odd}1{odd}"]
    content = parquet({"who": who, "visit": [1] * 6, "sex": ["F"] * 6})
    assert read(content, schema(1)).rows == 2
    for nobody in (odd, f"NA{odd}"):
        content = parquet({"who": ["a", nobody], "visit": [1] * 2, "sex": ["F"] * 2})
        assert problems(content, schema(1)) == [("missing_person", 2)]


def test_the_spaces_are_all_that_unicode_has():
    assert set(people.SPACES) == set(filter(str.isspace, map(chr, range(0x110000))))


def test_a_space_still_parts_the_pieces_of_an_identifier():
    assert read(lines([("1 23", 1, "F"), ("12 3", 1, "F")]), schema(1)).rows == 2


def test_bytes_can_identify_people():
    who = pa.array([b"\xff" * 16, b"\xfe" * 16, b"\xff" * 16], pa.binary(16))
    assert read(parquet({"who": who, "visit": [1] * 3, "sex": ["F"] * 3}), schema(1)).rows == 2


@pytest.mark.parametrize("nobody", ["", " ", "NA", "null", "#N/A", "-1", "x" * 501])
def test_a_row_without_an_identifier_is_refused(nobody):
    content = lines([("a", 1, "F"), (nobody, 2, "F")])
    assert problems(content, schema(2, missing=["-1"])) == [("missing_person", 3)]


def test_a_constant_column_is_checked_before_the_cap():
    content = lines([("a", 1, "F"), ("b", 1, "M"), ("a", 2, "M")])
    assert problems(content, schema(1, "sex")) == [("not_constant", 4)]
    assert "line 2" in str(refused(content, schema(1, "sex")))


@pytest.mark.parametrize(
    "content",
    [
        "who,visit,sex\nsecret,1\n",
        "who,visit,sex\nsecret,1,F\nsecret,1,M\n",
        "who,visit,sex\nsecret,1,Total\n",
        "secret,1,F\nwho,visit,sex\na,1,F\n",
        "secret,1,F\n",
    ],
)
def test_no_refusal_quotes_an_identifier(content):
    assert "secret" not in str(refused(content, schema(1, "sex")))


def test_no_warning_quotes_an_identifier():
    content = "Visits of secret\nwho,visit,sex\nsecret,1,F\nsecret,2,F\nNote: secret left\n"
    said = warnings(content, schema(1))
    assert "notes under the table" in said
    assert "secret" not in said


def test_cells_capped_at_their_source_are_taken_as_they_are_unless_plainly_over_the_cap():
    declared = schema(3, "sex", count_column="n")
    declared["person"]["capped_at_source"] = True
    cells = [(1, "F", "true", 2), (2, "F", "false", 4), (1, "M", "1", 9), (2, "M", "dropped", 7)]
    table = read(lines(cells, "visit,sex,first_row,n"), declared)
    assert table.codes.tolist() == [[1, 2, 1], [0, 0, 1], [1, 0, 1]]
    assert (table.rows, table.dropped, table.uncapped.counts.tolist()) == (15, 7, [2, 4, 9, 7])
    over = lines([*cells, (3, "F", "false", 1)], "visit,sex,first_row,n")
    assert problems(over, declared) == [("not_capped", None)]
