"""What a schema's rules prove is exact on every route, and a file that breaks one is refused."""

import pytest

from tests.app.harness import ROWS, SCHEMA, Server, code, csv

RULES = ["age < 5 AND town = 'Rye'", "age < 5 AND town IN ('Ayr', 'Ely')", "age = 9 AND sex = 'M'"]
RULED = SCHEMA | {"impossible": RULES, "focus": ["town", "age"]}
KEPT = [row for row in ROWS if not (row[0] < 5 and row[2]) and row[:2] != (9, "M")]
OUT = "age < 3 AND town IS NOT NULL"
"""No one rule covers it."""
WAYS = [{}, {"unchecked": True}, {"tolerance": 200}]


@pytest.fixture(scope="module")
def ruled(tmp_path_factory):
    server = Server(f"sqlite:///{tmp_path_factory.mktemp('rules') / 'halfspace.db'}")
    try:
        server.load(content=csv(KEPT), schema=RULED)
        yield server
    finally:
        server.stop()


def reads(server):
    return server.noise.flips, server.noise.draws, server.admin.view()["budget"]


def is_exactly(reply, count):
    return (reply["count"], reply["stderr"], reply["likely"]) == (count, 0, [count, count])


def counted(reply, name="n"):
    """Each row's keys, with its count and that count's likely range."""
    at = [column["name"] for column in reply["columns"]].index(name)
    pairs = zip(reply["rows"], reply["likely"], strict=True)
    return {tuple(row[:at]): (row[at], likely[at]) for row, likely in pairs}


@pytest.mark.parametrize("way", WAYS)
def test_a_count_that_the_rules_settle_reads_nothing(ruled, way):
    before, admin = reads(ruled), ruled.admin
    for where, count in ((OUT, 0), (f"({OUT}) IS NOT TRUE", len(KEPT))):
        assert is_exactly(admin.ask(where, **way), count)
        assert is_exactly(admin.batch([{"where": where, **way}])[0], count)
        reply = admin.run(f"SELECT COUNT(*) AS n FROM people WHERE {where}", **way)
        assert counted(reply) == {(): (count, [count, count])}
    assert all(is_exactly(each, 0) for each in admin.ask(OUT, group_by=["sex"], **way)["groups"])
    assert admin.run(f"SELECT AVG(age) FROM people WHERE {OUT}", **way)["rows"] == [[None]]
    assert reads(ruled) == before


@pytest.mark.parametrize("way", WAYS)
def test_the_ruled_out_cells_of_a_table_are_exact_and_no_others(ruled, way):
    for _ in ("first", "repeat"):
        groups = ruled.admin.ask("age < 5", group_by=["town"], **way)["groups"]
        assert [is_exactly(each, 0) for each in groups] == [True, True, True, False]
        sql = "SELECT age, sex, COUNT(*) AS n FROM people GROUP BY ALL"
        cells = counted(ruled.admin.run(sql, **way))
        assert len(cells) == 40
        assert [key for key, cell in cells.items() if cell == (0, [0, 0])] == [(9, "M")]


@pytest.mark.parametrize("way", WAYS)
def test_an_average_takes_nothing_from_ruled_out_cells(ruled, way):
    sql = "SELECT AVG(age) FROM people WHERE age < 6 AND town = 'Ely'"
    assert ruled.admin.run(sql, **way)["rows"] == [[5]]
    assert ruled.admin.ask(sql=sql, **way)["value"] == 5


def test_a_mechanism_without_a_model_knows_the_rules_too(ruled):
    ruled.load("plain", csv(KEPT), RULED, mechanism="gaussian")
    cells = counted(ruled.admin.run("SELECT age, sex, COUNT(*) AS n FROM plain GROUP BY ALL"))
    assert cells[9, "M"] == (0, [0, 0])
    reply = ruled.admin.ask(OUT, path="/v1/datasets/plain")
    assert is_exactly(reply, 0) and reply["cost"] == 0


def test_a_file_that_breaks_a_rule_is_refused_with_its_line(ruled):
    path = ruled.declare("broken", RULED)
    refused = ruled.admin.put(f"{path}/data", content=csv([*KEPT[:50], (9, "M", ""), *KEPT[50:]]))
    assert code(refused) == (422, "invalid_file")
    [problem] = refused.json()["problems"]
    assert (problem["kind"], problem["line"]) == ("impossible_row", 52)
    assert "rule 3" in problem["message"] and RULES[2] in problem["message"]
    assert "reveal" in problem["remedy"]
    assert ruled.admin.view(path)["status"] == "awaiting_data"


def test_rules_hold_for_counts_of_people(ruled):
    person = {"column": "id", "max_rows": 2, "constant": ["age", "sex"]}
    rows = [(f"P{at}", *row) for at, row in enumerate(KEPT)]
    ruled.load("visits", csv(rows, "id,age,sex,town"), RULED | {"person": person})
    cells = counted(
        ruled.admin.run("SELECT age, sex, COUNT(DISTINCT id) n FROM visits GROUP BY ALL")
    )
    assert [key for key, cell in cells.items() if cell == (0, [0, 0])] == [(9, "M")]
    total = ruled.admin.ask(f"({OUT}) IS NOT TRUE", path="/v1/datasets/visits")
    assert total["stderr"] > 0, "the number of rows is private"
