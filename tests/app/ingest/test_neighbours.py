"""One row changes one row: two accepted files that differ in a record are read the same way."""

import itertools
import random
from collections import Counter
from typing import NamedTuple

import pytest

from app.ingest import FileRefusedError
from tests.app.ingest.helpers import column_file, problems, read, single, values, warnings, workbook

DATE = {"name": "x", "type": "date", "min": "2024-01-01", "max": "2024-12-31", "unit": "month"}
AMOUNT = {"name": "x", "type": "number", "edges": [0, 10, 1000, 5000]}
AGE = {"name": "age", "type": "integer", "min": 0, "max": 99, "nullable": True}
WORD = {"name": "x", "type": "category", "values": ["a", "b"], "other": "rest", "nullable": True}


class Family(NamedTuple):
    """Files of a header, a crowd of ordinary records, and a few records that may sway a reader."""

    columns: list
    header: str
    crowd: list
    odd: list
    options: dict = {}  # noqa: RUF012
    save: object = lambda lines: b"".join(line + b"\n" for line in lines)


def sheets(lines):
    cells = [[cell or None for cell in line.decode().split(",")] for line in lines]
    return workbook(notes=[["x"], ["a"]], data=cells)


FAMILIES = {
    "date order": Family(
        [DATE], "x", ["01/02/2024", "01/07/2024"], ["13/01/2024", "01/13/2024", "2024-01-13"]
    ),
    "decimal mark": Family([AMOUNT], "x;y", ["1.234;a", "2.500;a"], ["950,5;a", "950.5;a", "7;a"]),
    "another column's mark": Family(
        [AMOUNT, AMOUNT | {"name": "y"}], "x;y", ["1.234;5"], ["5;0,5", "5;0.5", "0,5;0.5", "5;5"]
    ),
    "the only way that fits": Family(
        [AMOUNT | {"edges": [1.1, 1000, 5000]}], "x;y", ["1.234;a"], ["9.000;a", "1.050;a", "7;a"]
    ),
    "totals": Family(
        [AGE],
        "name,age",
        ["Ada,39", "Bo,7"],
        ["Total,46", "Total patients,3", "Sum,", "Cy,5"],
        {"totals": "skip"},
    ),
    "notes": Family(
        [AGE], "name,age", ["Ada,39"], ["Note: none,", "Source: us,", "* see above,", "Cy,"]
    ),
    "blank rows": Family([AGE, WORD], "age,x", ["1,a"], [",", "2,b", " , "]),
    "a repeated header": Family([WORD], "x,y", ["a,1", "b,2"], ["x,y", "x,1", "a,y"]),
    "header": Family([WORD], ",x", ["1,c", "2,d"], ["3,x", "3,X", "3,a"]),
    "delimiter": Family([WORD], "x", ["c", "d"], ["x;1", "x,1", "1\tx", "a"]),
    "quotes": Family([AGE], "age,note", ["1,a", "2,b"], ['3,"hello', '4,5"', '5,"a"', "6,c"]),
    "encoding": Family(
        [WORD | {"values": ["é", "Zürich", "Москва", "Тверь"]}],
        "x,y",
        [b"\xe9,1", b"a,1"],
        [b"Z\xfcrich,1", "Москва,Тверь".encode("cp1251"), b"Z\x81rich,1", b"a,1"],
    ),
    "UTF-8 or not": Family(
        [WORD | {"values": ["New York"]}],
        "x,y,z,w",
        ["New\u00a0York,1,1,1"],
        [b"a,\xe9,\xe8,\xe0", b"a,1,1,1", "é,1,1,1"],
    ),
    "sheet": Family(
        [WORD, AGE], "x,age,y", ["a,1,1", "c,2,1"], ["x,3,age", "Note: c,,", "b,3,1"], {}, sheets
    ),
}


def table_of(family, records):
    lines = [
        line if isinstance(line, bytes) else line.encode() for line in [family.header, *records]
    ]
    try:
        codes = read(family.save(lines), {"columns": family.columns}, **family.options).codes
    except FileRefusedError:
        return None
    return Counter(map(tuple, codes.T.tolist()))


