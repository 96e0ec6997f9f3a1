"""Encodings, separators, quotes and line numbers."""

import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.ingest import ReadOptions
from app.ingest.formats import delimited, unpack
from tests.app.ingest.helpers import AGE, CITY, problems, read, refused, rows, single, values

CLEAN = "age,city\n39,Zürich\n7,New York\n"
TABLE = [("39", "Zürich"), ("7", "New York")]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        gzip.compress(CLEAN.encode()),
        gzip.compress(CLEAN[:12].encode()) + gzip.compress(CLEAN[12:].encode()),
        gzip.compress(CLEAN.encode("utf-16")),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.encode(name) for name in ("utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n")),
        *(CLEAN.replace(",", gap) for gap in (";", "\t", "|", ", ", " ; ")),
        "sep=:\r\n" + CLEAN.replace(",", ":"),
        "age,city\n39,Zürich,\n7,New York,\n",
        '"age","city"\n"39","Zürich"\n"7","New York"\n',
        '"age", "city"\n"39" , "Zürich"\n7, "New York" \n',
        " AGE ,Ｃity\n39,ZU\u0308RICH\n7, new\u00a0york\n",
        'city,x,age\nZürich,5\'3",39\nNew York,"say \\"a,b\\"",7\n',
        "age,city\n39,Zürich\n\ufeffage,city\n7,New York\n",
    ],
)
def test_every_usual_way_of_saving_gives_the_same_table(content):
    assert rows(content) == TABLE


def test_an_unusual_delimiter_needs_its_option():
    assert "--delimiter" in str(refused(CLEAN.replace(",", "^")))
    assert rows(CLEAN.replace(",", "^"), delimiter="^") == TABLE


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1251", "Москва"),
        ("cp1250", "Łódź"),
        ("cp932", "表ポ"),
        ("gbk", "北京"),
        ("cp949", "서울"),
    ],
)
def test_the_categories_settle_a_code_page(encoding, word):
    schema = single("category", values=[word, "é"], other="other")
    assert values(f"x,y\n{word},1\nz,2\n".encode(encoding), schema) == [word, "other"]


@pytest.mark.parametrize("encoding", ["mac-roman", "cp850"])
def test_a_wrong_guess_is_refused_with_the_option_that_mends_it(encoding):
    assert "--encoding" in str(refused(CLEAN.encode(encoding)))
    assert rows(CLEAN.encode(encoding), encoding=encoding) == TABLE


def test_a_guess_stands_for_a_declared_symbol_but_not_for_identifiers():
    assert values("x\n5 €\n".encode("cp1252"), single("integer", min=0, max=9, symbol="€")) == ["5"]
    people = {"columns": [AGE], "person": {"column": "who", "max_rows": 1}}
    error = refused("who,age\nAda,1\nMüller,2\n".encode("cp1252"), people)
    assert [(p.kind, p.line) for p in error.problems] == [("ambiguous_encoding", 3)]
    assert "ller" not in str(error)


def test_a_code_page_that_the_categories_do_not_settle_is_refused():
    schema = single("category", values=["café", "cafй"])
    assert problems(b"x\ncaf\xe9\n", schema) == [("ambiguous_encoding", 2)]
    assert values(b"x\ncaf\xe9\n", schema, encoding="windows-1251") == ["cafй"]


def test_text_in_an_unknown_code_page_is_not_folded_into_other():
    schema = single("category", values=["Москва"], other="other")
    assert problems("x\nМосква\n".encode("iso8859-5"), schema) == [("ambiguous_encoding", 2)]


def test_a_code_page_does_not_matter_in_a_dropped_column():
    assert rows(b"age,city,name\n1,Oslo,Ren\xe9\n") == [("1", "Oslo")]


def test_a_stray_byte_in_utf8_is_refused_at_its_line():
    assert problems(CLEAN.encode() + b"1,Z\xfcrich\n") == [("encoding", 4)]


def test_a_code_page_is_found_when_its_first_byte_comes_late():
    content = ("age,city\n" + "1,Oslo\n" * 700_000 + "2,Zürich\n").encode("cp1252")
    table = read(content)
    assert (table.rows, table.codes[:, -1].tolist()) == (700_001, [2, 0])
    assert len(table.warnings) == 1


def test_all_kinds_of_problem_come_in_one_report_with_the_files_own_lines():
    error = refused(
        'age,city,note\n1,Oslo,"a\nb"\n\n100,Oslo,\n2,Olso,\n3,Oslo\n101,,\nNaN,Oslo,\n'
    )
    assert [(p.kind, p.line, p.column, p.count) for p in error.problems] == [
        ("out_of_range", 5, "age", 2),
        ("undeclared_value", 6, "city", 1),
        ("ragged_row", 7, None, 1),
        ("missing_value", 8, "city", 1),
        ("not_finite", 9, "age", 1),
    ]
    assert error.code == "invalid_file"
    assert "nearest is 'Oslo'" in str(error)
    assert all(problem.remedy in str(error) for problem in error.problems)


