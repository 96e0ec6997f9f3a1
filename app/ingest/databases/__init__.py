"""Tables in other databases, for the command line alone: the server holds no such credentials.

`relation` opens a query on one of the engines; `binning` writes each column's cell as SQL, and
`people` the cap; `cells` has the engine count them; `packing` makes a file of the counts, once
`mixing` and `repeated_identifiers` have found nobody unprotected. `draft` works without a schema.
The parsers of `app.ingest.values` say what a text means, so a source reads as a file would.
"""
