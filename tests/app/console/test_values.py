"""What the console spells and rounds, held to the server's own rules."""

import csv
import io
import json
import math
import random
import re

from app.language import compile_statement, parse_statement, parse_where
from app.schema import Schema
from app.spreadsheet import inert
from halfspace.result import tabulated
from halfspace.rounding import figure, margin, ratio_figures
from mechanism.predicates import from_mask, key
from tests.rounding import ESTIMATES, INTERVALS

COLUMNS = [
    {"name": "hours per week", "type": "integer", "edges": [0, 20, 40, 99], "clamp": True},
    {"name": "select", "type": "number", "edges": [-1e-7, 0.5, 1e21], "nullable": True},
    {"name": "größe", "type": "category", "values": ["it's", "NULL"], "other": "else"},
    {"name": "in", "type": "boolean"},
    {"name": "day", "type": "date", "min": "2024-02-27", "max": "2024-03-02"},
    {"name": "month", "type": "date", "min": "2023-10-31", "max": "2024-03-01", "unit": "month"},
    {"name": "2nd", "type": "date", "min": "2020-06-01", "max": "2023-01-01", "unit": "year"},
    {"name": "cost", "type": "number", "edges": [0, 10, 20], "exact": [0, 15]},
    {"name": "order", "type": "time", "minutes": 480},
    {"name": "shift", "type": "time", "edges": ["06:00", "06:01", "22:00"]},
    {"name": "n", "type": "integer", "min": -2, "max": 2},
]


def schema_of(columns):
    return Schema.model_validate_json(json.dumps({"columns": columns}))


def test_each_value_selects_its_own_cell_and_each_example_compiles(evaluate):
    spell = """async (column) => {
        const { valuesOf } = await import("./console/js/ask/values.js");
        const { examplesFor } = await import("./console/js/ask/examples.js");
        const examples = examplesFor({ name: "trial-2024", schema: { columns: [column] } });
        return [valuesOf(column).map((value) => value.condition), examples];
    }"""
    for column in COLUMNS:
        schema = schema_of([column])
        size = schema.domain.columns[0].size
        conditions, examples = evaluate(spell, column)
        cells = [key(from_mask(0, size, 1 << cell)) for cell in range(size)]
        assert [key(parse_where(condition, schema)) for condition in conditions] == cells
        for _, sql in examples:
            assert compile_statement(parse_statement(sql), {"trial-2024": schema}).tabulations


RISKY = ["=1", " @a", "\t1", "\uff1d1", "+1+1", "-5", "-", "a=1", "\x1c=1", 'a,"b"\n']


def test_figures_are_rounded_as_in_the_python_client(evaluate):
    write = """async (cells) => {
        const { written } = await import("./console/js/result/rounding.js");
        return cells
            .map(([value, likely, interval]) => written({ value, likely, interval }, { name: "n" }))
            .map(({ value, margin, guaranteed }) => [`${value} ${margin}`.trim(), guaranteed]);
    }"""
    rng, cases = random.Random(0), list(ESTIMATES)
    for _ in range(2000):
        size, places = 10.0 ** rng.randint(-5, 9), rng.choice([0, 1, 3, 20])
        value, reach = rng.uniform(-1, 9) * size, size * 10 ** rng.uniform(-4, 1)
        figures = (value, value - reach, value + reach * rng.choice([1, 1, 0.9, 2]))
        value, *likely = (round(each, places) for each in figures)
        cases.append((value, likely, f"{figure(value, likely)} {margin(value, likely)}".strip()))
    found = evaluate(write, [[value, likely and list(likely), None] for value, likely, _ in cases])
    # The console sets the same figures in its own way.
    plainly = [re.sub(r" ± 0$|[()]|(?<=±) ", "", text) for text, _ in found]
    assert plainly == [shown for _, _, shown in cases]
    found = evaluate(write, [[None, None, list(interval)] for interval, _ in INTERVALS])
    assert found == [["–", shown] for _, shown in INTERVALS]
    found = evaluate(write, [[33, [33, 33], [31, 35]], [33, [33, 33], [33, 33]]])
    assert found == [["33 ± 0", "31 to 35"], ["33", "exact"]]


def test_ratios_are_rounded_as_in_the_python_client(evaluate):
    rng = random.Random(0)
    logs = [(rng.uniform(-5, 5), 10 ** rng.uniform(-4, 0.5)) for _ in range(300)]
    cases = [[math.exp(log + way * half) for way in (0, -1, 1)] for log, half in logs]
    write = """async (cases) => {
        const { withInterval } = await import("./console/js/result/rounding.js");
        return cases.map(([value, ...ends]) => Object.values(withInterval(value, ends, true)));
    }"""
    figures = (ratio_figures(*case) for case in cases)
    assert evaluate(write, cases) == [[value, f"{a} to {b}"] for value, a, b in figures]


def test_text_is_saved_inert(evaluate):
    save = """async ([name, ...values]) => {
        const { csvOf } = await import("./console/js/result/csv.js");
        const rows = values.map((value) => [{ value }]);
        return csvOf({ columns: [{ name, at: 0 }], rows }, { kind: "easy" }).text();
    }"""
    lines = csv.reader(io.StringIO(evaluate(save, RISKY), newline=""))
    assert [line[0] for line in lines] == [inert(text) for text in RISKY]


def test_a_saved_table_has_the_clients_headings(evaluate, hostile_server):
    sql = "SELECT COUNT(*) AS n, sex AS n_low, AVG(age) AS n, sex AS kind FROM people GROUP BY sex"
    reply = hostile_server.admin.run(sql)
    save = """async (reply) => {
        const { csvOf } = await import("./console/js/result/csv.js");
        const { tableOf } = await import("./console/js/result/table.js");
        return csvOf(tableOf(reply, { columns: [] }), {}).text();
    }"""
    headings = next(csv.reader(io.StringIO(evaluate(save, reply))))
    assert headings == [*tabulated(reply).to_pandas(details=True), "kind_", "statement"]


def test_bins_and_ordered_categories_sort_in_their_own_order(evaluate):
    sort = """async ([labels, schema]) => {
        const { sorted, tableOf } = await import("./console/js/result/table.js");
        const groups = labels.toReversed().map((x) => ({ key: { x }, count: 0 }));
        const { rows, keys } = tableOf({ groups }, schema);
        return sorted(rows, keys[0], 1).map(([{ value }]) => value);
    }"""
    ranks = ["low", "mid", "high"]
    for labels, columns in [
        (["[-10, -2)", "[-2, 0)", "0", "(0, 0.5)", "[0.5, 10)", "[10, 20)", None], []),
        (ranks, [{"name": "x", "values": ranks, "ordered": True}]),
    ]:
        assert evaluate(sort, [labels, {"columns": columns}]) == labels