def test_a_problem_lists_its_first_hundred_lines():
    error = refused("age,city\n" + "100,Oslo\n1,Oslo\n1\n" * 150 + "1,Rome\n1,Oslo\n")
    assert [(p.kind, p.count, p.lines) for p in error.problems] == [
        ("out_of_range", 150, list(range(2, 302, 3))),
        ("ragged_row", 150, list(range(4, 304, 3))),
        ("undeclared_value", 1, [452]),
    ]
    assert "(149 more like it: lines 5, 8, 11, " in str(error)
    assert ", 299 and others.)" in str(error)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"a \"b\""', 'a "b"'),
        (' "a, ""b""" ', 'a, "b"'),
        ('"Big" Joe', '"Big" Joe'),
        (r'"C:\"', "C:\\"),
    ],
)
def test_other_ways_of_quoting_keep_the_text(written, meant):
    schema = single("category", values=[meant, "z"])
    assert values(f"y,x\n1,{written}\n2,z\n", schema) == [meant, "z"]


def test_a_stray_quote_does_not_swallow_the_rows_after_it():
    content = 'age,city,note\n1,Oslo,"a\n2,Oslo,b\n3,Oslo,"c"\n'
    assert problems(content) == [("quote", 2)]
    assert problems('age,city,note\n1,Oslo,a\n2,Oslo,"cut') == [("quote", 3)]


def test_an_inch_mark_does_not_open_a_quote():
    content = 'age,city,note\n1,Oslo,5" disk\n' + "1,Oslo,b\n" * 130_000
    assert read(content).rows == 130_001


def test_values_are_shown_escaped_and_short_and_stay_out_of_reprs():
    error = refused("age,city\n1,\x1b[2J\u202e" + "secret" * 100 + "\n")
    assert "\\x1b[2J\\u202e" in str(error)
    assert str(error).replace("\n", "").isprintable()
    assert len(str(error)) < 400
    assert "secret" not in repr(error)
    assert repr(read(CLEAN)) == "Encoded(rows=2)"


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xls"),
        (b'[{"age": 1}]', "JSON"),
        (b"<html><table>", "HTML"),
        (bytes(range(256)), "not text"),
        (gzip.compress(CLEAN.encode())[:-6], "cut short"),
        (b"PK\x03\x04 broken", "damaged"),
        (b"PAR1\x15 broken", "damaged"),
        (b"", "empty"),
        (b"age,city\n", "no rows"),
        (b"age,city\n\n,\n", "no rows"),
    ],
)
def test_what_is_no_table_is_named(content, named):
    assert named in str(refused(content))


@pytest.mark.parametrize(
    "option", [{"encoding": "rot13"}, {"encoding": "\0"}, {"delimiter": '"'}, {"colour": "red"}]
)
def test_senseless_options_are_rejected(option):
    with pytest.raises(ValueError):
        ReadOptions(**option)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    notes=st.lists(st.text('ab", ;\né\\', max_size=6), min_size=1, max_size=12),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n"]),
    size=st.integers(4, 60),
)
def test_rows_agree_with_the_csv_module_at_any_block_size(notes, quoting, end, size):
    out = io.StringIO()
    writer = csv.writer(out, quoting=quoting, lineterminator=end)
    writer.writerows([["age", "note", "city"], *([at, n, "Oslo"] for at, n in enumerate(notes))])
    good = out.getvalue()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(unpack, "CHUNK_BYTES", size)
        patch.setattr(delimited, "BATCH_BYTES", size)
        schema = {"columns": [AGE, CITY]}
        assert rows(good, schema) == [(str(at), "Oslo") for at in range(len(notes))]
        assert problems(good + "1,,Rome\n") == [("undeclared_value", good.count("\n") + 1)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("lost", [slice(-8, None), slice(-3000, None), slice(1000, 2024)])
def test_a_file_with_zeros_in_place_of_rows_is_refused(encoding, lost, monkeypatch):
    monkeypatch.setattr(unpack, "CHUNK_BYTES", 300)
    content = bytearray(("age,city\n" + "39,Oslo\n" * 500).encode(encoding))
    assert len(rows(content + bytes(1 if encoding == "utf-8" else 2))) == 500
    content[lost] = bytes(len(content[lost]))
    assert problems(content) == [("damaged", None)]
