"""Rows that depend on a subquery: the inner result is released first."""

import pytest

from app.language import Stages, parse_statement
from tests.app.language.answering import TABLE
from tests.app.language.parse.test_functions import alike

TOP = "SELECT town, COUNT(*) AS c FROM people GROUP BY 1 ORDER BY c DESC, 1 LIMIT 3"
MEAN = "(SELECT AVG(kids) FROM people)"
BY_SEX = "SELECT sex, AVG(kids) AS m FROM people GROUP BY sex"
LISTED = "GROUP BY ALL HAVING COUNT(*) > 0"


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT town, sex, COUNT(*) FROM people WHERE town IN (SELECT town FROM ({TOP})) {LISTED}",
        f"SELECT COUNT(*) FROM people WHERE kids > {MEAN} OR debt > {MEAN}",
        f"SELECT kids > {MEAN} AS many, COUNT(*) FROM people GROUP BY many",
        f"SELECT kids > {MEAN}, COUNT(*) FROM people GROUP BY kids > {MEAN}",
        f"SELECT AVG(ABS(kids - {MEAN})), COUNT(*) FILTER (WHERE kids < {MEAN}) FROM people",
        f"""SELECT COUNT(*) FROM people
            WHERE debt > (SELECT AVG(debt) FROM people WHERE kids > {MEAN})""",
        "SELECT COUNT(*) FROM people WHERE born = (SELECT MAX(born) FROM people WHERE ill)",
        "SELECT COUNT(*) FROM people WHERE kids + 1 IN (SELECT kids FROM people WHERE ill)",
        "SELECT COUNT(*) FROM people WHERE debt NOT IN (SELECT kids FROM people GROUP BY 1)",
        "SELECT COUNT(*) FROM people WHERE kids NOT IN (SELECT debt FROM people GROUP BY 1)",
        "SELECT COUNT(*) FROM people WHERE NOT kids IN (SELECT kids FROM people WHERE kids = 3)",
        "SELECT COUNT(*) FROM people WHERE EXISTS (SELECT kids FROM people GROUP BY 1)",
        f"""SELECT COUNT(*) FROM people
            WHERE EXISTS (SELECT 1 FROM ({TOP}) t WHERE (people.town = t.town) AND c > 0)""",
        f"""SELECT sex, COUNT(*) FROM people p WHERE ill OR NOT EXISTS
            (SELECT * FROM ({TOP}) t, ({BY_SEX}) s WHERE t.town = p.town AND p.sex = s.sex)
            {LISTED}""",
        """SELECT COUNT(*) FROM people p
            WHERE EXISTS (SELECT 1 FROM people q WHERE q.kids = p.debt AND (q.ill OR kids = 3))""",
        """SELECT COUNT(*) FROM people WHERE (sex, kids) IN
            (SELECT sex, kids FROM people GROUP BY ALL HAVING COUNT(*) > 50)""",
        f"""SELECT town, MONTH(born), COUNT(*) FROM people
            JOIN (SELECT town AS t, c FROM ({TOP})) top ON town = t {LISTED}""",
        f"WITH top AS ({TOP}) SELECT town, c, SUM(kids) FROM top JOIN people USING (town) {LISTED}",
        f"""WITH ill AS (SELECT * FROM people WHERE ill), top AS ({TOP.replace("people", "ill")})
            SELECT COUNT(*) FROM ill i JOIN top ON i.town IS NOT DISTINCT FROM top.town""",
        f"SELECT t.c, COUNT(*) FROM people p LEFT JOIN ({TOP}) t ON p.town = t.town {LISTED}",
        f"""SELECT t.sex, COUNT(*) FROM ({BY_SEX}) t
            RIGHT JOIN people p ON p.sex = t.sex AND p.kids > t.m {LISTED}""",
        f"SELECT COUNT(*) FROM people p, ({BY_SEX}) t WHERE p.sex = t.sex AND kids > m",
        f"SELECT AVG(kids - m) + 1 FROM people JOIN ({BY_SEX}) t USING (sex) WHERE ill",
        "SELECT COUNT(*) FROM people, (SELECT AVG(debt) AS m FROM people) t WHERE debt >= m",
        f"SELECT COUNT(*) FROM people, (SELECT * FROM ({BY_SEX}) WHERE m > 9) t",
        f"""SELECT size, COUNT(*) FROM people JOIN ({TOP}) t USING (town)
            JOIN (VALUES (0, 'none'), (1, 'few'), (2, 'few')) v(k, size) ON kids = k {LISTED}""",
    ],
)
def test_it_agrees_with_duckdb(sql):
    assert alike(TABLE.ask(sql)["rows"]) == alike(TABLE.truth(sql))


def test_a_binned_column_is_matched_by_its_bins():
    largest = "SELECT age FROM people GROUP BY 1 ORDER BY COUNT(*) DESC LIMIT 1"
    for rest in (f"WHERE age IN ({largest})", f"JOIN ({largest}) t USING (age)"):
        reply = TABLE.ask(f"SELECT COUNT(*) FROM people {rest}")
        assert reply["rows"] == TABLE.truth("SELECT COUNT(*) FROM people WHERE age >= 40")
        assert "gave [40, 100). The ranges take that as fixed" in reply["warnings"][0]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT sex, COUNT(*) / (SELECT COUNT(*) FROM people) FROM people GROUP BY 1",
        f"SELECT sex FROM people GROUP BY ALL HAVING AVG(kids) > {MEAN}",
        f"SELECT * FROM ({BY_SEX}) a JOIN ({BY_SEX}) b USING (sex) WHERE a.m > {MEAN}",
        f"WITH unused AS (SELECT * FROM people WHERE kids > {MEAN}) SELECT COUNT(*) FROM people",
    ],
)
def test_what_no_row_depends_on_stays_in_the_statement_with_its_error(sql):
    assert Stages(parse_statement(sql)).is_last


@pytest.mark.parametrize(
    ("rest", "says"),
    [
        ("WHERE kids = (SELECT kids FROM people GROUP BY 1)", "several rows"),
        (f"WHERE sex IN ({BY_SEX})", "must give 1 column"),
        (f"p WHERE EXISTS (SELECT 1 FROM ({BY_SEX}) t WHERE t.m > p.kids)", "x IN (SELECT"),
        (f"JOIN ({BY_SEX}) t ON kids > m", "match one row of this at most"),
        (
            "JOIN (SELECT sex, ill FROM people GROUP BY ALL) t USING (sex)",
            "one row of this at most",
        ),
        (f"FULL JOIN ({BY_SEX}) t USING (sex)", "not add any"),
        ("WHERE " + " OR ".join(f"kids = (SELECT {n})" for n in range(9)), "at most 8 subqueries"),
    ],
)
def test_what_would_count_a_row_twice_or_look_at_it_alone_is_refused(rest, says):
    assert says in str(TABLE.refusal(f"SELECT COUNT(*) FROM people {rest}"))
