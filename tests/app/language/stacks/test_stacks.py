"""Statements on several datasets, from the true counts of each, against DuckDB on the raw rows."""

import random
from bisect import bisect_right

import duckdb
import numpy as np
import pyarrow as pa
import pytest

from app.language import (
    Checked,
    Dataset,
    QueryError,
    Stack,
    Stages,
    compile_statement,
    parse_statement,
)
from app.language.stacks.alignment import align, cells_in
from app.schema import Schema
from mechanism.estimates import REPLICATES, Estimates
from mechanism.kernels.bitsets import BitIndex
from mechanism.model.weighted import WeightedModel
from tests.app.language.support import bins, category, dates, integers, schema_of

SEX = category("F", "M")
SCHEMAS = {
    "y1": schema_of(
        sex=SEX,
        town=category("Ayr", "Ely"),
        kids=integers(0, 3),
        pay=bins(0, 10, 20, 40),
        code=integers(0, 1),
        w=integers(1, 3),
    ),
    "y2": schema_of(
        kids=integers(1, 6, nullable=True),
        town=category("Rye", "Ely"),
        sex=SEX,
        pay=bins(0, 20, 30, 40, 60),
        code=category("a", "b"),
        cars=integers(0, 2),
        w=integers(2, 9),
    ),
}
SCHEMAS = {name: schema.model_copy(update={"weight": "w"}) for name, schema in SCHEMAS.items()}
DB, CODES = duckdb.connect(config={"threads": 1}), {}
for number, (name, schema) in enumerate(SCHEMAS.items()):
    rng, raw, cells = random.Random(number), {}, []
    for column in schema.columns:
        listed = column.type == "category"
        values = column.labels if listed else range(column.cuts[0], column.cuts[-1])
        raw[column.name] = drawn = rng.choices([*values, *[None] * column.nullable], k=300)
        place = column.labels.index if listed else lambda v, c=column: bisect_right(c.cuts, v) - 1
        cells.append([len(column.labels) if v is None else place(v) for v in drawn])
    CODES[name] = np.array(cells, np.uint16)
    DB.from_arrow(pa.table(raw)).create(name)
DB.execute("CREATE VIEW s AS FROM (SELECT *, 'y1' AS part FROM y1) UNION ALL BY NAME "
           "FROM (SELECT *, 'y2' AS part FROM y2)")  # fmt: skip
DATASETS = [Dataset(name, schema, 300) for name, schema in SCHEMAS.items()]


def compiled(parsed, datasets=DATASETS):
    tables = {each.name: Stack.of(each) for each in datasets} | {"s": Stack.series(datasets)}
    return compile_statement(parsed, tables)


def exact(part, bought, radius):
    codes = CODES[part.dataset.name]
    index, still = BitIndex(part.dataset.schema.domain, codes), np.zeros((300, REPLICATES))
    model = WeightedModel(codes, index, np.ones(300), still)
    part = (part.as_purchase() if bought else part).on(model)
    sums = [each.sums(model.estimate(each.tabulation).values) for each in part.checklists]
    checked = [Checked(*np.maximum([n, n - radius, n + radius], 0).astype(int)) for n in sums]
    return part.holding([model.estimate(table) for table in part.tabulations], checked)


def ask(sql, *, bought=False, radius=0):
    stages = Stages(parse_statement(sql))
    while True:
        statement = compiled(stages.current)
        parts = [exact(part, bought, radius) for part in statement.parts]
        reply = statement.among(parts, 0).fitted().reply()
        if stages.is_last:
            return reply
        stages.bind(reply)


def refusal(sql):
    with pytest.raises(QueryError) as caught:
        ask(sql)
    return str(caught.value)


