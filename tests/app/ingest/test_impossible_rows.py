"""Rows that the schema calls impossible."""

from tests.app.ingest.helpers import AGE, CITY, draft, read, refused, table

RULED = {
    "columns": [AGE, CITY | {"nullable": True}],
    "impossible": ["age < 15 AND city <> 'Oslo'", "age > 90"],
}


def found(content, schema):
    return [(each.kind, each.line, each.count) for each in refused(content, schema).problems]


def test_each_rule_is_refused_at_its_first_line_of_the_file():
    content = "Patients\n\nage,city\n3,Oslo\n95,Oslo\n\n4,Zürich\n40,Zürich\n5,New York\n"
    assert found(content, RULED) == [("impossible_row", 5, 1), ("impossible_row", 7, 2)]


def test_a_rule_that_is_unknown_for_a_row_does_not_forbid_it():
    assert read("age,city\n3,\n40,Zürich\n", RULED).rows == 2


def test_a_line_that_counts_no_row_breaks_no_rule():
    counted = RULED | {"count_column": "n"}
    assert read("age,city,n\n3,Zürich,0\n40,Oslo,7\n", counted).rows == 7
    assert found("age,city,n\n3,Zürich,1\n40,Oslo,7\n", counted) == [("impossible_row", 2, 1)]


def test_a_row_is_checked_whether_or_not_the_cap_would_keep_it():
    capped = RULED | {"person": {"column": "id", "max_rows": 1}}
    content = "id,age,city\n" + "a,40,Oslo\n" * 5_000 + "a,95,Oslo\n"
    assert found(content, capped) == [("impossible_row", 5_002, 1)]


def test_a_draft_proposes_neither_rules_nor_a_focus():
    ages = [*range(60)] * 50
    schema, _ = draft(table(age=ages, married=["yes" if age > 17 else "no" for age in ages]))
    assert set(schema) - {"file"} == {"columns"}
