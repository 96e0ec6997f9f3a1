"""What a statement reads."""

import numpy as np
import pytest

from app.language import compile_statement, parse_statement
from app.language.cells import grid
from app.schema import Schema
from tests.app.language.answering import SCHEMA, TABLE, Table, as_purchase
from tests.app.language.support import bins, integers, schema_of, where


@pytest.mark.parametrize(
    ("select", "sizes", "bought"),
    [
        ("COUNT(*) FROM people WHERE kids + debt > 1 AND LOWER(sex) = 'male'", [1], 1),
        ("COUNT(*) FROM people WHERE kids > 2 GROUP BY kids", [2], 2),
        ("AVG(kids > 1), COUNT(*) FROM people GROUP BY EXTRACT(YEAR FROM born)", [6, 3], 6),
        ("AVG(kids), MEDIAN(kids), SUM(debt) FROM people GROUP BY sex", [10, 16], 80),
        ("COUNT(*) / (SELECT COUNT(*) FROM people) FROM people WHERE ill", [1], 1),
        ("COUNT(*) FROM people WHERE age >= 30", [2], 2),
    ],
)
def test_tables_are_as_coarse_as_the_expressions_allow(select, sizes, bought):
    statement = TABLE.compile(f"SELECT {select}")
    assert [table.size for table in statement.tabulations] == sizes
    assert [table.size for table in as_purchase(statement).tabulations] == [bought]


def test_a_condition_is_the_one_that_a_query_would_have():
    text = "age BETWEEN 5 AND 39 AND (town = 'Oslo' OR ill)"
    (table,) = TABLE.compile(f"SELECT COUNT(*) FROM people WHERE {text}").tabulations
    assert table.where == where(text, SCHEMA)


@pytest.mark.parametrize(
    ("sql", "rows"),
    [
        ("SELECT 1 + 1", [[2]]),
        ("SELECT COUNT(*) FROM people", [[400]]),
        ("SELECT COUNT(*), AVG(debt) FROM people WHERE kids > 4", [[0, None]]),
        ("SELECT DISTINCT kids FROM people WHERE kids > 2", [[3], [4]]),
        ("SELECT sex, AVG(kids) FROM people GROUP BY sex LIMIT 0", []),
        ("SELECT * FROM people LIMIT 0", []),
        ("SELECT * FROM people WHERE 1 = 0", []),
    ],
)
def test_what_the_schema_proves_reads_nothing(sql, rows):
    statement = TABLE.compile(sql)
    assert statement.tabulations == statement.checklists == as_purchase(statement).tabulations == ()
    assert statement.finish([], None)["rows"] == rows


def test_every_group_that_the_condition_allows_is_listed_in_the_schema_s_order():
    sql = "SELECT grade, kids, COUNT(*), AVG(debt) FROM people WHERE kids > 2 GROUP BY 1, 2"
    rows = TABLE.ask(sql)["rows"]
    assert [row[:2] for row in rows] == [[g, k] for g in ("low", "medium", "high") for k in (3, 4)]
    assert all(row[2:] == [0, None] for row in rows[::2])


def test_labels_and_ordered_categories_sort_as_declared():
    def column(sql):
        return [row[0] for row in TABLE.ask(sql)["rows"]]

    ages = column("SELECT age FROM people GROUP BY age ORDER BY age DESC")
    assert ages == ["[40, 100)", "[20, 40)", "[5, 20)", "[0, 5)", None]
    assert column("SELECT grade FROM people GROUP BY 1 HAVING grade > 'low' ORDER BY 1") == [
        "medium",
        "high",
    ]
    assert TABLE.ask("SELECT MIN(grade), MEDIAN(grade), MAX(grade) FROM people")["rows"] == [
        ["low", "medium", "high"]
    ]
    hours = column(
        "SELECT arrived FROM people WHERE arrived BETWEEN '9:00AM' AND '10:59' GROUP BY 1"
    )
    assert hours == ["[09:00, 10:00)", "[10:00, 11:00)"]
    assert column("SELECT MEDIAN(arrived) FROM people")[0].startswith("11:")


def test_a_binned_key_can_be_computed_with_and_tested_as_a_value():
    sql = (
        "SELECT seen, YEAR(seen), CASE WHEN seen < '2020-02-01' THEN 'early' END, COUNT(*) "
        "FROM people GROUP BY seen HAVING seen >= '2019-12-01' AND COUNT(*) > 0"
    )
    counts = TABLE.truth("SELECT COUNT(*) FROM people GROUP BY MONTH(seen) ORDER BY MIN(seen)")
    assert TABLE.ask(sql)["rows"] == [
        ["2019-12", 2019, "early", *counts[1]],
        ["2020-01", 2020, "early", *counts[2]],
        ["2020-02", 2020, None, *counts[3]],
        ["2020-03", 2020, None, *counts[4]],
    ]
    outer = "SELECT seen FROM (SELECT seen, COUNT(*) FROM people GROUP BY 1) WHERE seen = "
    assert TABLE.ask(outer + "'2020-01'")["rows"] == [["2020-01"]]
    assert "a label such as '2019-11'" in str(TABLE.refusal(outer + "'2020-01-01'"))


