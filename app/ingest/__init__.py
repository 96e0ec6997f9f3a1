"""From a file as an admin saved it to the cell numbers of a declared schema.

`formats` splits a file into rows, `layout` finds the records among them, `values` parses their
cells and `people` caps them; `table` joins these. `draft` works without a schema, and `databases`
without a file.
"""

from app.ingest.limits import ReadLimits
from app.ingest.options import DraftOptions, ReadOptions
from app.ingest.people.overlap import overlap
from app.ingest.problems import FileRefusedError, Problem
from app.ingest.revised_rows import fixed_schema
from app.ingest.table import Encoded, read_table

__all__ = [
    "DraftOptions",
    "Encoded",
    "FileRefusedError",
    "Problem",
    "ReadLimits",
    "ReadOptions",
    "fixed_schema",
    "overlap",
    "read_table",
]
