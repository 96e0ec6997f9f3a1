"""docs/queries.md and docs/limits.md describe the language as it is."""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import get_args

from app.language import compile_question, compile_statement, limits, parse_statement
from app.language.errors import Code
from app.schema import Schema
from tests.app.language.support import bins, dates, refusal, schema_of, where

DOCS = Path(__file__).parents[3] / "docs"
PAGE, LIMITS = ((DOCS / name).read_text(encoding="utf-8") for name in ("queries.md", "limits.md"))
CENSUS = Schema.model_validate_json((files("app") / "demo" / "census.schema.json").read_bytes())


def table_under(heading, page=PAGE):
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("|")][2:]


def code_in(cell):
    return re.findall("`([^`]+)`", cell)


def test_the_examples_compile():
    requests = [json.loads(line) for line in PAGE.splitlines() if line.startswith('{"')]
    requests += [{"where": code_in(example)[0]} for _, example in table_under("Conditions")]
    assert len(requests) > 10
    for request in requests:
        assert compile_question(CENSUS, "census", **request).counts


def test_the_examples_of_statements_run():
    *statements, _ = PAGE.split("```sql")[1].split("```")[0].split(";")
    assert len(statements) == 3
    for sql in statements:
        assert compile_statement(parse_statement(sql), {"census": CENSUS}).rehearse()["columns"]


def test_the_examples_of_bins():
    columns = [
        bins(25, 30, 35, 40),
        bins(0, 10, 20, type="number"),
        dates("2020-01-01", "2020-12-31", "month"),
    ]
    for column, (_, accepted, refused) in zip(columns, table_under("Bins"), strict=True):
        schema = schema_of(x=column)
        assert all(where(text, schema).mask for text in code_in(accepted))
        assert {refusal(text, schema).code for text in code_in(refused)} == {"cuts_bin"}


def test_the_codes_and_limits():
    assert [code_in(row[0])[0] for row in table_under("Errors")] == list(get_args(Code))
    names = ["LENGTH", "TOKENS", "DEPTH", "PATTERN", "TERMS", "GROUPS", "COUNTS", "TOTAL_TERMS"]
    names += ["CELLS", "STACKED_CELLS", "SELECTS", "BRANCHES", "STAGES"]
    names += ["LOOKUP", "SUBCELLS", "JOINED", "RESULT", "MODELS", "COEFFICIENTS", "CURVES"]
    names += ["TIMES", "TESTED_CELLS"]
    stated = [int(limit.replace(",", "")) for _, limit in table_under("SQL", LIMITS)]
    assert stated == [getattr(limits, f"MAX_{name}") for name in names]
