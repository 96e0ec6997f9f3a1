"""The tables of a data folder: NAME.csv.gz, with NAME.schema.json beside it."""

from pathlib import Path

from app.ingest import read_table
from app.schema import Schema
from mechanism.domain import Codes

# Tables that `public_tables` writes, each with the R package that it comes from.
TUNING = {
    "nassCDS": "DAAG",
    "rwm5yr": "COUNT",
    "yrbss": "openintro",
    "HI": "Ecdat",
    "lending_club": "modeldata",
}
HELD_OUT = {
    "flchain": "survival",
    "DoctorContacts": "Ecdat",
    "GSSvocab": "carData",
    "wa_churn": "modeldata",
    "nlswork": "sampleSelection",
    "mm_nhis": "stevedata",
}
"""No setting of the model was tuned on these."""
SURVIVAL = {
    "prostateSurvival": "asaur",
    "nwtco": "survival",
    "rotterdam": "survival",
    "UnempDur": "Ecdat",
}
"""Nor at these, which serve only for models of time to an event."""


def csv_path(data: Path, name: str) -> Path:
    return data / f"{name}.csv.gz"


def load(data: Path, name: str) -> tuple[Schema, Codes]:
    """The schema, and the cell numbers shaped (columns, rows)."""
    schema = Schema.model_validate_json((data / f"{name}.schema.json").read_bytes())
    return schema, read_table(csv_path(data, name), schema).codes
