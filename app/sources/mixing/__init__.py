"""Whether a query lets one person change the rows of another.

tracing follows the query from its tables to its result, in the words of terms, joins and clauses;
keys decides which tables hold people; check puts the two together. catalog asks the engine about
tables and views. The query is only read: it runs as it was written.
"""
