"""Headers, titles, blank rows, notes and totals."""

import pytest

from tests.app.ingest.helpers import (
    AGE,
    CITY,
    problems,
    read,
    refused,
    rows,
    single,
    values,
    warnings,
)

BODY = "name,age,city\nAda,39,Oslo\nBo,7,Oslo\n"
TABLE = [("39", "Oslo"), ("7", "Oslo")]
LAX = {"columns": [{**AGE, "nullable": True}, {**CITY, "nullable": True, "other": "other"}]}


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ("Patients by age\n\n" + BODY, "1 line above the header on line 3"),
        ("Exported:,2024-01-01,\ncity,Oslo,\n,,\n" + BODY, "2 lines above"),
        (BODY.replace("Bo", "\n ,,\n  \nBo"), "3 blank rows: lines 3, 4, 5"),
        (BODY + "Source: the registry\n", "notes under the table, from line 4"),
        (BODY + ",,\nAll figures are still provisional,,\nAsk us,,\n", "2 lines of notes"),
        (BODY + "Source: us, them, and others, too\n", "notes under the table"),
        (BODY + "\n(2 rows affected)\n", "from line 5"),
        ("```csv\n" + BODY + "```\n", "notes under the table"),
        (BODY, "left out: 'name'"),
    ],
)
def test_what_surrounds_the_table_is_skipped_and_reported(content, remark):
    assert rows(content) == TABLE
    assert remark in warnings(content)


@pytest.mark.parametrize(
    "last", ["Cy", "Cy,5", "\nCy,5", "\nCy", "Cy van der Berg", "Cy,5,Oslo,x", ",,,x"]
)
def test_a_short_or_long_last_row_is_no_footnote(last):
    assert [kind for kind, _ in problems(f"{BODY}{last}\n", LAX)] == ["ragged_row"]


def test_a_full_last_row_is_no_note_whatever_it_starts_with():
    assert problems(BODY + "Note: Cy,old,Rome\n", LAX) == [("not_number", 4)]


def test_a_note_in_the_middle_is_refused():
    assert problems(BODY + "Source: the registry\nCy,5,Oslo\n") == [("ragged_row", 4)]


def test_a_last_row_that_may_be_a_note_or_a_record_is_not_decided_in_silence():
    parted = BODY + "\nCy van der Berg,,\n"
    assert problems(parted, LAX) == [("ambiguous_note", 5)]
    assert len(rows(parted, LAX, last_line=5)) == 3
    assert len(rows(parted, LAX, last_line=3)) == 2
    assert "1 row after the last line" in warnings(parted, LAX, last_line=3)
    assert "may be a note" in warnings(BODY + "Cy van der Berg,,\n", LAX)
    lone = single("category", values=["a"], other="other")
    assert problems("x\na\nNote: see b\n", lone) == [("ambiguous_note", 3)]


@pytest.mark.parametrize(
    "total", ["Total,46,", "GRAND TOTAL:,46,", "Total patients,46,", "Summe,46"]
)
def test_a_total_is_never_a_record_unless_the_admin_says_so(total):
    content = f"{BODY}{total}\n\nSource: us\n"
    assert problems(content, LAX) == [("totals_row", 4)]
    assert rows(content, totals="skip") == rows(content, LAX, last_line=3) == TABLE


def test_a_total_that_could_be_a_record_is_not_skipped_for_its_label():
    content = BODY + "Total,46,Oslo\n"
    assert problems(content, totals="skip") == [("totals_row", 4)]
    assert "--last-line" in str(refused(content))


def test_subtotals_and_totals_among_the_categories_are_found():
    content = "age,city\n1,Oslo\n1,Total\nSubtotal,\n2,Oslo\n"
    (problem,) = refused(content, LAX).problems
    assert (problem.kind, problem.line, problem.count) == ("totals_row", 3, 2)


def test_total_can_be_data():
    assert len(rows(BODY + "Total,46,Oslo\n", totals="keep")) == 3
    schema = single("category", values=["Partial", "Total"])
    assert values("x\nPartial\nTotal\n", schema) == ["Partial", "Total"]


def test_an_unlabelled_total_is_remarked_on():
    assert "may be a total" in warnings(BODY + ",46,\n", LAX)
    counted = {"columns": LAX["columns"][1:], "count_column": "n"}
    assert "sum of all" in warnings("city,n\nOslo,1\nOslo,2\nOslo,4\nAll,7\n", counted)


