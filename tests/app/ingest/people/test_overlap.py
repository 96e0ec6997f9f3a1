"""Sketches that recognise the same people in two files."""

import numpy as np
import pyarrow as pa
import pytest

from app.ingest import overlap
from app.ingest.people import overlap as sketches
from app.schema import Schema
from tests.app.ingest.helpers import parquet, read, single, table, workbook

SCHEMA = single("integer", min=0, max=9)
ROWS = 3_000


def sketch(key, **columns):
    sketcher = sketches.Sketcher(list(columns), Schema.model_validate(SCHEMA), key)
    sketcher.add({at: pa.array(each).cast(pa.string()) for at, each in enumerate(columns.values())})
    return sketcher.sketch()


def alarms(heading, shared, trials=100):
    """Files of made-up people. As lines, 3 in 100 are alike by chance in two files."""
    raised = 0
    for trial in range(trials):
        chance, key = np.random.default_rng(trial), bytes([trial])
        people = chance.choice(33 * ROWS, 2 * ROWS, replace=heading == "income")
        files = people[:ROWS], people[ROWS - shared :][:ROWS]
        raised += overlap(*(sketch(key, **{heading: each}) for each in files)) > 0
    return raised


@pytest.mark.parametrize("heading", ["patient_id", "income"])
def test_a_fifth_in_common_is_caught_and_disjoint_files_pass(heading):
    """Seeded. Either verdict lies over five standard errors from the threshold."""
    assert alarms(heading, ROWS // 5) >= 99
    assert alarms(heading, 0) <= 1


def test_a_comparison_that_ignores_chance_is_caught(monkeypatch):
    monkeypatch.setattr(sketches, "_coincidence", lambda _: 0)
    monkeypatch.setattr(sketches, "_LEAST_SHARE", 0)
    assert alarms("income", 0, trials=5) == 5


def of_file(content, schema=SCHEMA, key=b"key"):
    return read(content, schema, key=key).sketch


def test_lines_are_known_in_any_format_order_and_schema():
    x, income = [at % 10 for at in range(100)], [1000 + 7.5 * at for at in range(100)]
    text = of_file(table(x=x, income=income))
    other = {"columns": [{"name": "income", "type": "number", "edges": [0, 1e4]}]}
    assert overlap(text, of_file(parquet({"Income": income[::-1], "x": x[::-1]}), other)) == 1
    sheet = [["x", "income"], *zip(x[70:] + [0] * 70, [*income[70:], *range(70)], strict=True)]
    assert overlap(text, of_file(workbook(data=sheet))) == 0.3
    assert overlap(text, of_file(table(x=x, income=income), key=b"another")) == 0


def test_people_are_known_by_an_identifier_whatever_its_heading_and_the_other_columns():
    visits = table(who=[f"00{at // 3}" for at in range(150)], x=[1] * 150)
    declared = of_file(visits, SCHEMA | {"person": {"column": "who", "max_rows": 1}})
    assert overlap(declared, of_file(table(mrn=range(25, 125), x=[2] * 100))) == 0.5


def test_row_numbers_and_common_lines_identify_nobody():
    assert overlap(*(of_file(table(id=range(1, 101), x=[x] * 100)) for x in (1, 2))) == 0
    assert of_file(table(x=[1, 2, 3] * 50)) is None
    assert of_file(table(x=range(10), n=[5] * 10), SCHEMA | {"count_column": "n"}) is None
    assert of_file(table(mrn=range(50), x=[1] * 50), key=None) is None


def test_a_sketch_is_small():
    assert len(sketch(b"key", patient_id=np.arange(20_000))) == 20_480
