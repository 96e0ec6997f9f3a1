"""A model's result as a journal prints it: estimates or ratios, with confidence intervals."""

import math
from typing import TYPE_CHECKING, NamedTuple

from halfspace.rounding import ends, figure, percent, ratio_figures
from halfspace.values import Json

if TYPE_CHECKING:
    from halfspace.result import Result

INTERCEPT = "(intercept)"

_LARGEST_LOG = 700


class Interval(NamedTuple):
    """An estimate with its confidence interval, on the scale on which it is shown."""

    value: float | None
    low: float | None
    high: float | None
    weak: bool


class ModelTable(NamedTuple):
    """The coefficients of a regression, or the steps of survival curves."""

    heading: str
    """What the values are, such as `odds ratio`."""
    interval_heading: str
    is_ratio: bool
    positions: dict[str, int]
    """Of the model's own columns in the result, by their role."""
    estimate_at: int
    intervals: list[Interval]

    @property
    def is_survival(self) -> bool:
        return "survival" in self.positions

    def figures(self, interval: Interval) -> tuple[str, str]:
        """The value and its interval, to the digits that the interval supports."""
        value, low, high, _ = interval
        if value is None or low is None or high is None:
            return figure(value, None), ""
        if self.is_ratio:
            shown, *bounds = ratio_figures(value, low, high)
            return shown, " to ".join(bounds)
        return figure(value, (low, high)), " to ".join(ends(low, high))


def roles(reply: Json) -> list[str | None]:
    """What each column is to a model, whatever the statement has named it."""
    return [column.get("role") for column in reply.get("columns", ())]


def model_table(result: "Result") -> ModelTable | None:
    """None unless the statement's models are alike, and it kept their estimates and intervals."""
    models = result.reply.get("models") or []
    if len({(model["function"], model["confidence"]) for model in models}) != 1:
        return None
    at = {role: position for position, role in enumerate(roles(result.reply)) if role}
    key, measure = ("time", "survival") if "survival" in at else ("term", "estimate")
    if not at.keys() >= {key, measure, "ci_low", "ci_high"}:
        return None
    ratio, estimate_at = models[0]["ratio"], at[measure]
    scaled = _exp if ratio else lambda value: value
    intervals = [
        Interval(
            scaled(row[estimate_at]),
            scaled(row[at["ci_low"]]),
            scaled(row[at["ci_high"]]),
            bool(weak[estimate_at]),
        )
        for row, weak in zip(result.rows, result.weak, strict=True)
    ]
    headings = ratio or result.columns[estimate_at].name, f"{percent(models[0]['confidence'])} CI"
    return ModelTable(*headings, bool(ratio), at, estimate_at, intervals)


def caption(reply: Json) -> list[str]:
    """What a model's figures rest on, and what they speak of."""
    if not (models := reply.get("models")):
        return []
    fits = dict.fromkeys(
        f"{model['function']} on about {model['rows']:,.0f} rows" for model in models
    )
    return [
        f"From {'; '.join(fits)}.",
        "Confidence intervals and p-values allow for privacy noise and sampling error.",
    ]


def _exp(log: float | None) -> float | None:
    return None if log is None else math.exp(max(-_LARGEST_LOG, min(log, _LARGEST_LOG)))
