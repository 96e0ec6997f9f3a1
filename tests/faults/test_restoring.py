"""A backup that is put back is refused, until `halfspace restored` has made it safe."""

import shutil
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from app.cli.errors import Failure
from app.cli.main import cli
from app.storage.tables import metadata
from tests.app.harness import ROWS, code, csv, eventually, state_dir

UNAVAILABLE = (503, "unavailable")


@pytest.fixture
def restored(database_url):
    def run(*arguments, marks=None):
        marks = str(marks or state_dir(database_url))
        environment = {"HALFSPACE_DATABASE_URL": database_url, "HALFSPACE_STATE_DIR": marks}
        return CliRunner().invoke(cli, ["restored", *arguments], env=environment)

    return run


@pytest.fixture
def plain(cluster):
    """A server whose `people` need no survey."""
    started = cluster.start()
    started.load(mechanism="gaussian")
    return started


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


def refusal(cluster, **options):
    """What a server says as it declines to start."""
    server = cluster.launch(**options)
    assert server.wait() != 0 and "http://" not in server.written(".out")
    return server.written(".log")


def marks_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*/*.mark")}


def test_nothing_that_the_backup_missed_can_be_spent_again(cluster, server, restored):
    ana, quiet, half_done = server.analyst(), server.load("quiet"), server.declare("half_done")
    empty, before = server.declare("empty"), ana.ask("age < 5")
    with ExitStack() as no_background:  # so that only the reads themselves can raise the marks
        with cluster.holding("round") as held:
            server.admin.ok("PUT", f"{half_done}/data?allow_duplicate=true", content=csv())
            held()
            no_background.enter_context(cluster.holding("background"))()
            backup = back_up(cluster)
        assert server.prepared(half_done) == "ready"
        ana.ask("age < 9", tolerance=400)
        server.admin.ok("DELETE", "/v1/analysts/ana")
        server.stop()
    put_back(cluster, backup)
    rounds = len(cluster.journal("round"))

    assert "asked: people, half_done; access was taken away." in refusal(cluster, workers=2)
    for name in ("quite", "people", "half_done"):
        refused = restored("--keep", name).exception
        assert isinstance(refused, Failure) and repr(name) in str(refused)
    assert back_up(cluster) == backup
    assert "written off: people, half_done\n" in restored("--keep", "quiet").output
    assert "written off: none\n" in restored("--keep", "quiet").output

    server = cluster.start()
    assert code(server.client(ana.token).get("/v1/me")) == (401, "unauthorized")
    renewed = server.admin.ok("POST", "/v1/analysts/ana/rotate?restore_grants=true")
    ana = server.client(renewed["token"])
    assert (ana.view()["status"], ana.view()["budget"]["remaining"]) == ("exhausted", 0)
    assert server.ledger() == ["forfeit"]
    for fields in ({}, {"tolerance": 400}):
        assert code(ana.query("age < 9", **fields)) == (409, "budget_exhausted")
    assert ana.ask("age < 5")["count"] == before["count"]
    assert ana.ask("age < 9", unchecked=True)["kind"] == "unchecked"
    assert server.prepared(half_done) == "failed" and len(cluster.journal("round")) == rounds
    assert server.admin.ask("age < 9", path=quiet)["kind"] == "easy"
    assert server.admin.view(empty)["budget"]["spent"] == 0

    server.stop()
    put_back(cluster, backup)
    assert "asked: people, quiet, half_done;" in refusal(cluster)


def test_one_easy_answer_is_missed_but_what_read_nothing_is_not(cluster, server):
    server.admin.ask("age < 5")
    backup = back_up(cluster)
    assert server.admin.ask("age < 5")["kind"] == "repeat"
    server.admin.ask("age < 6", unchecked=True)
    server.analyst()
    server.declare("empty")
    server.stop()
    put_back(cluster, backup)

    with cluster.holding("background"):  # so that only the request itself can raise the mark
        server = cluster.start()
        assert server.admin.ask("age < 6")["kind"] == "easy"
        server.stop()
    put_back(cluster, backup)
    assert "Since that backup: asked: people." in refusal(cluster)


def test_a_running_server_reads_nothing_from_a_restored_database(cluster, plain):
    other, ana = cluster.start(), plain.analyst()
    ana.ask("age < 5")
    backup = back_up(cluster)
    ana.ask("age < 6")
    with cluster.holding("background") as held:
        held(2)
        put_back(cluster, backup)
        reads = cluster.journal("read")
        assert code(ana.query("age < 6")) == UNAVAILABLE
        for response in (ana.query("age < 5"), plain.admin.get("/v1/me"), ana.get("/readyz")):
            assert code(response) == UNAVAILABLE and "`halfspace restored`" in response.text
    eventually(lambda: other.admin.get("/readyz").status_code == 503)  # though it was asked nothing
    assert (cluster.journal("read"), back_up(cluster)) == (reads, backup)
    assert len(plain.logged("database_restored")) == len(other.logged("database_restored")) == 1


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_dataset_that_gets_the_id_of_a_lost_one_is_not_served_its_rows(cluster, plain):
    backup = back_up(cluster)
    plain.load("unread", mechanism="gaussian")
    put_back(cluster, backup)
    looks = len(cluster.journal("tended"))
    eventually(lambda: len(cluster.journal("tended")) >= looks + 2)
    path = plain.load("other", csv(ROWS[:4000]), mechanism="gaussian")
    assert plain.admin.view(path)["id"] == 2
    assert plain.admin.ask("age >= 0", path=path)["count"] == 4000


def test_a_server_on_another_machine_knows_too_and_one_command_frees_both(
    cluster, plain, restored, tmp_path
):
    here, there = state_dir(cluster.database_url), tmp_path / "there"
    other, backup = cluster.start(state_dir=there), back_up(cluster)
    plain.admin.ask("age < 5")
    eventually(lambda: marks_in(there) == marks_in(here))
    other.stop()
    plain.admin.ask("age < 6")
    plain.stop()
    put_back(cluster, backup)
    assert "asked: people" in refusal(cluster, state_dir=there)
    assert restored(marks=there).exit_code == 0
    assert cluster.start().admin.view()["budget"]["remaining"] == 0


def test_uploads_and_deletions_after_the_backup_are_not_forgotten(cluster, plain, restored):
    folder, declared = state_dir(cluster.database_url), plain.declare("declared")
    backup, contents = back_up(cluster), {"declared": csv(ROWS[1:]), "later": csv(ROWS[2:])}
    plain.admin.ok("PATCH", declared, {"policy": {"epsilon": 2, "mechanism": "gaussian"}})
    plain.admin.ok("PUT", f"{declared}/data", content=contents["declared"])
    plain.prepared(declared)
    for path in (declared, plain.load("later", contents["later"], mechanism="gaussian")):
        plain.admin.ask("age < 5", path=path)
    plain.admin.ok("DELETE", "/v1/datasets/people")
    eventually(lambda: len(marks_in(folder)) == 3)
    plain.stop()
    put_back(cluster, backup)
    marks = marks_in(folder)

    assert "deleted: people; uploaded: declared, later." in refusal(cluster)
    assert isinstance(restored("--keep", "people").exception, Failure)
    told = restored().output
    assert "after the backup: people\n" in told and "as deleted: declared, later\n" in told
    server = cluster.start()

    def erased():
        gone = server.admin.ok("GET", "/v1/datasets?deleted=true")["items"]
        return {
            each["name"]: each["policy"]["epsilon"] for each in gone if each["status"] == "deleted"
        }

    eventually(lambda: erased() == {"people": 4, "declared": 2, "later": 4})
    assert back_up(cluster)[metadata.tables["private_parts"]] == []
    assert server.admin.ok("GET", "/v1/populations/default")["epsilon"] == 10
    for name, content in contents.items():
        again = server.admin.put(f"{server.declare(name)}/data", content=content)
        assert code(again) == (409, "duplicate_upload")
    assert marks_in(folder) == marks  # so a drill on a copy does the real database no harm


def test_access_that_was_taken_away_does_not_come_back(cluster, plain):
    grant, marks = "/v1/datasets/people/grants/ana", state_dir(cluster.database_url)
    plain.analyst(budget_share=0.5)
    plain.admin.ok("PUT", grant, {"budget_share": 0.6})
    assert marks_in(marks) == {}
    with cluster.holding("background") as held:
        held()
        for step in (
            ("PUT", grant, {"budget_share": 0.2}),
            ("DELETE", grant),
            ("POST", "/v1/analysts/ana/rotate"),
            ("DELETE", "/v1/analysts/ana"),
        ):
            backup, before = back_up(cluster), marks_in(marks)
            plain.admin.ok(*step)
            assert marks_in(marks) != before
        plain.stop()
    put_back(cluster, backup)
    assert "Since that backup: access was taken away." in refusal(cluster)


def test_a_fresh_database_at_the_same_address_owes_nothing(cluster, plain):
    plain.admin.ask("age < 5")
    plain.stop()
    cluster.execute(*(f"DROP TABLE {t.name}" for t in reversed(metadata.sorted_tables)))
    cluster.execute("DROP TABLE halfspace_version")
    server = cluster.start()
    server.load(mechanism="gaussian")
    assert server.admin.ask("age < 5")["kind"] == "hard"


def test_with_nowhere_for_its_marks_a_server_reads_nothing_and_charges_nothing(cluster, plain):
    folder = state_dir(cluster.database_url)
    (own,) = folder.iterdir()
    shutil.rmtree(own)
    own.symlink_to(folder / "unmounted")
    assert code(plain.admin.query("age < 5")) == UNAVAILABLE
    assert (cluster.journal("read"), plain.ledger()) == ([], [])
    assert "HALFSPACE_STATE_DIR" in refusal(cluster)
    own.unlink()
    assert plain.admin.ask("age < 5")["kind"] == "hard"
    plain.stop()
    (mark,) = own.glob("*.mark")
    mark.write_text("something else")
    assert f"{mark} is damaged" in refusal(cluster)


@pytest.mark.unmigrated
def test_a_wrong_database_is_not_declared_safe(restored):
    assert "HALFSPACE_DATABASE_URL" in str(restored().exception)
