"""A revision replaces the rows, and keeps the plan, the ledger, the hard count and the model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from app.api import replies
from app.service.budget import queue, revising
from app.service.budget.revising import changed_rows
from app.service.cache import Dataset
from app.storage import private_rows, tables
from app.storage.private_rows import Lines
from tests.app.conftest import only_sqlite
from tests.app.harness import DATASET, ROWS, SCHEMA, Server, code, csv, eventually
from tests.app.service.budget.test_verdicts import HARD, disk_full

OLDEST = "age = 19 AND sex = 'M' AND town IS NULL"
WITHDRAWN = ROWS[:-100]
"""Without 100 of the 195 rows that meet `OLDEST`."""
CELL = f"SELECT COUNT(*), AVG(sex = 'F'), SUM(age) FROM people WHERE {OLDEST} OR age = 18"


def revise(server, rows=WITHDRAWN, changes=100, path=DATASET, header="age,sex,town", **options):
    query = {"changes": changes, **options}
    return server.admin.put(f"{path}/revision", params=query, content=csv(rows, header))


def stored_rows(server):
    """By revision."""
    with server.service.database.snapshot() as connection:
        numbers = connection.scalars(sa.select(tables.private_parts.c.number)).all()
    return sorted({number // tables.PARTS_IN_A_REVISION for number in numbers})


def test_it_spends_nothing_and_every_server_reads_the_new_rows(server, start_server):
    other, ana = start_server(), server.analyst()
    server.noise.verdicts = ["hard"]
    asked = [ana.ask(OLDEST), other.admin.ask(OLDEST, tolerance=10, max_cost=1), ana.run(CELL)]
    before, history, fingerprints = (
        ana.view(),
        ana.lines("history"),
        server.dump()[tables.fingerprints],
    )
    assert [reply["revision"] for reply in asked] == [0, 0, 0]

    made = replies.Revised.model_validate(revise(server).json(), extra="forbid")
    assert (made.revision, made.rows, made.changes_left) == (1, 15_900, 300)
    after = ana.view()
    (line,) = after.pop("revisions")
    assert (line["number"], line["changes"], before.pop("revisions")) == (1, 100, [])
    assert after == before | {"revision": 1, "rows_exact": False, "changes_left": 300}
    assert ana.lines("history") == history and stored_rows(server) == [1]
    kept = server.dump()[tables.fingerprints]
    assert len(kept) == 2 and not any(old in kept for old in fingerprints)

    def marked():
        return "".join(p.read_text() for p in server.service.high_water.marks.folder.iterdir())

    eventually(lambda: kept[0]["digest"].hex() in marked())
    assert not any(old["digest"].hex() in marked() for old in fingerprints)

    other.noise.verdicts = ["hard"]
    hard, bought = other.admin.ask(OLDEST), other.admin.ask(OLDEST, tolerance=10, max_cost=1)
    assert (hard["kind"], bought["kind"], ana.run(CELL)["kind"]) == ("hard", "direct", "easy")
    assert bought["revision"] == 1 and abs(bought["count"] - 95) < 40
    assert ana.ask(OLDEST)["kind"] == ana.run(CELL)["kind"] == "repeat"
    assert server.ledger() == [*HARD, "direct"] * 2 and ana.view()["hard_queries"] == 2

    server.admin.ok("DELETE", DATASET)
    (reported,) = server.admin.ok("GET", "/v1/populations/default/report")["datasets"]
    assert reported["revisions"] == [line] and stored_rows(server) == []


@only_sqlite
@pytest.mark.parametrize("keyed", [True, False])
def test_nothing_from_before_is_served_as_new(server, monkeypatch, keyed):
    if not keyed:
        monkeypatch.setattr(Dataset, "stored_key", lambda _, key: key)
    ana, mean = server.analyst(), "SELECT AVG(age) FROM people"
    asks = [
        lambda: ana.ask("age = 3", tolerance=200),
        lambda: ana.run(mean, spend=0.01),
        lambda: ana.ask("age = 3"),
        lambda: ana.ask(sql=mean),
        lambda: ana.run(mean),
    ]
    ana.run(CELL, tolerance=200)
    for ask in asks:
        ask()
    revise(server, ROWS, 10)
    assert any(ask()["kind"] == "repeat" for ask in asks[::-1]) != keyed
    assert ana.run(CELL, tolerance=200)["kind"] == "direct"


def test_the_new_number_of_rows_does_not_show(surveyed, tmp_path):

    seen = []
    for gone in (3, 7):
        server = Server(f"sqlite:///{tmp_path}/{gone}.db")
        try:
            server.copy(surveyed)
            ana = server.analyst()
            revise(server, ROWS[:-gone], 10)
            told = [ana.view(), ana.quote(), ana.ask(), ana.run("SELECT COUNT(*) FROM people")]
            told += [
                ana.ask("age >= 0 OR sex = 'F'"),
                ana.get(f"{DATASET}/synthetic.csv").text.count("\n"),
            ]
            del told[0]["revisions"][0]["time"]
            seen.append(told)
            assert server.noise.flips == 2
        finally:
            server.stop()
    assert seen[0] == seen[1]
    whole, statement = seen[0][2:4]
    assert whole["interval"] == statement["intervals"][0][0] == [15_200, 16_800]
    assert whole["likely"] == statement["likely"][0][0] == [15_990, 16_010]


@only_sqlite
def test_likely_ranges_widen_by_the_bounds_and_a_tight_purchase_escapes_that(server):
    admin, model = server.admin, "FROM linear_regression((SELECT age, sex FROM people))"
    where = "age >= 18 AND sex = 'M'"

    def margins():
        sql = f"SELECT COUNT(*), AVG(town IS NULL), SUM(age) FROM people WHERE {where}"
        ranges = [admin.ask(where)["likely"], *admin.run(sql)["likely"][0]]
        ranges.append(admin.ask(sql=f"SELECT SUM(age) FROM people WHERE {where}")["likely"])
        ranges.append(admin.run(f"SELECT estimate {model}")["likely"][1][0])
        return np.diff(ranges).ravel() / 2

    before = margins()
    revise(server, ROWS, 10), revise(server)
    after = margins()
    assert (after - before)[:5] == pytest.approx([110, 110, 110 / 1520, 2090, 2090], rel=0.15)
    assert after[5] > before[5]
    bought = admin.run(f"SELECT COUNT(*) FROM people WHERE {OLDEST}", tolerance=20)
    assert np.diff(bought["likely"][0][0]) <= 41 and abs(bought["rows"][0][0] - 95) < 50


@only_sqlite
def test_older_cuts_and_tables_are_widened_for_the_model(server):
    server.noise.verdicts = ["hard", "hard"]
    server.admin.ask("age = 3")
    revise(server)
    server.admin.ask("age = 4")
    modeller = server.service.cache.get(1).modeller
    modeller.reach(2, 2).result(60)
    old, new = modeller._fit.halfspaces
    assert old.high - old.low == new.high - new.low + 200
    old, new = modeller._fit.estimator._later
    assert old.sigma == pytest.approx(new.sigma + 50)


def test_a_refusal_changes_nothing_and_never_tells_the_number(server):
    server.admin.ask("age = 3")
    before = server.dump()
    beyond = [revise(server, ROWS[:-gone], 10) for gone in (11, 57)]
    assert code(beyond[0]) == (422, "too_many_changes") and beyond[0].text == beyond[1].text
    misfit = revise(server, [*ROWS[:5], (20, "F", "Ayr"), *ROWS[6:]], 10)
    assert code(misfit) == (422, "invalid_file") and misfit.json()["problems"][0]["line"] == 7
    assert "`clamp`" not in misfit.text and "schema is fixed" in misfit.json()["detail"]
    for changes in (1000, 7, 0):
        assert code(revise(server, changes=changes)) == (422, "revision_refused")
    assert code(server.admin.put(f"{DATASET}/revision", content=csv())) == (422, "invalid_request")
    assert server.dump() == before
    assert server.analyst().put(f"{DATASET}/revision?changes=10").status_code == 403
    assert code(revise(server, path=server.declare("empty"))) == (409, "not_ready")
    assert [revise(server, ROWS).status_code for _ in range(5)] == [200] * 4 + [422]


def test_a_changed_row_counts_once_wherever_it_stands():
    def lines(cells, counts=None):
        return Lines(np.array(cells, np.uint16).T, counts and np.array(counts))

    old = lines([(0, 1), (0, 1), (1, 0), (2, 2)])
    assert changed_rows(old, lines([(2, 2), (1, 0), (0, 1), (0, 1)])) == 0
    assert changed_rows(old, lines([(2, 2), (1, 0), (0, 1), (0, 2)])) == 1
    assert changed_rows(old, lines([(2, 2), (1, 1), (0, 0), (0, 1)])) == 2
    assert changed_rows(old, lines([(0, 1), (1, 0)], [2, 2**61])) == 2**61 - 1
    assert changed_rows(old, lines([(0, 1)])) == 3


def test_a_failure_leaves_one_version_whole(server, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(private_rows, "keep_fingerprints", disk_full)
        assert code(revise(server)) == (503, "unavailable")
    eventually(lambda: stored_rows(server) == [0])
    assert server.admin.ask()["interval"] == [16_000, 16_000]
    with monkeypatch.context() as patch:
        patch.setattr(revising, "erase_old_rows", disk_full)
        assert revise(server).json()["revision"] == 1 and stored_rows(server) == [0, 1]
    eventually(lambda: stored_rows(server) == [1])


@only_sqlite
def test_a_request_that_a_revision_overtakes_reads_one_revision(server, start_server, monkeypatch):
    other, submit = start_server(), queue.submit

    def overtaken(transactions):
        """Another server revises the dataset after so many transactions."""
        left = iter(range(transactions, -99, -1))

        async def submitted(*given):
            if next(left) == 0:
                assert revise(other, ROWS, 10).is_success
            return await submit(*given)

        monkeypatch.setattr(queue, "submit", submitted)

    overtaken(0)
    groups = server.admin.ask(group_by=["sex"])
    assert groups["revision"] == 1 and [g["kind"] for g in groups["groups"]] == ["easy"] * 2
    overtaken(0)
    assert (server.admin.run(CELL)["revision"], server.noise.flips) == (2, 3)
    overtaken(1)
    bought = server.admin.run(CELL, tolerance=300)
    assert (bought["kind"], bought["revision"], server.ledger()) == ("direct", 2, ["direct"])
    overtaken(1)
    server.noise.verdicts = ["hard"]
    cut_short = server.admin.run(CELL)
    assert (cut_short["kind"], cut_short["revision"], server.noise.flips) == ("unchecked", 3, 4)
    assert "revised" in cut_short["warnings"][-1] and server.ledger() == ["direct", "verdict"]


@only_sqlite
def test_of_two_revisions_at_once_one_is_refused(server):
    with ThreadPoolExecutor() as pool, server.service.database.locked(1, 60):
        checked, check = [], revising.require_few_changes
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(revising, "require_few_changes", lambda *a: checked.append(check(*a)))
            sent = [pool.submit(revise, server, rows) for rows in (ROWS[100:], ROWS[:-100])]
            eventually(lambda: len(checked) == 2)
    assert sorted(future.result().status_code for future in sent) == [200, 409]


@only_sqlite
def test_people_keep_their_rows_and_the_uploads_options_hold(empty_server):
    server, header = empty_server, "who,age,sex,town"
    rows = [(f"p{n % 2000}", *row) for n, row in enumerate(ROWS)]
    schema = SCHEMA | {"person": {"column": "who", "max_rows": 3}}
    path = server.declare(schema=schema, mechanism="gaussian")
    titled = f"A title\n{header}"
    server.admin.ok("PUT", f"{path}/data?header_line=2&last_line=16002", content=csv(rows, titled))
    assert server.prepared() == "ready"
    before = server.admin.view()

    left = [row for row in rows if row[0] != "p7"][::-1]
    made = revise(
        server, [*left, *[(f"new{n}", 1, "F", "Ayr") for n in range(10)]], 10, header=titled
    )
    assert (made.json()["rows"], made.json()["dropped_rows"]) == (6007, 9995)
    after = server.admin.view()
    assert (after["rows"], after["budget"]) == (before["rows"], before["budget"])
    assert after["dropped_rows"] == 9995