@pytest.mark.parametrize("bought", [False, True])
@pytest.mark.parametrize(
    "sql",
    [
        "SELECT town, COUNT(*), AVG(kids), MEDIAN(kids), SUM(cars) FROM s GROUP BY 1 ORDER BY 1",
        "SELECT part, COUNT(kids), STDDEV(kids) FROM s WHERE pay >= 20 GROUP BY 1 ORDER BY 1",
        "SELECT COUNT(*), COUNT(cars) FROM s WHERE town = 'Rye' OR kids = 0",
        "SELECT sex, b.n - a.n FROM (SELECT sex, COUNT(*) n FROM y1 GROUP BY 1) a "
        "JOIN (SELECT sex, COUNT(*) n FROM y2 WHERE cars > 0 GROUP BY 1) b USING (sex) ORDER BY 1",
        "SELECT year, AVG(kids) FROM (SELECT 2018 AS year, kids FROM y1 WHERE sex = 'F' UNION ALL "
        "SELECT 2019, kids FROM y2 WHERE cars * 2 = 2) GROUP BY ROLLUP (year) ORDER BY 1",
        "SELECT x, COUNT(*), SUM(kids) FROM (SELECT kids AS x, kids FROM y1 UNION ALL "
        "SELECT cars, kids FROM y2) GROUP BY 1 ORDER BY 1",
        "SELECT x, COUNT(*) FROM (SELECT kids AS x FROM y2 UNION ALL SELECT cars FROM y2 "
        "UNION ALL SELECT 6 - kids FROM s WHERE part = 'y1') GROUP BY 1 ORDER BY 1",
        "SELECT (SELECT COUNT(*) FROM y2 WHERE sex = 'F') / COUNT(*) FROM s WHERE sex = 'F'",
        "SELECT COUNT(*) FROM (SELECT kids FROM y1 UNION ALL SELECT kids FROM y2) "
        "WHERE kids > (SELECT AVG(kids) FROM y1)",
    ],
)
def test_exact_counts_give_the_raw_rows_result_within_their_intervals(sql, bought):
    truth = DB.execute(sql).fetchall()
    reply = ask(sql, bought=bought, radius=3)
    assert [tuple(row) for row in reply["rows"]] == [pytest.approx(row) for row in truth]
    for row, intervals in zip(truth, reply["intervals"], strict=True):
        assert all(ends[0] <= v <= ends[1] for v, ends in zip(row, intervals, strict=True) if ends)


def test_intervals_add_over_the_parts_that_can_have_such_rows():
    reply = ask("SELECT town, COUNT(*) FROM s GROUP BY 1 ORDER BY 1", radius=3)
    assert [np.diff(ends)[0] for _, ends in reply["intervals"]] == [6, 12, 6]


def test_a_part_needs_the_counts_that_it_would_alone_and_none_if_it_is_left_out():
    sql = "SELECT sex, AVG(kids) FROM {} WHERE town = 'Ely' {} GROUP BY 1"
    first, second = compiled(parse_statement(sql.format("s", "AND part = 'y2'"))).parts
    alone = compiled(parse_statement(sql.format("y2", "")))
    assert (first.tabulations, second.tabulations) == ((), alone.tabulations)


def test_models_and_weights_pool_the_records():
    sql = "SELECT estimate FROM linear_regression((SELECT kids, part FROM s WHERE sex = 'F'))"
    means = DB.execute("SELECT AVG(kids) FROM s WHERE sex = 'F' GROUP BY part ORDER BY part")
    (first,), (second,) = means.fetchall()
    assert np.ravel(ask(sql)["rows"]) == pytest.approx([first, second - first])
    weighted = ask("SELECT sex, COUNT(*) FROM weighted(s) GROUP BY 1 ORDER BY 1")["rows"]
    truth = DB.execute("SELECT sex, SUM(w) FROM s GROUP BY 1 ORDER BY 1").fetchall()
    assert weighted == list(map(list, truth))


