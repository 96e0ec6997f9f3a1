"""An error for any weighted statistic, from the model's replicate weights (Fay's method)."""

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

from halfspace.extras import need
from halfspace.progress import Report, reporting
from halfspace.result import Result
from halfspace.summary import labels
from halfspace.values import Json

Fit = Callable[[Any, Any], Any]

# The server's own line between a usable estimate and a weak one: standard error over size.
_WEAK = 0.3
_STEPS = (
    "some values do not move with the weights, so they have no range; "
    "for a statistic that moves in steps, such as a quantile, pass smooth=False"
)
_UNSTEADY = "some values are missing or not finite on some replicates, so they have no range"


@dataclass(frozen=True, eq=False)
class Replicates:
    """The model's records and their weights, as pandas frames. None is a row of the real table.

    The first column of `weights` is the rows that each record stands for, and the others are the
    replicates. A standard error is `scale` times the root of the mean square of a statistic's
    changes over them, and a likely range has `factor` standard errors on each side.
    """

    frame: Any = field(repr=False)
    weights: Any = field(repr=False)
    scale: float
    factor: float
    progress: bool | Report = field(default=True, repr=False)

    def estimate(
        self, fit: Fit, columns: Sequence[str] | None = None, *, smooth: bool = True
    ) -> Result:
        """Run `fit(frame, weights)` on the model and on each replicate. The result is unchecked.

        `fit` returns a number, a sequence, a mapping, a Series, or a fitted model with `params`.
        Naming the `columns` that it uses merges the records that agree on them, which is quicker.

        The replicates lie close to the model, so that no weight is negative, and `scale` magnifies
        what they change. That suits means, ratios and regressions. For a statistic that moves in
        steps, `smooth=False` gives the replicates at full size, with some weights below zero.
        """
        frame, weights = self.frame, self.weights
        if columns is not None:
            frame, weights = self._merged([columns] if isinstance(columns, str) else list(columns))
        main, runs = weights.iloc[:, 0], []
        with reporting(self.progress) as report:
            for done, name in enumerate(weights.columns):
                report("Fitting the replicates", done / weights.shape[1])
                drawn = weights[name] if smooth else main + self.scale * (weights[name] - main)
                # A fit may change what it is given.
                runs.append(_terms(fit(frame.copy(), drawn.copy().rename("weight"))))
        return _result(runs[0], runs[1:], self.scale if smooth else 1, self.factor, smooth)

    def _merged(self, columns: list[str]) -> tuple[Any, Any]:
        if unknown := [name for name in columns if name not in self.frame.columns]:
            raise KeyError(f"there is no column {unknown[0]!r}; there are {', '.join(self.frame)}")
        keys = [self.frame[name] for name in columns]
        sums = self.weights.groupby(keys, dropna=False, observed=True).sum()
        return sums.index.to_frame(index=False), sums.reset_index(drop=True)


def _terms(fitted: Any) -> dict[str, float]:
    fitted = getattr(fitted, "params", fitted)
    try:
        if hasattr(fitted, "columns"):
            fitted = fitted.stack()
        if hasattr(fitted, "items"):
            named = list(fitted.items())
        elif need("numpy").ndim(fitted):
            named = list(enumerate(need("numpy").ravel(fitted)))
        else:
            named = [("value", fitted)]
        return {_name(key): float(value) for key, value in named}
    except (TypeError, ValueError):
        raise TypeError(
            "fit must return a number, a sequence or mapping of numbers, or a fitted model with "
            f"`params`; it returned {type(fitted).__name__}"
        ) from None


def _name(key: object) -> str:
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _result(
    main: dict[str, float],
    others: list[dict[str, float]],
    scale: float,
    factor: float,
    smooth: bool,
) -> Result:
    grids: Json = {part: [] for part in ("rows", "stderr", "likely", "intervals", "weak")}
    remarks = set()
    for term, value in main.items():
        changes = [run.get(term, math.nan) - value for run in others]
        stderr: float | None = scale * math.hypot(*changes) / math.sqrt(len(changes))
        if not all(map(math.isfinite, changes)):
            stderr = None
            remarks.add(_UNSTEADY)
        elif smooth and changes.count(0) > len(changes) / 2:
            stderr = None
            remarks.add(_STEPS)
        likely = None if stderr is None else [value - factor * stderr, value + factor * stderr]
        grids["rows"].append([term, value if math.isfinite(value) else None])
        grids["stderr"].append([None, stderr])
        grids["likely"].append([None, likely])
        grids["intervals"].append([None, None])
        grids["weak"].append([None, stderr is None or stderr > _WEAK * abs(value)])
    columns = [
        {"name": "term", "type": "text", "estimated": False},
        {"name": "estimate", "type": "number", "estimated": True},
    ]
    facts = {"columns": columns, "kind": "unchecked", "cost": 0.0, "warnings": sorted(remarks)}
    return Result(grids | facts)


def read_records(content: IO[bytes], columns: list[Json]) -> Any:
    """A download of the model, with the schema's names and types, and its text as declared."""
    pandas = need("pandas")
    header = next(csv.reader([_header(content)]))
    names = [column["name"] for column in columns]
    types = {"category": "str", "number": "float64", "time": "str", "date": "str"}
    table = pandas.read_csv(
        content,
        names=[*names, *header[len(names) :]],
        dtype={c["name"]: types[c["type"]] for c in columns if c["type"] in types},
        keep_default_na=False,
        na_values=[""],
    )
    for column in columns:
        name = column["name"]
        if column["type"] == "category":
            # The file has an apostrophe before whatever a spreadsheet could take for a formula.
            declared = labels(column)
            spelt = {f"'{each}": each for each in declared} | {each: each for each in declared}
            values = table[name].astype(object).map(spelt)
            if column.get("ordered"):
                values = pandas.Categorical(values, declared, ordered=True)
            table[name] = values
        elif column["type"] == "date":
            table[name] = table[name].astype("datetime64[us]")
        elif column["type"] == "boolean" and column.get("nullable"):
            table[name] = table[name].astype("boolean")
    return table


def _header(content: IO[bytes]) -> str:
    """A quoted name may hold a line break."""
    line = content.readline()
    while line.count(b'"') % 2 and (more := content.readline()):
        line += more
    return line.decode()
