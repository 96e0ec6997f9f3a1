"""The tables of a data folder: NAME.csv.gz, with NAME.schema.json beside it."""

from pathlib import Path

from app.ingest import read_table
from app.schema import Schema
from mechanism.domain import Codes


def csv_path(data: Path, name: str) -> Path:
    return data / f"{name}.csv.gz"


def load(data: Path, name: str) -> tuple[Schema, Codes]:
    """The schema, and the cell numbers shaped (columns, rows)."""
    schema = Schema.model_validate_json((data / f"{name}.schema.json").read_bytes())
    return schema, read_table(csv_path(data, name), schema).codes
