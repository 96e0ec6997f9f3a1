"""The columns that a schema can declare. The language knows a table by these alone."""
