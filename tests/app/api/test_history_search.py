"""The history is searched as a whole, and then paged."""

from tests.app.harness import distinct


def test_a_search_finds_the_words_of_queries_and_askers_on_any_page(server):
    admin, ana = server.admin, server.analyst("Ana")
    ana.run("SELECT COUNT(*) AS größe FROM people\nWHERE town = ?", params=["Ely"], max_cost=1)
    ana.run("SELECT COUNT(*) FROM people WHERE age = 1")
    admin.ask("age = 3", group_by=["town"])
    admin.batch(distinct(5))

    def found(client, search):
        return [line["number"] for line in client.lines("history", search=search, limit=2)]

    assert found(admin, "TOWN") == [1, 3] and found(ana, "town") == [1]
    assert found(admin, "ely größe where") == [1] and found(admin, "ana") == [1, 2]
    assert found(admin, "between") == [4, 5, 6, 7, 8]
    assert [found(admin, word) for word in ("cost", "%", "a_e")] == [[], [], []]


def test_no_parameter_can_put_into_the_history_what_the_database_cannot_search(server):
    ana, sql = server.analyst(), "SELECT COUNT(*) FROM people WHERE age = 1"
    ana.run(sql, params={"unused": "text"})
    for params in ('{"unused": "\\u0000"}', '{"\\u0000": 1}', '{"unused": [NaN]}'):
        body = f'{{"sql": "{sql}", "params": {params}}}'
        ana.post("/v1/statements", content=body, headers={"Content-Type": "application/json"})
    assert len(server.admin.lines("history", search="age")) == 1
