"""A backup that is put back hands back budget, until `halfspace restored` writes it off."""

import pytest
from typer.testing import CliRunner

from app.cli.failure import Failure
from app.cli.main import cli
from app.storage.tables import metadata
from tests.app.harness import code, csv


@pytest.fixture
def restored(database_url):
    def run(*arguments):
        environment = {"HALFSPACE_DATABASE_URL": database_url}
        return CliRunner().invoke(cli, ["restored", *arguments], env=environment)

    return run


def back_up(cluster):
    with cluster.engine.connect() as connection:
        return {
            table: [row._asdict() for row in connection.execute(table.select().order_by(*table.c))]
            for table in metadata.sorted_tables
        }


def put_back(cluster, backup):
    with cluster.engine.begin() as connection:
        for table in reversed(backup):
            connection.execute(table.delete())
        for table, rows in backup.items():
            if rows:
                connection.execute(table.insert(), rows)


def test_nothing_that_the_backup_missed_can_be_spent_again(cluster, server, restored):
    ana, quiet, half_done = server.analyst(), server.load("quiet"), server.declare("half_done")
    empty, before = server.declare("empty"), ana.ask("age < 5")
    with cluster.holding("round") as held:
        server.admin.ok("PUT", f"{half_done}/data?allow_duplicate=true", content=csv())
        held()
        backup = back_up(cluster)
    assert server.prepared(half_done) == "ready"
    ana.ask("age < 9", tolerance=400)
    server.admin.ok("DELETE", "/v1/analysts/ana")
    server.stop()
    put_back(cluster, backup)
    rounds = len(cluster.journal("round"))

    mistyped = restored("--keep", "quite").exception
    assert isinstance(mistyped, Failure) and "'quite'" in str(mistyped)
    assert back_up(cluster) == backup
    assert "written off: people, half_done\n" in restored("--keep", "quiet").output
    assert "written off: none\n" in restored("--keep", "quiet").output

    server = cluster.start()
    assert code(server.client(ana.token).get("/v1/me")) == (401, "unauthorized")
    ana = server.client(server.admin.ok("POST", "/v1/analysts/ana/rotate")["token"])
    assert (ana.view()["status"], ana.view()["budget"]["remaining"]) == ("exhausted", 0)
    assert server.ledger() == ["forfeit"]
    for fields in ({}, {"tolerance": 400}):
        assert code(ana.query("age < 9", **fields)) == (409, "budget_exhausted")
    assert ana.ask("age < 5")["count"] == before["count"]
    assert ana.ask("age < 9", unchecked=True)["kind"] == "unchecked"
    assert server.prepared(half_done) == "failed" and len(cluster.journal("round")) == rounds
    assert server.admin.ask("age < 9", path=quiet)["kind"] == "easy"
    assert server.admin.view(empty)["budget"]["spent"] == 0


def test_a_wrong_database_is_not_declared_safe(restored):
    assert "HALFSPACE_DATABASE_URL" in str(restored().exception)
