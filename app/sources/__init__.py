"""Tables in other databases, for the command line alone: the server holds no such credentials.

relation opens a query on one of the engines; placing writes each column's cell as SQL, and people
the cap; cells has the engine count them; packing makes a file of the counts, once mixing and
repeats have found nobody unprotected. draft works without a schema. What a text means is always
decided by app.ingest, so a source reads as a file would.
"""
