"""From a file as an admin saved it to the cell numbers of a declared schema.

source opens a format (delimited, workbook, parquet) and finds the header; body and margins keep
the records; cells and column give them meaning; table joins these. draft works without a schema.
"""

from app.ingest.options import DraftOptions, ReadLimits, ReadOptions
from app.ingest.problems import FileRefusedError, Problem
from app.ingest.table import Encoded, read_table

__all__ = [
    "DraftOptions",
    "Encoded",
    "FileRefusedError",
    "Problem",
    "ReadLimits",
    "ReadOptions",
    "read_table",
]