def test_a_wide_table_gives_its_headings():
    schema = schema_of(**{f"x{n}": integers(0, 9) for n in range(200)})
    statement = compile_statement(parse_statement("SELECT * FROM t LIMIT 0"), {"t": schema}, 10)
    assert len(statement.finish([], None)["columns"]) == 200


def visits():
    """Three rows of each of 40 women, and one of each of 25 men."""
    table = Table(1)
    person = {"column": "patient", "max_rows": 3, "constant": ["sex"]}
    columns = [SCHEMA.columns[0].model_dump(), SCHEMA.columns[2].model_dump()]
    table.schema, table.rows = Schema.model_validate({"columns": columns, "person": person}), None
    table.codes = np.array(
        [(0, k, k == 0) for k in range(3)] * 40 + [(1, 4, 1)] * 25, np.uint16
    ).T.copy()
    return table


@pytest.mark.parametrize("bought", [False, True])
def test_people_are_counted_by_their_first_rows(bought):
    sql = (
        "SELECT sex, COUNT(DISTINCT patient), COUNT(patient), COUNT(*) / COUNT(DISTINCT patient), "
        "COUNT(DISTINCT CASE WHEN sex = 'Male' THEN patient END) "
        "FROM (SELECT * FROM people) GROUP BY 1"
    )
    assert visits().ask(sql, bought=bought)["rows"] == [
        ["Female", 40, 120, 3, 0],
        ["Male", 25, 25, 1, 25],
    ]


def test_the_rows_of_people_are_not_known_exactly_and_identifiers_not_at_all():
    table = visits()
    reply = table.ask("SELECT COUNT(*) FROM people", sigma=10)
    assert reply["likely"][0][0][1] - reply["likely"][0][0][0] == 44
    headings = table.ask("SELECT * FROM people LIMIT 0")["columns"]
    assert [(c["name"], c["type"]) for c in headings[1:]] == [
        ("kids", "integer"),
        ("patient", "text"),
    ]
    listed = table.ask("SELECT column_name FROM information_schema.columns")["rows"]
    assert listed == [[c["name"]] for c in headings]
    assert "kids is not" in str(
        table.refusal("SELECT COUNT(DISTINCT patient) FROM people WHERE kids > 0")
    )
    assert "not stored" in str(table.refusal("SELECT patient, COUNT(*) FROM people GROUP BY 1"))


def test_two_finely_binned_columns_can_be_computed_together():
    """With their usual values in each bin, these would have over a million combinations."""
    edges = np.arange(5.0, 76), np.arange(10.0, 152, 2)
    rng = np.random.default_rng(0)
    bmi, hdl = raw = rng.triangular(5, 28, 75, 20_000), rng.triangular(10, 45, 150, 20_000)
    table = Table(1)
    table.schema = schema_of(bmi=bins(*edges[0], type="number"), hdl=bins(*edges[1], type="number"))
    table.codes = np.array(
        [np.digitize(x, e) - 1 for x, e in zip(raw, edges, strict=True)], np.uint16
    )
    table.rows, more = len(bmi), np.sum(bmi > hdl)
    for select, truth in (
        ("AVG(bmi / hdl) FROM people", np.mean(bmi / hdl)),
        ("COUNT(*) FROM people WHERE bmi > hdl", more),
        ("COUNT(*) FROM people GROUP BY bmi > hdl ORDER BY 1 LIMIT 1", more),
    ):
        reply = table.ask(f"SELECT {select}")
        ((low, high),) = reply["likely"][0]
        assert reply["rows"] == [[pytest.approx(truth, rel=0.01)]] and low <= truth <= high
    assert table.refusal("SELECT COUNT(*) FROM people GROUP BY bmi / hdl").code == "cuts_bin"


def test_columns_that_are_only_compared_share_their_subcells(monkeypatch):
    """The figures are those of the full grid, which is made to be too large."""
    sql = "SELECT sex, AVG(debt), COUNT(*) FROM people WHERE pay > age GROUP BY sex"
    whole = TABLE.ask(sql)
    monkeypatch.setattr(grid, "MAX_SUBCELLS", 6_000)
    joined = TABLE.ask(sql)
    monkeypatch.setattr(grid.Grid, "_join", lambda *_: None)
    assert TABLE.ask(sql)["rows"] != whole["rows"]  # it has to make do with sparse subcells
    for part in ("rows", "likely"):
        figures = [np.array([row[1:] for row in reply[part]]) for reply in (whole, joined)]
        assert figures[1] == pytest.approx(figures[0])