def test_a_record_above_the_header_is_refused():
    assert problems("Cy,5,Oslo\n" + BODY) == [("row_above_header", 1)]
    assert rows("Cy,5,Oslo\n" + BODY, header_line=2) == TABLE


def test_faults_of_the_header():
    assert problems("age,city,age\n1,Oslo,2\n") == [("duplicate_header", 1)]
    assert problems("Age,city,AGE\n1,Oslo,2\n") == [("duplicate_header", 1)]
    assert rows("Age,city,age\n1,Oslo,2\n") == [("2", "Oslo")]
    assert problems("39,Oslo\n7,Oslo\n") == [("no_header", 1)]
    error = refused("age,citty\n100,Oslo\n")
    assert [problem.kind for problem in error.problems] == ["missing_column", "out_of_range"]
    assert "'citty'" in str(error)


def test_underscores_and_spaces_in_a_name_are_alike():
    schema = {"columns": [{**AGE, "name": "age_at_entry"}]}
    assert values("Age at entry\n3\n", schema) == ["3"]


def test_a_blank_line_in_a_single_nullable_column_is_ambiguous():
    schema = single("integer", min=0, max=9, nullable=True)
    assert problems("x\n1\n\n2\n", schema) == [("ambiguous_blank", 3)]
    assert problems("x\n1\n2\n\n", schema) == [("ambiguous_blank", 4)]
    assert values("x\n1\n\n2\n\n", schema, blank_lines="null") == ["1", None, "2", None]
    assert values("x\n1\n\n2\n", schema, blank_lines="skip") == ["1", "2"]
    assert values('x\n1\n""\n2\n', schema) == ["1", None, "2"]


def test_a_row_of_separators_is_ambiguous_only_where_it_could_be_a_record():
    assert problems("age,city\n1,Oslo\n,\n2,Oslo\n", LAX) == [("ambiguous_blank", 3)]
    assert rows("age,city\n,\n\n2,Oslo\n", LAX, blank_lines="null") == [(None, None), ("2", "Oslo")]
    assert read("age,city\n1,Oslo\n\n2,Oslo\n", LAX).rows == 2
    assert problems("age,city\n1,Oslo\n,\n", LAX) == [("ambiguous_blank", 3)]


def test_a_single_column_keeps_its_commas():
    assert values("x\n1,5\n2,25\n", single("number", edges=[0, 2, 4])) == ["[0, 2)", "[2, 4)"]


def test_a_file_without_a_header_has_the_schemas_columns_or_the_names_that_it_lists():
    assert rows("39;Oslo\n7;Oslo\n", header_line=0) == TABLE
    named = {"columns": [AGE, CITY], "file": {"header_line": 0, "names": ["city", "", "age"]}}
    assert rows("Oslo,Ada,39\nOslo,Bo,7\n", named) == TABLE
    assert "file.names" in str(refused("Ada,39,Oslo\nBo,7,Oslo\n", header_line=0))


def test_labels_under_the_header_are_skipped_on_request():
    content = BODY.replace("Ada", "Full name,Age in years,Home town\nAda")
    assert {line for _, line in problems(content)} == {2}
    assert rows(content, first_line=3) == TABLE


@pytest.mark.parametrize("gap", ["\t", " "])
def test_rows_that_r_has_named(gap):
    content = '"age"_"city"\n"1"_39_"Oslo"\n"2"_7_"Oslo"\n'.replace("_", gap)
    assert rows(content) == TABLE


def test_rows_that_end_with_a_separator_are_never_among_named_ones():
    named = "age,city\n" + "".join(f"r{at},1,Oslo\n" for at in range(300))
    assert problems(named + "2,3,\n", LAX) == [("ragged_row", 302)]


def test_a_row_of_units_is_named_as_the_cause_of_its_faults():
    content = "age,city\nyears,\n39,Oslo\n7,Oslo\n"
    assert "--first-line) to 3" in str(refused(content))
    assert rows(content, first_line=3) == [("39", "Oslo"), ("7", "Oslo")]
    assert "--first-line" not in str(refused(content.replace("years,", "years,Oslo")))
