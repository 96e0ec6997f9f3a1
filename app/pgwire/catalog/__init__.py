"""`pg_catalog` and `information_schema`, for the tools that look before they ask.

The language's locked engine answers, over tables that are made for each query from the caller's own
public schemas. It gets SQL written anew from a checked tree.
"""

from app.pgwire.catalog.queries import Found, is_addressed, look_up, parameter_types
from app.pgwire.catalog.tables import Facts

__all__ = ["Facts", "Found", "is_addressed", "look_up", "parameter_types"]
