"""A table of estimates, each with its errors."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from halfspace import display, errors, frames, model_plots, plots
from halfspace.models import model_table
from halfspace.values import Column, Estimate, Json, Outcome

Row = tuple[Any, ...]


class Result:
    """`stderr`, `likely`, `intervals` and `weak` are shaped like `rows`, with None in the gaps.

    It iterates over its rows. `result[0]` is a row, `result["n"]` is a column's values, and
    `result[0, "n"]` is one `Estimate`.
    """

    def __init__(self, reply: Json) -> None:
        """`reply` is a statement's, as the server sends it."""
        self.reply = reply
        self.columns = [Column(c["name"], c["type"], c["estimated"]) for c in reply["columns"]]
        self.rows, self.stderr, self.likely, self.intervals, self.weak = (
            [tuple(map(Column.read, self.columns, row)) for row in reply[part]]
            for part in ("rows", "stderr", "likely", "intervals", "weak")
        )
        marks = reply.get("totals") or [[False] * len(self.columns)] * len(self.rows)
        self.totals: list[tuple[bool, ...]] = [*map(tuple, marks)]
        """Shaped like `rows`: the keys whose None stands for a total of ROLLUP or the like."""
        self.kind: str = reply["kind"]
        self.cost: float = reply["cost"]
        self.budget_remaining: float | None = reply.get("budget_remaining")
        self.parts: list[Json] = reply.get("parts") or []
        """For a series or several datasets: the `cost` in each, of which the above is the most."""
        self.warnings: list[str] = list(reply["warnings"])
        self.outcomes: list[Outcome] = []
        """One for each row of a query. A statement has none, since it is answered as a whole."""

    @property
    def refusals(self) -> list[errors.Error]:
        """Of the groups that have no answer."""
        return [outcome.refusal for outcome in self.outcomes if outcome.refusal]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, key: int | slice | str | tuple[int, int | str]) -> Any:
        if isinstance(key, tuple):
            row, column = key[0], self.position(key[1])
            grids = self.rows, self.stderr, self.likely, self.intervals, self.weak
            return Estimate(*(grid[row][column] for grid in grids))
        if isinstance(key, str):
            column = self.position(key)
            return [row[column] for row in self.rows]
        return self.rows[key]

    def position(self, column: int | str) -> int:
        names = [each.name for each in self.columns]
        if isinstance(column, str) and column not in names:
            raise KeyError(f"the result has no column {column!r}; it has {', '.join(names)}")
        return names.index(column) if isinstance(column, str) else column

    def __repr__(self) -> str:
        return self.to_text(display.MOST_ROWS)

    def _repr_html_(self) -> str:
        return display.html(self)

    def to_text(self, max_rows: int | None = None, *, guaranteed: bool = False) -> str:
        """The printed table, by default with every row, and if asked the guaranteed intervals."""
        return display.text(self, max_rows, guaranteed)

    def to_pandas(self, *, details: bool = False) -> Any:
        """Each estimate `n` is followed by its likely range, `n_low` and `n_high`.

        `details` adds `n_stderr`, `n_weak`, `n_guaranteed_low` and `n_guaranteed_high`.
        """
        self.warn()
        return frames.to_pandas(self, details)

    def to_polars(self, *, details: bool = False) -> Any:
        """With the columns of `to_pandas`."""
        self.warn()
        return frames.to_polars(self, details)

    def plot(
        self,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        by: str | None = None,
        *,
        ax: Any = None,
    ) -> Any:
        """Estimates with their likely ranges as error bars, on Matplotlib axes that it returns.

        By default `x` is the first key, `y` the first estimate, and other keys make the series.
        Given none of those, a regression is a forest plot, and survival is curves with bands.
        """
        self.warn()
        if (x, y, by) != (None, None, None) or not (model := model_table(self)):
            return plots.plot(self, x, y, by, ax)
        draw = model_plots.survival_curves if model.is_survival else model_plots.forest
        return draw(self, model, ax)

    def warn(self) -> None:
        """Issue the server's warnings as Python's, for a reader who will not see them printed."""
        for text in self.warnings:
            warnings.warn(text, errors.Warning, stacklevel=3)


def tabulated(reply: Json) -> Result:
    """Any reply as a table: a statement's, or a query's with its count, aggregate or groups."""
    if "columns" in reply:
        return Result(reply)
    parts = reply.get("groups", [reply])
    keys = list(parts[0].get("key", {})) if parts else []
    name = next((part["aggregate"] for part in parts if "aggregate" in part), "count")
    rows = [[*part.get("key", {}).values(), part.get("count", part.get("value"))] for part in parts]
    columns = [
        {"name": each, "type": _type([row[at] for row in rows]), "estimated": at == len(keys)}
        for at, each in enumerate([*keys, name])
    ]
    fields = {"stderr": "stderr", "likely": "likely", "intervals": "interval", "weak": "weak"}
    grids = {
        grid: [[*[None] * len(keys), part.get(field)] for part in parts]
        for grid, field in fields.items()
    }
    remarks = [text for holder in (reply, *parts) for text in holder.get("warnings", [])]
    kinds = {part.get("kind") for part in parts}
    ranked = ("unchecked", "hard", "direct", "easy", "repeat")
    kind = next((each for each in ranked if each in kinds), "unfinished")
    table = {"columns": columns, "rows": rows, "kind": kind, "warnings": [*dict.fromkeys(remarks)]}
    result = Result(reply | grids | table)
    result.reply = reply
    result.outcomes = [
        Outcome(part.get("kind"), part.get("fraction"), _refusal(part)) for part in parts
    ]
    return result


def _refusal(part: Json) -> errors.Error | None:
    return errors.refusal(part["error"]) if "error" in part else None


def _type(values: Sequence[Any]) -> str:
    found = set(map(type, values))
    kinds = {str: "text", float: "number", int: "integer", bool: "boolean"}
    return next((name for kind, name in kinds.items() if kind in found), "number")
