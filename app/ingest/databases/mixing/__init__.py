"""Whether a query lets one person change the rows of another.

tracing follows the query from its tables to its result, in the words of terms, joins and clauses;
keys decides which tables hold people; check puts the two together. The query is only read here: it
runs as it was written.
"""
