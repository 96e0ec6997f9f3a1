"""Uploads, preparation and deletion."""

import gzip
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import sqlalchemy as sa

from app.service.datasets import uploads
from app.storage import datasets, erasure, releases, tables
from app.worker.preparation import Preparation
from tests.app.harness import DATASET, POLICY, ROWS, SCHEMA, code, csv, eventually


def failing_once(function, error, at_call=1):
    calls = iter(range(1, 10**6))

    def failing(*arguments, **options):
        if next(calls) == at_call:
            raise error
        return function(*arguments, **options)

    return failing


def lost_connection():
    return sa.exc.OperationalError("INSERT", {}, OSError())


def test_a_refused_upload_stores_nothing_and_can_be_mended(empty_server):
    server, admin = empty_server, empty_server.admin
    server.declare(epsilon=0.001, accuracy=0.001)
    assert code(admin.query("age = 1")) == (409, "not_ready")
    content = csv([*ROWS, (20, "F", "Ayr")])

    refused = admin.put(f"{DATASET}/data", content=content)
    assert code(refused) == (422, "invalid_file")
    (fault,) = refused.json()["problems"]
    assert (fault["line"], fault["column"]) == (len(ROWS) + 2, "age")
    wider = {"columns": [SCHEMA["columns"][0] | {"max": 20}, *SCHEMA["columns"][1:]]}
    assert admin.ok("PATCH", DATASET, {"schema": wider})["schema"] == wider

    refused = admin.put(f"{DATASET}/data", content=content)
    assert code(refused) == (422, "policy_refused")
    assert admin.view()["status"] == "awaiting_data"
    assert server.count(tables.private_parts) == server.count(tables.fingerprints) == 0
    admin.ok("PATCH", DATASET, {"policy": refused.json()["suggestion"]})

    accepted = admin.put(f"{DATASET}/data", content=content)
    reply = accepted.json()
    assert reply.pop("population")["name"] == "default"
    assert (accepted.status_code, reply) == (202, {"rows": 16_001, "warnings": []})
    assert code(admin.put(f"{DATASET}/data", content=content)) == (409, "already_uploaded")
    assert code(admin.patch(DATASET, json={"policy": POLICY})) == (409, "already_uploaded")
    assert server.prepared() == "ready"


def test_a_schema_changed_during_an_upload_is_not_paired_with_its_rows(empty_server, monkeypatch):
    admin, read = empty_server.admin, uploads.read_table
    empty_server.declare()

    def amend_then_read(*arguments):
        admin.ok("PATCH", DATASET, {"schema": {"columns": SCHEMA["columns"][::-1]}})
        return read(*arguments)

    monkeypatch.setattr(uploads, "read_table", amend_then_read)
    assert code(admin.put(f"{DATASET}/data", content=csv())) == (409, "dataset_changed")


def test_the_same_people_are_recognised_even_after_a_deletion(server):
    server.admin.ok("DELETE", DATASET)
    columns = SCHEMA["columns"]
    counted = {**SCHEMA, "count_column": "n"}
    disguises = [
        (SCHEMA, gzip.compress(csv(ROWS[::-1]))),
        ({"columns": columns[::-1]}, csv(ROWS[::-1]).replace(b",", b";")),
        ({"columns": columns[:2]}, gzip.compress(csv())),
        (counted, csv([(*row, 10 * row[0] + 5) for row in set(ROWS)], "age,sex,town,n")),
    ]
    for number, (schema, content) in enumerate(disguises):
        path = server.declare(f"again{number}", schema)
        refused = server.admin.put(f"{path}/data", content=content)
        assert code(refused) == (409, "duplicate_upload") and "'people'" in refused.text
    server.admin.ok("PUT", f"{path}/data?allow_duplicate=true", content=content)

    # Each column has the same values as before, but two rows have swapped their ages.
    first, last = ROWS[0], ROWS[-1]
    swapped = [(last[0], *first[1:]), *ROWS[1:-1], (first[0], *last[1:])]
    server.admin.ok("PUT", "/v1/datasets/again0/data", content=csv(swapped))


def test_two_uploads_at_once_of_the_same_people_take_one(empty_server):
    paths = [empty_server.declare(name) for name in "ab"]
    with ThreadPoolExecutor() as pool:
        sent = pool.map(lambda path: empty_server.admin.put(f"{path}/data", content=csv()), paths)
        assert sorted(response.status_code for response in sent) == [202, 409]


def test_rows_of_an_upload_that_was_cut_short_are_erased(empty_server, monkeypatch):
    empty_server.declare()
    monkeypatch.setattr(datasets, "fix_plan", failing_once(datasets.fix_plan, lost_connection()))
    assert code(empty_server.admin.put(f"{DATASET}/data", content=csv())) == (503, "unavailable")
    eventually(lambda: empty_server.count(tables.private_parts) == 0)
    empty_server.admin.ok("PUT", f"{DATASET}/data", content=csv())


