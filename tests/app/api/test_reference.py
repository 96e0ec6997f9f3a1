"""docs/api.md and the OpenAPI document, held to the code."""

import re
from pathlib import Path
from typing import get_args

from app.api.application import create_app
from app.api.problems import MEDIA_TYPE
from app.failures import STATUS
from app.language.errors import Code
from app.settings import Settings

PAGE = (Path(__file__).parents[3] / "docs" / "api.md").read_text(encoding="utf-8")


def operations():
    paths = create_app(Settings()).openapi()["paths"]
    return {
        f"{method.upper()} {path}": paths[path][method] for path in paths for method in paths[path]
    }


def test_the_page_lists_every_route():
    assert set(re.findall(r"^\| `([A-Z]+ /\S*)` ", PAGE, re.MULTILINE)) == set(operations())


def test_the_page_lists_every_code_under_its_status():
    rows = re.findall(r"^\| (\d{3}) \| (.*) \|$", PAGE, re.MULTILINE)
    listed = {code.strip("`"): int(status) for status, codes in rows for code in codes.split(", ")}
    assert listed.keys() >= {*STATUS, *get_args(Code)}
    assert listed == {code: STATUS.get(code, 422) for code in listed}


def test_the_document_gives_errors_one_shape_and_says_where_a_token_is_needed():
    for name, operation in operations().items():
        assert ("security" in operation) == (name not in ("GET /healthz", "GET /readyz"))
        for status, response in operation["responses"].items():
            assert (MEDIA_TYPE in response.get("content", {})) == (int(status) >= 400)
