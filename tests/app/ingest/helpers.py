"""Write a small file, read it, and see the result in the schema's own labels."""

import csv
import io
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.ingest import DraftOptions, FileRefusedError, ReadLimits, ReadOptions, read_table
from app.ingest.draft import draft_schema
from app.schema import Schema

AGE = {"name": "age", "type": "integer", "min": 0, "max": 99}
CITY = {"name": "city", "type": "category", "values": ["Zürich", "New York", "Oslo"]}
PEOPLE = {"columns": [AGE, CITY]}


def single(kind, **fields):
    return {"columns": [{"name": "x", "type": kind, **fields}]}


def column_file(*values, delimiter=";"):
    """The values as the column x, beside one that no schema names."""
    lines = [f'{at}{delimiter}"{value}"\n' for at, value in enumerate(values)]
    return f"id{delimiter}x\n" + "".join(lines)


def on_disk(content, use):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return use(path)


def read(content, schema=PEOPLE, limits=None, key=None, **options):
    arguments = Schema.model_validate(schema), ReadOptions(**options), limits or ReadLimits()
    return on_disk(content, lambda path: read_table(path, *arguments, key))


def rows(content, schema=PEOPLE, **options):
    labels = [[*column.labels, None] for column in Schema.model_validate(schema).columns]
    codes = read(content, schema, **options).codes
    return [tuple(names[at] for names, at in zip(labels, row, strict=True)) for row in codes.T]


def values(content, schema, **options):
    return [row[0] for row in rows(content, schema, **options)]


def warnings(content, schema=PEOPLE, **options):
    return "\n".join(read(content, schema, **options).warnings)


def refused(content, schema=PEOPLE, **options):
    with pytest.raises(FileRefusedError) as caught:
        read(content, schema, **options)
    return caught.value


def problems(content, schema=PEOPLE, **options):
    return [(p.kind, p.line) for p in refused(content, schema, **options).problems]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(line)
    if edit:
        edit(book)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def parquet(columns, **settings):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, **settings)
    return buffer.getvalue()


def saved(kind, columns, **settings):
    """As Stata (dta), SPSS (sav, por) or SAS (xport) saves them."""
    import pandas as pd
    import pyreadstat

    def write(path):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), str(path), **settings)
        return path.read_bytes()

    return on_disk(b"", write)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def draft(content, **options):
    made = on_disk(content, lambda path: draft_schema(path, DraftOptions(**options)))
    return made.schema.model_dump(mode="json", exclude_unset=True), "\n".join(made.warnings)


def table(**columns):
    out = io.StringIO()
    csv.writer(out).writerows([columns, *zip(*columns.values(), strict=True)])
    return out.getvalue()


def drafted(values, name="x", **options):
    """The declaration of one column, or None if it is left out."""
    schema, _ = draft(table(**{name: values, "keep": ["k"] * len(values)}), **options)
    first = schema["columns"][0]
    return first if first.pop("name") == name else None
