"""The checker itself must notice each way in which a database could be wrong."""

from app.storage.tables import metadata
from tests.faults.invariants import WHOLE, check, violations

FORFEIT = "(SELECT amount FROM ledger WHERE kind = 'forfeit')"
# A rule, and statements that break it.
DOCTORINGS = [
    ("no reservation is open", "UPDATE datasets SET reserved = 1"),
    ("the charges add up", "UPDATE datasets SET spent = spent - 1"),
    ("the API reports the charges", "UPDATE datasets SET spent = 0"),
    ("the budget is not exceeded", f"UPDATE ledger SET amount = {WHOLE} WHERE kind = 'direct'"),
    ("the cap is not exceeded", "UPDATE definitions SET max_hard = '1'"),
    ("each answer is paid for", "UPDATE answers SET kind = 'hard' WHERE kind = 'easy'"),
    ("each answer is paid for", "UPDATE ledger SET amount = 1 WHERE kind = 'verdict'"),
    ("each hard answer has its halfspace", "DELETE FROM halfspaces"),
    ("shares add up", "UPDATE grants SET spent = 0"),
    ("every answer received is stored", "DELETE FROM answers WHERE kind = 'easy'"),
    ("every answer received is stored", "UPDATE answers SET count = count + 1"),
    ("every answer received is in the history", "DELETE FROM history WHERE number = 2"),
    (
        "every lost read is forfeited",  # a refund that leaves the books in balance
        f"UPDATE datasets SET spent = spent - {FORFEIT}, hard = hard - 1",
        "DELETE FROM ledger WHERE kind = 'forfeit'",
    ),
    ("a forfeited verdict counts as hard", "UPDATE datasets SET hard = hard - 1"),
    ("no round is used twice", "UPDATE survey_rounds SET content = '{}' WHERE number = 1"),
    ("each round is charged once", "UPDATE ledger SET kind = 'survey' WHERE kind = 'direct'"),
]


def test_each_doctoring_is_caught(cluster, server):
    ana = server.analyst()
    cluster.ask(ana)
    cluster.ask(ana, tolerance=4000)
    cluster.steer("hard", 1)
    cluster.ask(ana)
    cluster.steer("hard", 0)
    cluster.refuse_commits("history")
    assert cluster.ask(ana).status_code == 503
    cluster.allow_commits()
    check(cluster, server)
    assert server.ledger() == ["direct", "verdict", "count", "forfeit"]

    # Its background thread would mend the first doctoring, but the API may still be asked.
    with cluster.holding("background") as held:
        held()
        for rule, *statements in DOCTORINGS:
            tables = {statement.replace("FROM ", "").split()[1] for statement in statements}
            saved = {table: _rows(cluster, table) for table in tables}
            cluster.execute(*statements)
            assert f"people: {rule}" in violations(cluster, server)
            for table, rows in saved.items():
                _put_back(cluster, table, rows)
            assert violations(cluster, server) == []


def _rows(cluster, table):
    with cluster.engine.connect() as connection:
        return [row._asdict() for row in connection.execute(metadata.tables[table].select())]


def _put_back(cluster, name, rows):
    table = metadata.tables[name]
    with cluster.engine.begin() as connection:
        if name == "datasets":
            connection.execute(table.update(), rows)
        else:
            connection.execute(table.delete())
            connection.execute(table.insert(), rows)
