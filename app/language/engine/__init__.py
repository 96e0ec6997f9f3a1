"""DuckDB, and the SQL and arrays that it is given."""
