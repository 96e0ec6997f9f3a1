"""A result with a column for each end of each range, as data frames and CSV files want it."""

from typing import TYPE_CHECKING, Any, NamedTuple

from halfspace.extras import need

if TYPE_CHECKING:
    from halfspace.result import Result

TOTAL = "(total)"

_POLARS = {
    "text": "String",
    "integer": "Int64",
    "number": "Float64",
    "boolean": "Boolean",
    "date": "Date",
    "time": "Time",
    "timestamp": "Datetime",
}
# Without a NULL, and with one.
_PANDAS = {
    "integer": ("int64", "Int64"),
    "number": ("float64", "float64"),
    "boolean": ("bool", "boolean"),
    "date": ("datetime64[us]", "datetime64[us]"),
    "timestamp": ("datetime64[us]", "datetime64[us]"),
}


class Flat(NamedTuple):
    type: str
    values: list[Any]


def labelled(result: "Result") -> list[tuple[Any, ...]]:
    """The rows for a reader, with TOTAL for each NULL that stands for a total."""
    return [
        tuple(TOTAL if total else value for value, total in zip(*pair, strict=True))
        for pair in zip(result.rows, result.totals, strict=True)
    ]


def flattened(result: "Result", details: bool, label_totals: bool = False) -> dict[str, Flat]:
    """A name that is taken gets an underscore after it. The statement's own names come first."""
    found: dict[str, Flat] = {}
    own = {column.name for column in result.columns}

    def add(name: str, suffix: str, kind: str, values: list[Any]) -> None:
        name += suffix
        while name in found or (suffix and name in own):
            name += "_"
        found[name] = Flat(kind, values)

    rows = labelled(result) if label_totals else result.rows
    for at, (name, kind, estimated) in enumerate(result.columns):
        add(name, "", kind, [row[at] for row in rows])
        if not estimated:
            continue
        for end, suffix in enumerate(("_low", "_high")):
            add(name, suffix, kind, [row[at] and row[at][end] for row in result.likely])
        if details:
            add(name, "_stderr", "number", [row[at] for row in result.stderr])
            add(name, "_weak", "boolean", [row[at] for row in result.weak])
            for end, suffix in enumerate(("_guaranteed_low", "_guaranteed_high")):
                add(name, suffix, kind, [row[at] and row[at][end] for row in result.intervals])
    return found


def to_pandas(result: "Result", details: bool) -> Any:
    pandas = need("pandas")
    frame = pandas.DataFrame(
        {
            name: pandas.Series(values, dtype=_PANDAS.get(kind, (None, None))[None in values])
            for name, (kind, values) in flattened(result, details).items()
        }
    )
    frame.attrs.update(kind=result.kind, cost=result.cost, warnings=list(result.warnings))
    return frame


def to_polars(result: "Result", details: bool) -> Any:
    polars = need("polars")
    return polars.DataFrame(
        {
            name: polars.Series(values, dtype=getattr(polars, _POLARS.get(kind, "String")))
            for name, (kind, values) in flattened(result, details).items()
        }
    )
