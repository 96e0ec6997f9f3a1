import numpy as np
import pytest

from app.language import Refused, compile_question
from mechanism.records import Answer
from tests.app.language.support import RAW, SCHEMA, Table, marked, refusal, where
from tests.tables import matches

TABLE = Table(400)


def ask(sql=None, **fields):
    return compile_question(SCHEMA, "people", sql=sql, **fields)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT sex, ill, COUNT(*) FROM people WHERE kids > 1 GROUP BY sex, ill",
        "select count(1) n, ill, sex from PEOPLE where kids > 1 group by 3, 2;",
        'SELECT p.sex AS s, COUNT(kids) FROM "people" AS p WHERE p.kids > 1 GROUP BY s, ill, sex',
        "SELECT sex, ill, COUNT(*) AS 'all' FROM people\nWHERE kids > 1 -- few\nGROUP BY ALL ; ",
    ],
)
def test_a_statement_asks_the_same_as_the_fields(sql):
    question, expected = ask(sql), ask(where="kids > 1", group_by=["SEX", "ill"])
    assert question.is_count
    assert (question.where, question.group_by) == (where("kids > 1"), (4, 6))
    assert list(question.counts) == list(expected.counts)


@pytest.mark.parametrize("dataset", ["trial-2024", "2024_trial", "in-patients", "v1.2", "2024"])
def test_a_dataset_may_have_a_name_that_sql_would_split(dataset):
    for table in (dataset, f'"{dataset}"'):
        sql = f"SELECT COUNT(*) FROM {table} WHERE ill"
        assert compile_question(SCHEMA, dataset, sql=sql).where == where("ill")


def test_a_plain_count():
    reply = ask("SELECT COUNT(*) FROM people").assemble([Answer("hard", 25, (20, 30))], 100)
    assert reply == {"count": 25, "fraction": 0.25, "interval": [20, 30], "kind": "hard"}


def test_grouped_counts_agree_with_sqlite():
    sql = "SELECT town, debt, COUNT(pay) FROM people WHERE kids <> 1 GROUP BY town, debt"
    expected = {(town, debt): count for town, debt, count in TABLE.db.execute(sql)}
    found = {tuple(group["key"].values()): group["count"] for group in TABLE.ask(sql)["groups"]}
    assert list(found) == [(town, debt) for town in RAW["town"] for debt in RAW["debt"]]
    assert found == dict.fromkeys(found, 0) | expected


@pytest.mark.parametrize(
    ("column", "keys"),
    [
        ("kids", [0, 1, 2, 3]),
        ("ill", [False, True, None]),
        ("age", ["[20, 25)", "[25, 30)", "[30, 35)", "[35, 40)", None]),
        ("pay", ["[-1.5, 0)", "[0, 0.1)", "[0.1, 2)", None]),
        ("seen", ["2019-12", "2020-01", "2020-02", "2020-03", None]),
    ],
)
def test_group_keys(column, keys):
    groups = TABLE.ask(f"SELECT {column} AS k, COUNT(*) FROM people GROUP BY k")["groups"]
    assert repr([group["key"] for group in groups]) == repr([{"k": key} for key in keys])


def test_refused_groups_carry_their_error():
    results = [Answer("unchecked", 3, None), Refused("budget_exhausted", "spent")]
    assert ask(group_by=["sex"]).assemble(results, 12)["groups"] == [
        {"key": {"sex": "Female"}, "count": 3, "fraction": 0.25, "interval": None}
        | {"kind": "unchecked"},
        {"key": {"sex": "Male"}, "error": {"code": "budget_exhausted", "detail": "spent"}},
    ]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT COUNT(*) FROM people",
        "SELECT COUNT(debt) FROM people WHERE ill OR kids = 1 -- why\n GROUP BY town, pay, seen",
        "SELECT AVG(age) FROM people WHERE age >= 25 OR ill GROUP BY ill, left",
        "SELECT MEDIAN(seen) FROM people GROUP BY seen",
        "SELECT SUM(ill) FROM people",
    ],
)
def test_a_label_is_its_count_in_sql(sql):
    question = ask(sql)
    for index, predicate in enumerate(question.counts):
        assert where(question.label(index)) == predicate
        assert np.array_equal(
            TABLE.by_sqlite(question.label(index)), matches(predicate, TABLE.codes)
        )


@pytest.mark.parametrize(
    ("sql", "code", "place"),
    [
        ("SELECT COUNT(*) FROM others", "unknown_table", "others"),
        ("SELECT COUNT(*) FROM people p WHERE q.ill", "unknown_table", "q.ill"),
        ("SELECT COUNT(*) FROM people WHERE sex = 'F'", "unknown_value", "'F'"),
        ("SELECT AVG(agee) FROM people", "unknown_column", "agee"),
        ("SELECT sex, COUNT(*) FROM people", "invalid_query", "sex"),
        ("SELECT COUNT(*) FROM people GROUP BY 1", "invalid_query", "COUNT(*"),
        ("SELECT COUNT(*) FROM people GROUP BY 7", "invalid_query", "7"),
        ("SELECT QUANTILE(age, 1.5) FROM people", "invalid_query", "1.5"),
        ("SELECT COUNT(*) FROM people WHERE", "invalid_query", "WHERE"),
        ("SELECT * FROM people", "unsupported_sql", None),
        ("SELECT sex FROM people", "unsupported_sql", "sex"),
        ("SELECT DISTINCT sex FROM people", "unsupported_sql", None),
        ("SELECT MAX(age) FROM people", "unsupported_sql", "MAX"),
        ("SELECT AVG(sex) FROM people", "unsupported_sql", "sex"),
        ("SELECT SUM(seen) FROM people", "unsupported_sql", "seen"),
        ("SELECT AVG(age + 1) FROM people", "unsupported_sql", "age + 1"),
        ("SELECT COUNT(DISTINCT sex) FROM people", "unsupported_sql", "COUNT"),
        ("SELECT COUNT(*), AVG(age) FROM people", "unsupported_sql", "AVG(age"),
        ("SELECT COUNT(*) FILTER (WHERE ill) FROM people", "unsupported_sql", "COUNT"),
        ("SELECT COUNT(*) FROM people JOIN others", "unsupported_sql", "others"),
        ("SELECT COUNT(*) FROM (SELECT 1)", "unsupported_sql", "1"),
        ("SELECT COUNT(*) FROM people WHERE ill LIMIT 1", "unsupported_sql", "1"),
        ("SELECT COUNT(*) FROM people GROUP BY sex HAVING 1", "unsupported_sql", "1"),
        ("SELECT COUNT(*) FROM people GROUP BY sex ORDER BY sex", "unsupported_sql", "sex"),
        ("SELECT COUNT(*) FROM people; SELECT 1", "unsupported_sql", ";"),
        ("DROP TABLE people", "unsupported_sql", "DROP"),
    ],
)
def test_other_statements_are_refused_at_the_place(sql, code, place):
    error = refusal(sql=sql)
    assert (error.code, place and marked(sql, error)) == (code, place)
    assert code != "unsupported_sql" or place in (";", "DROP") or "AVG" in str(error)


def test_fields_that_make_no_question():
    assert refusal("ill", sql="SELECT COUNT(*) FROM people").code == "invalid_query"
    assert refusal(sql="").code == "invalid_query"
    error = refusal(group_by=["sexx"])
    assert (error.code, error.position, error.suggestions) == ("unknown_column", None, ["sex"])