def test_a_failed_preparation_is_retried_without_a_second_survey(empty_server, monkeypatch):
    server, failing = empty_server, failing_once(releases.add_checkpoint, MemoryError())
    monkeypatch.setattr(releases, "add_checkpoint", failing)
    server.declare()
    server.admin.ok("PUT", f"{DATASET}/data", content=csv())
    assert server.prepared() == "failed"
    assert code(server.admin.query("age = 1")) == (409, "not_ready")
    draws, lines = server.noise.draws, server.admin.lines("ledger")

    server.admin.ok("POST", f"{DATASET}/retry")
    assert server.prepared() == "ready"
    assert draws == server.noise.draws > 0 and server.admin.lines("ledger") == lines
    assert code(server.admin.post(f"{DATASET}/retry")) == (409, "not_failed")


def test_a_round_whose_commit_fails_is_offered_again_not_redrawn(empty_server, monkeypatch):
    offered, failing = [], failing_once(releases.add_round, lost_connection(), at_call=2)
    monkeypatch.setattr(releases, "add_round", lambda *a: offered.append(a[2:]) or failing(*a))
    empty_server.load()
    assert offered[1] == offered[2]
    assert len(empty_server.admin.lines("ledger")) == len(offered) - 1


def test_another_server_takes_over_a_preparation(start_server, monkeypatch):
    first, progress, midway = start_server(), Preparation._progress, threading.Event()

    def stall_in_the_first_server(preparation, done):
        if preparation._stop is first.service.stopping and preparation._step == 1:
            midway.set()
            preparation._stop.wait()
        progress(preparation, done)

    monkeypatch.setattr(Preparation, "_progress", stall_in_the_first_server)
    first.declare()
    first.admin.ok("PUT", f"{DATASET}/data", content=csv())
    assert midway.wait(120)
    second = start_server()
    (opening,) = second.admin.lines("ledger")
    assert second.noise.draws == 0
    first.stop()

    assert second.prepared() == "ready"
    lines, view = second.admin.lines("ledger"), second.admin.view()
    assert lines[0] == opening and len(lines) == second.count(tables.survey_rounds)
    assert view["budget"]["spent"] <= view["plan"]["survey_share"]


def test_a_name_used_again_is_a_new_dataset(server, start_server):
    second, ana = start_server(), server.analyst()
    server.noise.verdicts = ["hard"]
    ana.ask("age < 10")
    second.admin.ask("age < 5")
    old, lines = server.admin.view(), server.admin.lines("ledger")

    server.admin.ok("DELETE", DATASET)
    assert code(second.admin.query("age < 10")) == (404, "not_found")
    for name in ("private_parts", "answers", "history", "halfspaces", "survey_rounds"):
        assert server.count(tables.metadata.tables[name]) == 0
    assert server.admin.lines("ledger") == lines
    eventually(lambda: not second.service.cache.held())

    server.load(content=csv([(19 - age, *rest) for age, *rest in ROWS]))
    assert code(ana.query("age < 10")) == (404, "not_found")
    fresh = second.admin.ask("age < 10")
    assert fresh["kind"] == "easy" and abs(fresh["count"] - 12_000) <= 800
    assert server.ledger() == []
    assert server.admin.lines("ledger", dataset_id=old["id"]) == lines
    (deleted,) = server.admin.ok("GET", "/v1/datasets?deleted=true")["items"]
    assert (deleted["id"], deleted["status"]) == (old["id"], "deleted")


def test_a_deletion_that_is_cut_short_is_finished_and_leaves_no_bytes(
    server, tmp_path, database_url, monkeypatch
):
    with server.service.database.read() as connection:
        content = connection.scalar(sa.select(tables.private_parts.c.content))

    def on_disk():
        # Closing a file that SQLite has open would drop this process's locks, so a child reads.
        files = [*tmp_path.glob("*.db"), *tmp_path.glob("*-wal")]
        data = subprocess.check_output(["cat", *files], stdin=subprocess.DEVNULL)
        return any(content[start : start + 600] in data for start in range(0, 9000, 600))

    assert on_disk() == database_url.startswith("sqlite")
    monkeypatch.setattr(erasure, "erase_rows", failing_once(erasure.erase_rows, lost_connection()))
    assert code(server.admin.delete(DATASET)) == (503, "unavailable")
    assert code(server.admin.get(DATASET)) == (404, "not_found")
    deleted = "/v1/datasets?deleted=true"
    eventually(lambda: server.admin.ok("GET", deleted)["items"][0]["status"] == "deleted")
    assert server.count(tables.private_parts) == 0 and not on_disk()


def test_a_full_cache_drops_datasets_and_reads_them_again(start_server):
    server = start_server(cache_bytes=0)
    paths = [server.load(name) for name in "ab"]
    draws = server.noise.draws
    for age, path in enumerate(paths * 2):
        assert server.admin.ask(f"age > {age}", path=path)["kind"] == "easy"
        assert len(server.service.cache.held()) == 1
    assert server.noise.draws == draws
