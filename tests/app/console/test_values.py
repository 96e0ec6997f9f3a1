"""What the console spells from a schema, held to the server's own language."""

import json

from playwright.sync_api import expect

from app.language import compile_question, parse_where
from app.schema import Schema
from mechanism.predicates import from_mask, key
from tests.app.console.browsing import field, press

COLUMNS = [
    {"name": "hours per week", "type": "integer", "edges": [0, 20, 40, 99], "clamp": True},
    {"name": "select", "type": "number", "edges": [-1e-7, 0.5, 1e21], "nullable": True},
    {"name": "größe", "type": "category", "values": ["it's", "NULL"], "other": "else"},
    {"name": "in", "type": "boolean"},
    {"name": "day", "type": "date", "min": "2024-02-27", "max": "2024-03-02"},
    {"name": "month", "type": "date", "min": "2023-10-31", "max": "2024-03-01", "unit": "month"},
    {"name": "2nd", "type": "date", "min": "2020-06-01", "max": "2023-01-01", "unit": "year"},
    {"name": "n", "type": "integer", "min": -2, "max": 2},
]


def schema_of(columns):
    return Schema.model_validate_json(json.dumps({"columns": columns}))


def test_each_value_selects_its_own_cell_and_each_example_compiles(visit, empty_server):
    page = visit(empty_server)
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
        for _, query in examples:
            assert compile_question(schema, "trial-2024", **query).counts


def test_missing_quotes_and_a_cut_bin_are_mended_by_clicks(visit, empty_server):
    content = b"hours per week\n" + b"30\n" * 2000
    empty_server.load(content=content, schema={"columns": COLUMNS[:1]}, mechanism="laplace")
    page = visit(empty_server, at="#/datasets/people/ask")
    field(page, "Query").fill("Hours per week <= 30")
    for remedy in ('"hours per week"', "< 40"):
        press(page, "Ask")
        press(page, f"Use {remedy}")
    expect(field(page, "Query")).to_have_value('"hours per week" < 40')
    press(page, "Ask")
    expect(page.get_by_role("region", name="Answer")).to_contain_text("of the table")
