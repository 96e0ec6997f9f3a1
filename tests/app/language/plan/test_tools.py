"""What drivers and dashboards send."""

import datetime as dt

import pytest

from app.language import compile_statement, parse_statement
from tests.app.language.answering import SCHEMA, TABLE
from tests.app.language.support import category, integers, schema_of

COUNT = "SELECT COUNT(*) FROM people WHERE "


@pytest.mark.parametrize(
    ("condition", "params"),
    [
        ("town = ? AND debt>?::int", ["O'Hare", -1]),
        ("town = $2 AND debt > $1 AND debt <> $1", [-1, "O'Hare"]),
        ("town = :town AND debt > :low", {"town": "O'Hare", "low": -0.5, "spare": 1}),
        ("town = $town AND -debt < -$order", {"town": "O'Hare", "order": -1}),
        ("town = %s AND debt % 9 > %s", ["O'Hare", -1]),
        ("town LIKE '%' || %(t)s || '%' AND debt IN %(d)s", {"t": "'H", "d": [0, 1, 2, 3]}),
        ("town IN (?) AND (debt >= ? OR ?) AND '?' <> ':x' -- ?", ["O'Hare", 0, None]),
    ],
)
def test_parameters(condition, params):
    assert TABLE.ask(COUNT + condition, params)["rows"] == TABLE.truth(
        COUNT + "town = 'O''Hare' AND debt >= 0"
    )


def test_a_parameter_stays_a_value():
    text = "'); SELECT 1 --\\"
    assert TABLE.ask("SELECT ?, ?, ? LIMIT ?", [text, True, dt.date(2020, 1, 2), 1])["rows"] == [
        [text, True, "2020-01-02"]
    ]
    for params in ([], [1, 2], {"a": 1}, [float("nan")], [{"a": 1}], ["\0"], [10**400], [[[1]]]):
        assert TABLE.refusal("SELECT ?", params).code == "invalid_query"


@pytest.mark.parametrize(
    ("spelt", "meant"),
    [
        ("LOWER(town) LIKE LOWER('%OS%')", "town = 'Oslo'"),
        ("town LIKE CONCAT('%', 'slo', '%')", "town = 'Oslo'"),
        ("born >= TO_DATE('05.01.2020', 'DD.MM.YYYY')", "born >= '2020-01-05'"),
        ("born < TO_TIMESTAMP('2020-01-05 00:00', 'YYYY-MM-DD HH24:MI')", "born < '2020-01-05'"),
    ],
)
def test_constants_as_tools_spell_them(spelt, meant):
    assert TABLE.ask(COUNT + spelt)["rows"] == TABLE.truth(COUNT + meant)


def test_a_range_on_computed_text_warns_that_the_declared_order_is_lost():
    assert "compares text" in TABLE.ask(COUNT + "COALESCE(grade, 'low') > 'low'")["warnings"][0]


def test_timestamps_against_dates():
    sql = COUNT + "seen >= '2020-01-01 00:00:00.000000' AND born <= '2020-01-31T23:59:59'"
    reply = TABLE.ask(sql)
    assert reply["rows"] == TABLE.truth(COUNT + "seen >= '2020-01-01' AND born < '2020-02-01'")
    assert reply["warnings"] == []


@pytest.mark.parametrize(
    ("sql", "dataset"),
    [
        ('SELECT 1 FROM "public"."People"', "people"),
        ("SELECT EXTRACT(DAY FROM a-b) FROM trial-2024 WHERE a IS DISTINCT FROM b-1", "trial-2024"),
        ("SELECT 1 FROM 2024_trial t", "2024_trial"),
        ("WITH a AS (SELECT 1 FROM `b`), b AS (SELECT 1 FROM a) SELECT 1 FROM b", "b"),
        ("WITH a AS (SELECT 1) SELECT * FROM a, information_schema.tables", None),
    ],
)
def test_the_dataset_is_found_before_its_schema_is_known(sql, dataset):
    parsed = parse_statement(sql)
    assert parsed.datasets == (() if dataset is None else (dataset,))
    assert parsed.lists_datasets == (dataset is None)


def test_information_schema_lists_the_given_datasets():
    def rows(sql):
        schemas = {"people": SCHEMA, "other": schema_of(x=integers(0, 1, nullable=True))}
        return compile_statement(parse_statement(sql), schemas).finish([], None)["rows"]

    assert rows("SELECT table_name FROM information_schema.tables") == [["other"], ["people"]]
    assert rows(
        "SELECT column_name, data_type, is_nullable FROM information_schema.columns "
        "WHERE table_schema = current_schema() AND table_name = 'other'"
    ) == [["x", "bigint", "YES"]]


def test_columns_have_names_and_types():
    items = 'SEX, ill, COUNT(*), AVG(kids) AS "a ""b", MIN(born), MAX(arrived)'
    sql = f"SELECT {items} FROM people GROUP BY ALL"
    assert [tuple(column.values()) for column in TABLE.ask(sql)["columns"]] == [
        ("sex", "text", False),
        ("ill", "boolean", False),
        ("COUNT(*)", "integer", True),
        ('a "b', "number", True),
        ("MIN(born)", "date", True),
        ("MAX(arrived)", "time", True),
    ]


def test_warnings():
    schema = schema_of(x=integers(0, 9, clamp=True), code=category("09", "10"))
    sql = "SELECT COUNT(*) FROM t WHERE x < 99 AND code > '05' AND NOT (x = NULL AND code = '10')"
    warnings = " ".join(
        compile_statement(parse_statement(sql), {"t": schema}).rehearse()["warnings"]
    )
    assert all(words in warnings for words in ("is clamped", "compares text", "never true"))