@pytest.mark.parametrize("name", FAMILIES)
def test_files_that_differ_in_one_record_give_tables_that_differ_in_one_row(name):
    family, chance, accepted = FAMILIES[name], random.Random(name), 0
    for size in range(4):
        for others in (
            itertools.combinations_with_replacement(family.odd, size)
            if size < 2
            else ([[odd] * size for odd in chance.sample(family.odd, 2)])
        ):
            shared = [*chance.choices(family.crowd, k=6), *others]
            for at in (chance.randrange(4), len(shared)):
                files = ([*shared[:at], odd, *shared[at:]] for odd in family.odd)
                tables = [table for records in files if (table := table_of(family, records))]
                accepted += len(tables)
                for one, other in itertools.combinations(tables, 2):
                    assert one.total() == other.total(), (shared, at)
                    assert (one - other).total() <= 1, (shared, at)
    assert accepted > 1


NUMBER = {"columns": [AMOUNT]}


def test_one_row_proves_nothing_and_two_do():
    dates = {"columns": [DATE]}
    assert problems(column_file("01/02/2024", "13/02/2024"), dates) == [("ambiguous_date", 2)]
    assert values(column_file("01/02/2024", "13/02/2024", "14/02/2024"), dates)[0] == "2024-02"
    assert problems(column_file("1.234", "2,5"), NUMBER) == [("ambiguous_number", 2)]
    assert values(column_file("1.234", "2,5", "2,5"), NUMBER)[0] == "[1000, 5000)"


def test_a_row_is_one_witness_however_many_of_its_cells_speak():
    schema = {"columns": [AMOUNT | {"name": name} for name in "xyz"]}
    assert problems("x;y;z\n1.234;0,5;0,5\n5;5;5\n", schema) == [("ambiguous_number", 2)]
    assert values("x;y;z\n1.234;0,5;5\n5;5;0,5\n", schema)[0] == "[1000, 5000)"


def test_a_person_is_one_witness_however_many_of_their_rows_speak():
    schema = NUMBER | {"person": {"column": "id", "max_rows": 5}}
    assert problems("id;x\na;1.234\nb;0,5\nB;0,5\nb;7,5\n", schema) == [("ambiguous_number", 2)]
    assert read("id;x\na;1.234\nb;0,5\nc;0,5\n", schema).codes[0, 0] == 2


def test_cells_capped_at_their_source_may_all_be_one_persons():
    schema = NUMBER | {"person": {"column": "id", "max_rows": 2, "capped_at_source": True}}
    content = "first_row;x\n1;1.234\n" + "dropped;0,5\n" * 9
    assert problems(content, schema) == [("ambiguous_number", 2)]
    assert read(content, schema, decimal=",").codes[0, 0] == 2


def test_text_that_becomes_null_hides_no_witness():
    lenient = {"columns": [AMOUNT | {"nullable": True, "unreadable": "null"}]}
    content = column_file("1.234", "2,5", "2,5", "see notes")
    assert values(content, lenient) == ["[1000, 5000)", "[0, 10)", "[0, 10)", None]
    assert "1 unreadable value became NULL" in warnings(content, lenient)
    assert problems(content + "9;2.5\n", lenient) == [("not_number", 6)]


def test_the_schema_can_state_a_convention_and_an_option_overrides_it():
    schema = NUMBER | {"file": {"decimal": ","}}
    assert values(column_file("1.234"), schema) == ["[1000, 5000)"]
    assert values(column_file("1.234"), schema, decimal=".") == ["[0, 10)"]


def test_a_file_saved_again_as_utf8_is_not_read_in_the_schemas_code_page():
    schema = single("category", values=["Malmö"], other="rest") | {"file": {"encoding": "cp1252"}}
    assert values("x\nMalmö\n".encode("cp1252"), schema) == ["Malmö"]
    assert problems("x\nMalmö\n", schema) == [("ambiguous_encoding", None)]


def test_a_cell_may_hold_what_reads_as_a_record_if_the_admin_says_so():
    content, schema = 'age,note\n1,"a\n2,b"\n', {"columns": [AGE]}
    assert problems(content, schema) == [("quote", 3)]
    assert values(content, schema, line_breaks="keep") == ["1"]


def test_a_title_that_names_the_columns_too_needs_the_option():
    content, schema = "Age\n\nname,age\nAda,39\n", {"columns": [AGE]}
    assert problems(content, schema) == [("ambiguous_header", 1)]
    assert values(content, schema, header_line=3) == ["39"]


def test_utf16_that_a_long_first_record_hides_is_not_read_as_something_else():
    content = f"x,y\na,{'漢' * 3000}\nb,1\n".encode("utf-16-le")
    assert problems(content, {"columns": [WORD]}) == [("encoding", 1)]
    assert values(content, {"columns": [WORD]}, encoding="utf-16-le") == ["a", "b"]
