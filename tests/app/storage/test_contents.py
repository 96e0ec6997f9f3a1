import numpy as np
import pytest
import sqlalchemy as sa

from app.storage import answers, datasets, erasure, pages, private_rows, tables
from app.storage.pages import Paging
from mechanism.domain import Column, Domain
from mechanism.predicates import one_of
from mechanism.records import Answer


@pytest.fixture
def ids(database):
    with database.write() as connection:
        return [datasets.create(connection, name, {}, {}).id for name in "ab"]


@pytest.mark.parametrize("weighted", [False, True])
def test_rows_in_several_parts_come_back_whole(database, ids, monkeypatch, weighted):
    monkeypatch.setattr(private_rows, "_PART_BYTES", 1200)
    rng, domain = np.random.default_rng(0), Domain((Column("a", 3), Column("b", 300)))
    codes = np.stack([rng.integers(0, size, 950) for size in domain.shape]).astype(np.uint16)
    counts = rng.integers(0, 2**50, 950) if weighted else None
    private_rows.store_rows(database, ids[0], codes, counts)
    with database.write() as connection:
        connection.execute(tables.definitions.update().values(lines=950))
        table = private_rows.load_table(connection, ids[0], domain)
    matching = codes[1] >= 256
    expected = counts[matching].sum() if weighted else matching.sum()
    assert table.count(one_of(domain, 1, range(256, 300))) == expected

    erasure.erase_rows(database, ids[0])
    with database.read() as connection:
        assert private_rows.load_table(connection, ids[0], domain) is None
        assert connection.execute(tables.private_parts.select()).all() == []


def test_which_stored_answer_repeats(database, ids):
    with database.write() as connection:
        for tolerance in (answers.PLAIN, 100, 50):
            stored = {b"k": Answer("direct" if tolerance else "easy", tolerance, (0, 2**62))}
            answers.add(connection, ids[0], stored, tolerance)

        def found(dataset, tolerance):
            earlier = answers.find(connection, dataset, [b"k"]).get(b"k", [])
            answer = answers.repeated(earlier, tolerance)
            return answer and answer.count

        assert [found(ids[0], t) for t in (0, 49, 50, 99, 100, 500)] == [0, None, 50, 50, 100, 100]
        assert found(ids[1], 0) is None


def test_erasing_in_steps_takes_all_of_one_dataset_and_nothing_else(database, ids):
    many = {n.to_bytes(16): Answer("easy", 1, (0, 2)) for n in range(10_050)}
    with database.write() as connection:
        answers.add(connection, ids[0], many, 0)
        answers.add(connection, ids[1], {b"k": Answer("easy", 1, (0, 2))}, 0)
        assert len(answers.find(connection, ids[0], many)) == len(many)
    erasure.erase_releases(database, ids[0])
    with database.read() as connection:
        assert connection.scalars(sa.select(tables.answers.c.dataset_id)).all() == [ids[1]]


@pytest.mark.parametrize("descending", [False, True])
def test_long_lines_make_short_pages_that_miss_nothing(database, ids, monkeypatch, descending):
    monkeypatch.setattr(pages, "PAGE_BYTES", 250)
    with database.write() as connection:
        answers.add_history(connection, ids[0], 0, [answers.Line(None, "q" * 50, "r" * 50)] * 10)
        seen, cursor = [], None
        while cursor is not None or not seen:
            paging = Paging(cursor, 5, descending)
            lines, cursor = pages.page(connection, tables.history, ids[0], paging)
            seen.append([line["number"] for line in lines])
    assert [len(page) for page in seen] == [3, 3, 3, 1]
    assert [n for page in seen for n in page] == sorted(range(1, 11), reverse=descending)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_look_ups_use_an_index(database, ids):
    with database.write() as connection:
        answers.add_history(connection, ids[0], 0, [answers.Line(None, "q", "r")])
    with database.read() as connection:
        ran = []
        connection.connection.driver_connection.set_trace_callback(ran.append)
        answers.find(connection, ids[0], [b"j", b"k"])
        for analyst in (None, 1):
            pages.page(connection, tables.history, ids[0], Paging(5, 10, True), analyst)
        steps = [
            step.detail
            for statement in list(ran)
            for step in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}")
        ]
    assert steps and all(step.startswith("SEARCH") for step in steps), steps
    assert "key=?" in steps[0] and any("ix_history_analyst" in step for step in steps)