def test_replicates_of_one_number_add():
    statement = compiled(parse_statement("SELECT COUNT(*) FROM s WHERE sex = 'F'"))
    waves = np.array([[3, 3, -3, -3], [4, -4, 4, -4]], float).repeat(REPLICATES // 4, axis=1)
    held = [Estimates(np.array([150.0]), wave[None]) for wave in waves]
    parts = [part.holding([e], None) for part, e in zip(statement.parts, held, strict=True)]
    assert statement.among(parts, 0).reply()["stderr"] == [[pytest.approx(5)]]


def test_what_alignment_loses_is_said_only_of_the_columns_used():
    reply = ask("SELECT pay, COUNT(cars) FROM s GROUP BY 1")
    assert [row[0] for row in reply["rows"]] == ["[0, 20)", "[20, 40)", "[40, 60)"]
    assert [warning[:20] for warning in reply["warnings"]] == [
        "cars is NULL in y1, ",
        "pay is counted in th",
    ]
    assert ask("SELECT COUNT(*) FROM (SELECT * FROM s)")["warnings"] == []
    assert "code cannot be aligned across y1 and y2" in refusal("SELECT COUNT(code) FROM s")
    assert len(ask("SELECT * FROM s LIMIT 0")["columns"]) == 8


@pytest.mark.parametrize(
    ("sides", "words"),
    [
        ("SELECT kids FROM y1 UNION ALL SELECT COUNT(*) FROM y2", "cannot mix"),
        ("SELECT kids FROM y1 UNION ALL SELECT kids, sex FROM y2", "as many columns"),
        ("SELECT kids FROM y1 UNION ALL SELECT kids FROM weighted(y2)", "every side"),
        ("(SELECT kids FROM y1 LIMIT 3) UNION ALL SELECT kids FROM y2", "LIMIT"),
        ("SELECT y1.kids FROM y1 JOIN y2 USING (sex)", "cannot be joined"),
    ],
)
def test_refusals(sides, words):
    assert words in refusal(f"SELECT COUNT(*) FROM ({sides})")


@pytest.mark.parametrize(
    ("table", "keys", "vouched", "adds"),
    [
        ("s", "sex", "s", True),
        ("s", "sex", None, False),
        ("s", "part", None, True),
        ("s WHERE part = 'a'", "sex", None, True),
        ("(SELECT * FROM a UNION ALL SELECT * FROM a)", "sex", "s", False),
    ],
)
def test_distinct_people_add_only_across_different_people(table, keys, vouched, adds):
    person = {"column": "id", "max_rows": 2, "constant": ["sex"]}
    schema = Schema.model_validate({"columns": [{"name": "sex", **SEX}], "person": person})
    datasets = [Dataset(name, schema, None, vouched) for name in "ab"]
    parsed = parse_statement(f"SELECT COUNT(DISTINCT id) FROM {table} GROUP BY {keys}")
    if adds:
        assert 1 in compiled(parsed, datasets).tabulations[0].columns  # first rows
    else:
        with pytest.raises(QueryError, match="counted twice"):
            compiled(parsed, datasets)


def test_many_parts_may_not_need_too_many_cells_together():
    schema = schema_of(x=integers(1, 500), y=integers(1, 500))
    parsed = parse_statement("SELECT x, AVG(y) FROM s GROUP BY 1")
    with pytest.raises(QueryError, match="its 10 datasets would need 2,500,000 cells"):
        compiled(parsed, [Dataset(f"p{number}", schema) for number in range(10)])


def aligned(*declared):
    columns = [schema_of(x=each).columns[0] for each in declared]
    return align("x", list(zip("ab", columns, strict=True))), columns


@pytest.mark.parametrize(
    ("first", "second", "labels", "cells"),
    [
        (integers(0, 1), integers(3, 3), list("0123"), [[0, 1], [3]]),
        (integers(0, 1, clamp=True), integers(0, 3), list("01"), [[0, 1], [0, 1, 1, 1]]),
        (integers(0, 3), bins(0, 2, 4), ["[0, 2)", "[2, 4)"], [[0, 0, 1, 1], [0, 1]]),
        (category("a", other="z"), category("b", "a"), ["a", "z"], [[0, 1], [1, 0]]),
        (
            category("lo", "hi", ordered=True),
            category("lo", "mid", "hi", ordered=True),
            ["lo", "mid", "hi"],
            [[0, 2], [0, 1, 2]],
        ),
        (
            dates("2019-12-31", "2020-01-01", "day"),
            dates("2020-01-01", "2020-02-01", "month"),
            ["2019-12", "2020-01", "2020-02"],
            [[0, 1], [1, 2]],
        ),
        (
            bins(0, 5, 9, type="number", exact=[0]),
            bins(0, 5, 7, 9, type="number", exact=[0, 5]),
            ["0", "(0, 5)", "[5, 9)"],
            [[0, 1, 2], [0, 1, 2, 2, 2]],
        ),
        (
            {"type": "time", "minutes": 720},
            {"type": "time", "minutes": 360},
            ["[00:00, 12:00)", "[12:00, 24:00)"],
            [[0, 1], [0, 0, 1, 1]],
        ),
    ],
)
def test_each_cell_lies_in_one_of_the_aligned_column(first, second, labels, cells):
    found, columns = aligned(first, second)
    assert (found.fault, found.column.labels) == (None, labels)
    assert [cells_in(found.column, own).tolist() for own in columns] == cells
    assert bool(found.notes) == ("z" in labels or any(len(set(own)) < len(own) for own in cells))


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (bins(0, 5, 10), bins(0, 4, 10), "no edge in common"),
        (integers(0, 1, clamp=True), integers(5, 6), "do not meet"),
        (integers(0, 1), integers(10**6, 10**6), "too many values"),
        (dates("2020-01-01", "2020-02-01", "day"), integers(0, 1), "date and integer"),
    ],
)
def test_a_column_that_cannot_be_aligned_says_why(first, second, words):
    assert words in aligned(first, second)[0].fault
