"""What the console spells and rounds, held to the server's own rules."""

import csv
import io
import json

from app.language import parse_where
from app.schema import Schema
from app.spreadsheet import inert
from app.statements import compile_statement, parse
from mechanism.predicates import from_mask, key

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


def test_each_value_selects_its_own_cell_and_each_example_compiles(visit, hostile_server):
    page = visit(hostile_server)
    spell = """async (column) => {
        const { valuesOf } = await import("./console/js/ask/values.js");
        const { examplesFor } = await import("./console/js/ask/examples.js");
        const examples = examplesFor({ name: "trial-2024", schema: { columns: [column] } });
        return [valuesOf(column).map((value) => value.condition), examples];
    }"""
    for column in COLUMNS:
        schema = schema_of([column])
        size = schema.domain.columns[0].size
        conditions, examples = page.evaluate(spell, column)
        cells = [key(from_mask(0, size, 1 << cell)) for cell in range(size)]
        assert [key(parse_where(condition, schema)) for condition in conditions] == cells
        for _, sql in examples:
            assert compile_statement(parse(sql), {"trial-2024": schema}).tabulations


ROUNDED = [
    (2519, [2384, 2654], [724, 4314], "2,520 ± 140", "700 to 4,400"),
    (0.10234, [0.1013, 0.1034], None, "0.1023 ± 0.0011", None),
    (41.327, [39.1, 43.6], [0.8741, 73.76], "41.3 ± 2.3", "0 to 74"),
    (-0.004, [-0.51, 0.5], None, "0.00 ± 0.51", None),
    (3, [0, 15], [0, 1798], "3 (0 to 15)", "0 to 1,800"),
    (130, [0, 285], None, "130 (0 to 290)", None),
    (33, [32, 34], None, "33 ± 1", None),
    (33, [33, 33], [31, 35], "33 ± 0", "31 to 35"),
    (299_285, [299_285] * 2, [299_285] * 2, "299,285 ", "exact"),
    (2519, None, [724, 4314], "2,500 ", "700 to 4,400"),
    ("11:56", ["09:45", "14:59"], None, "11:56 (09:45 to 14:59)", None),
    (None, None, None, "– ", None),
]
RISKY = ["=1", " @a", "\t1", "\uff1d1", "+1+1", "-5", "-", "a=1", "\x1c=1", 'a,"b"\n']


def test_figures_are_rounded_to_their_errors_and_saved_inert(visit, hostile_server):
    page = visit(hostile_server)
    write = """async (cells) => {
        const { written } = await import("./console/js/result/rounding.js");
        return cells
            .map(([value, likely, interval]) => written({ value, likely, interval }, { name: "n" }))
            .map(({ value, margin, guaranteed }) => [`${value} ${margin}`, guaranteed]);
    }"""
    assert page.evaluate(write, [list(case) for case in ROUNDED]) == [list(c[3:]) for c in ROUNDED]

    save = """async ([name, ...values]) => {
        const { csvOf } = await import("./console/js/result/files.js");
        const rows = values.map((value) => [{ value }]);
        return csvOf({ columns: [{ name, at: 0 }], rows }).text();
    }"""
    lines = csv.reader(io.StringIO(page.evaluate(save, RISKY), newline=""))
    assert list(lines) == [[inert(text)] for text in RISKY]


def test_bins_and_ordered_categories_sort_in_their_own_order(visit, hostile_server):
    sort = """async ([labels, schema]) => {
        const { sorted, tableOf } = await import("./console/js/result/model.js");
        const groups = labels.toReversed().map((x) => ({ key: { x }, count: 0 }));
        const { rows, keys } = tableOf({ groups }, schema);
        return sorted(rows, keys[0], 1).map(([{ value }]) => value);
    }"""
    page, ranks = visit(hostile_server), ["low", "mid", "high"]
    for labels, columns in [
        (["[-10, -2)", "[-2, 0)", "0", "(0, 0.5)", "[0.5, 10)", "[10, 20)", None], []),
        (ranks, [{"name": "x", "values": ranks, "ordered": True}]),
    ]:
        assert page.evaluate(sort, [labels, {"columns": columns}]) == labels
